# SPDX-License-Identifier: GPL-3.0-or-later
"""How the polar decoder's loss and frame error rate fall in training. Each batch is another seed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from typing import Literal

from ..._polar import Decoder
from ...polar.arguments import find_loss
from ...polar.training import Recipe, descend, prepare, simulate
from ..polar_link import CodeSettings, require_sizes
from ..tally import Batch, Tally, mean

METRICS = {"fer": "Validation frame error rate", "loss": "Validation loss"}


@dataclass(frozen=True, kw_only=True)
class Settings(CodeSettings):
    epoch: int
    epochs: int = 100
    steps_per_epoch: int = 100
    batch_size: int = 3600
    loss: Literal["cross-entropy", "frozen", "crc", "both"] = "crc"
    optimizer: Literal["sgd", "adam"] = "sgd"
    learning_rate: float | None = None
    ebn0_db: tuple[float, ...] = (0, 1, 2, 3, 4, 5)
    frames: int = 60_000  # A fifth of them validate.

    def __post_init__(self) -> None:
        if not (0 <= self.epoch <= self.epochs <= 1000 and self.frames >= 10 and self.ebn0_db):
            raise ValueError(
                "epoch must be from 0 to epochs, at most 1000, with 10 frames or more and an Eb/N0"
            )
        require_sizes(self, self.frames, max(map(abs, self.ebn0_db)))
        self.recipe(0)

    def recipe(self, seed: int) -> Recipe:
        steps = self.epochs * self.steps_per_epoch
        return Recipe(
            self.loss, self.iterations, True, steps, self.batch_size, self.optimizer, self.learning_rate, seed
        )


def _validations(settings: Settings, batch: Batch) -> Iterator[tuple[float, float]]:
    code, recipe, held = settings.code(), settings.recipe(batch.index), settings.frames // 5
    messages, soft = simulate(code, settings.ebn0_db, settings.frames, batch.rng())
    frames, words = prepare(code, recipe, soft, messages if settings.loss == "cross-entropy" else None)
    held_words, training_words = (None, None) if words is None else (words[:held], words[held:])
    every_step = descend(code, recipe, frames[held:], training_words)
    for weights in islice(every_step, 0, None, settings.steps_per_epoch):
        decoder = Decoder(code._core, settings.iterations, weights, False)
        wrong = (decoder.decode(frames[:held])[0] != messages[:held]).any(axis=1)
        yield wrong.mean(), decoder.evaluate(find_loss(settings.loss), frames[:held], held_words)[0].mean()


@lru_cache(maxsize=1024)
def _history(settings: Settings, batch: Batch) -> list[tuple[float, float]]:
    """One training gives the points of all epochs."""
    return list(_validations(settings, batch))


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    fer, loss = _history(replace(settings, epoch=0), batch)[settings.epoch]
    return {"fer": mean([fer]), "loss": mean([loss])}
