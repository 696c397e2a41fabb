# SPDX-License-Identifier: GPL-3.0-or-later
"""ViterbiNet's Section V-B: a Reed-Solomon word in each block, while the taps move from block to block."""

import contextlib
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np

from ... import channels
from ...learn.fit import fit_likelihood
from ...learn.model import LikelihoodModel
from ...learn.recipes import RECIPES
from ...sidecar.client import Client
from ...sidecar.labels import ReedSolomonCheck, outputs_of, to_bytes, to_symbols
from ...trellis.costs import gaussian_costs, poisson_costs
from ...trellis.search import viterbi
from ...trellis.tables import Trellis
from ..tally import Batch, Tally, frame_rate, rate

METRICS = {"ber": "Coded bit error rate", "ser": "Symbol error rate", "trusted": "Blocks that gave labels"}

_TAPS = np.exp(-0.2 * np.arange(4))
_MEMORY, _PILOTS, _PATIENCE_SECONDS = len(_TAPS) - 1, 5000, 120
_TRELLISES = {"gaussian": Trellis.isi([-1, 1], len(_TAPS)), "poisson": Trellis.isi([0, 1], len(_TAPS))}

Teacher: TypeAlias = Callable[[LikelihoodModel, np.ndarray, np.ndarray], LikelihoodModel]


@dataclass(frozen=True)
class Settings:
    """detector: "online" is Algorithm 2 as printed. "sidecar" learns through a real sidecar process, with its
    defaults, and waits for each round, so that the result does not depend on this machine's speed.
    """

    snr_db: float
    channel: Literal["gaussian", "poisson"] = "gaussian"
    detector: Literal["online", "sidecar", "initial", "composite", "full-csi", "stale-csi"] = "online"
    recipe: str = "viterbinet-paper"
    threshold: float = 0.02
    use_failed: bool = False
    learning_rate: float = 0.002
    epochs: int = 10
    blocks: int = 200

    def __post_init__(self) -> None:
        ReedSolomonCheck(self.threshold)
        if self.recipe not in RECIPES or (self.detector == "online" and self.recipe in ("auto", "mixture")):
            raise ValueError(f"recipe must be one of {', '.join(RECIPES)}, and a network for 'online'")
        if not (-30 <= self.snr_db <= 80 and 1 <= self.blocks <= 10_000):
            raise ValueError("snr_db must be from -30 to 80, and blocks from 1 to 10,000")
        if not (0 < self.learning_rate <= 10 and 1 <= self.epochs <= 1000):
            raise ValueError("learning_rate must be above 0 and at most 10, and epochs from 1 to 1,000")


@dataclass(frozen=True)
class _Link:
    channel: str
    snr_db: float

    def taps(self, block: int) -> np.ndarray:
        return 10 ** (self.snr_db / 20) * channels.fading_taps(_TAPS, block)

    def send(self, bits: np.ndarray, block: int, rng: np.random.Generator) -> np.ndarray:
        """The samples of these bits, which follow some unknown ones."""
        sent = np.concatenate([rng.integers(2, size=_MEMORY), bits])
        if self.channel == "poisson":
            return channels.poisson(channels.isi(sent, self.taps(block))[_MEMORY:], seed=rng)
        return channels.add_noise(channels.isi(2 * sent - 1, self.taps(block))[_MEMORY:], 1.0, seed=rng)

    def costs(self, samples: np.ndarray, block: int) -> np.ndarray:
        if self.channel == "poisson":
            return poisson_costs(_TRELLISES["poisson"], samples, taps=self.taps(block))
        return gaussian_costs(_TRELLISES["gaussian"], samples, noise_var=1.0, taps=self.taps(block))


@lru_cache(maxsize=64)
def _first_model(link: _Link, recipe: str, blocks: tuple[int, ...], batch: Batch) -> LikelihoodModel:
    rng, trellis = batch.rng(1), _TRELLISES[link.channel]
    pilots = rng.integers(2, size=(len(blocks), _PILOTS // len(blocks) + _MEMORY))
    samples = [link.send(bits, block, rng)[_MEMORY:] for bits, block in zip(pilots, blocks, strict=True)]
    labels = trellis.encode(pilots)[:, _MEMORY:].ravel()
    return fit_likelihood(np.concatenate(samples), labels, trellis.outputs, recipe=recipe, seed=batch.index)


@contextlib.contextmanager
def _teacher(settings: Settings, first: LikelihoodModel | None) -> Iterator[Teacher | None]:
    def retrain(model: LikelihoodModel, samples: np.ndarray, labels: np.ndarray) -> LikelihoodModel:
        epochs, step = settings.epochs, settings.learning_rate
        # A network that has gone astray leaves classes out of its own labels.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return fit_likelihood(
                samples, labels, model.classes, start=model, epochs=epochs, learning_rate=step
            )

    def ask_sidecar(model: LikelihoodModel, samples: np.ndarray, labels: np.ndarray) -> LikelihoodModel:
        before, deadline = client.status(), time.monotonic() + _PATIENCE_SECONDS
        client.submit(samples=samples, labels=labels)
        while (now := client.status()).version <= max(before.version, 1) and now.rejected == before.rejected:
            if now.error or time.monotonic() > deadline:
                raise RuntimeError(f"the sidecar did not finish a round: {now.line()}")
            time.sleep(0.002)
        return LikelihoodModel.load(update.data) if (update := client.poll()) else model

    if settings.detector == "sidecar" and first:
        with Client("own", "block-fading", first.to_bytes(), interval=0) as client:
            yield ask_sidecar
    else:
        yield retrain if settings.detector == "online" else None


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    """One pass over the blocks, from a model trained for this batch."""
    link, trellis = _Link(settings.channel, settings.snr_db), _TRELLISES[settings.channel]
    code, rng = ReedSolomonCheck(settings.threshold, use_failed=settings.use_failed), batch.rng()
    model = None
    if not settings.detector.endswith("-csi"):
        seen = tuple(range(3, 31, 3)) if settings.detector == "composite" else (1,)
        model = _first_model(link, settings.recipe, seen, batch)
    messages = rng.integers(256, size=(settings.blocks, code.message_bytes), dtype=np.uint8)
    wrong_bits, wrong_symbols, trusted = [], [], 0
    with _teacher(settings, model) as teach:
        for block, (message, word) in enumerate(zip(messages, code.encode(messages), strict=True), 1):
            bits = to_symbols(word, 1)
            samples = link.send(bits, block, rng)
            known_block = block if settings.detector == "full-csi" else 1
            decided = viterbi(trellis, model.costs(samples) if model else link.costs(samples, known_block))
            checked = code.check(to_bytes(decided[None], 1))
            wrong_bits.append(np.unpackbits(checked.messages[0] ^ message))
            wrong_symbols.append(decided != bits)
            if model and teach and checked.is_trusted[0]:
                labels = outputs_of(trellis, to_symbols(checked.words[0], 1), None)
                model, trusted = teach(model, samples[-len(labels) :], labels), trusted + 1
    tallies = {"ber": frame_rate(wrong_bits), "ser": frame_rate(wrong_symbols)}
    return tallies | ({"trusted": rate(trusted, settings.blocks)} if teach else {})
