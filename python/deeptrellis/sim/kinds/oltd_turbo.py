# SPDX-License-Identifier: GPL-3.0-or-later
"""The OLTD paper's coded links: GFSK, alone or through two taps, and on-off keying into a Poisson channel."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.special import expit

from ... import channels
from ...trellis.costs import bit_costs, gaussian_costs, poisson_costs
from ...trellis.search import bcjr
from ...trellis.tables import Trellis
from ...trellis.turbo import Turbo
from ..tally import Batch, Tally, frame_rate
from ._learning import Recipe, check_range, fit_quietly
from .oltd import paper_taps

METRICS = {"ber": "Bit error rate"}
_PATTERNS = {2: (0,), 8: (0, 0, 1, 1)}
_TAIL_BITS, _CLIP = 3, 50


@dataclass(frozen=True)
class Settings:
    snr_db: float = 0.0  # Es/N0 of a channel symbol; for Poisson, the peak is 10^(snr_db / 20) counts.
    channel: Literal["gfsk", "gfsk-isi", "poisson"] = "gfsk"
    detector: Literal["model", Recipe] = "auto"
    # Take the network's output as a posterior that needs no prior, as the OLTD paper's BCJRNet does.
    as_posterior: bool = False
    interleaver: bool = True
    iterations: int = 2
    spreading: Literal[2, 8] = 2
    pilots: int = 256
    message_bits: int = 509
    frames: int = 20  # For each channel, all detected with one training.
    channels: int = 4  # In each batch.

    def __post_init__(self) -> None:
        check_range(-100, 100, snr_db=self.snr_db)
        check_range(0, 20, iterations=self.iterations)
        check_range(8, 10_000, pilots=self.pilots, message_bits=self.message_bits)
        check_range(1, 100, frames=self.frames, channels=self.channels)
        if self.as_posterior and self.spreading != 2:
            raise ValueError("as_posterior needs a spreading of 2")


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    # One run gives every pass, which curves that differ only in their iterations share.
    passes = _passes(replace(settings, iterations=max(settings.iterations, 2 * settings.interleaver)), batch)
    return {"ber": passes[settings.iterations]}


@lru_cache(maxsize=4096)
def _passes(settings: Settings, batch: Batch) -> list[Tally]:
    wrong = np.array([_wrong_bits(settings, batch, index) for index in range(settings.channels)])
    return [frame_rate(each.reshape(settings.channels, -1)) for each in np.moveaxis(wrong, 2, 0)]


def _wrong_bits(settings: Settings, batch: Batch, index: int) -> np.ndarray:
    """[frames, passes, message bits]"""
    rng, noise_var = batch.rng(2 * index), 10 ** (-settings.snr_db / 10)
    taps, phase = paper_taps(rng), np.exp(2j * np.pi * rng.random())
    if settings.channel == "poisson":
        trellis = Trellis.isi([0, noise_var**-0.5], taps)
    else:
        trellis = Trellis.gfsk(taps=phase * (taps if settings.channel == "gfsk-isi" else np.ones(1)))

    def heard(inputs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        signal = np.asarray(trellis.points)[trellis.encode(inputs)].ravel()
        if settings.channel == "poisson":
            return channels.poisson(signal, seed=rng)
        return channels.add_noise(signal, noise_var**0.5, seed=rng)

    steps = (settings.message_bits + _TAIL_BITS) * settings.spreading
    order = rng.permutation(steps)
    if not settings.interleaver:
        order.sort()
    link = Turbo(
        trellis, message_bits=settings.message_bits, interleaver=order, pattern=_PATTERNS[settings.spreading]
    )
    messages = rng.integers(2, size=(settings.frames, settings.message_bits))
    samples = heard(link.encode(messages), rng)
    if settings.detector != "model":
        training = batch.rng(2 * index + 1)
        pilots = training.integers(2, size=settings.pilots)
        labels = trellis.encode(pilots)
        # The receiver knows the modulation and the number of taps, but not their values.
        unknown = (
            Trellis.gfsk(taps=2 if settings.channel == "gfsk-isi" else 1)
            if settings.channel != "poisson"
            else Trellis.isi([0, 1], 2)
        )
        costs = fit_quietly(heard(pilots, training), labels, unknown, settings.detector, training).costs(
            samples
        )
    elif settings.channel == "poisson":
        costs = poisson_costs(trellis, samples)
    else:
        costs = gaussian_costs(trellis, samples, noise_var=noise_var)
    costs = costs.reshape(settings.frames, link.steps, -1)
    if settings.as_posterior:
        soft = _posterior_turbo(link, order, costs, settings.iterations)
    else:
        soft = link.soft(costs, iterations=settings.iterations)
    return (soft > 0) != messages[:, None]


def _posterior_turbo(link: Turbo, order: np.ndarray, costs: np.ndarray, iterations: int) -> np.ndarray:
    """The loop that the paper shows to fail, from its equations 27 to 30.

    A branch weighs P(branch | sample) / P(state), so the decoder's beliefs reach the detector only as a
    divisor, and are then subtracted as if they had been used.
    """
    channel, (frames, steps, _) = link.channel, costs.shape
    origin = np.empty(channel.outputs, int)
    origin[channel.output] = np.arange(channel.states)[:, None]
    moves = np.eye(channel.states)[channel.next_state]
    priors, passes = np.zeros((frames, steps)), []
    for _ in range(iterations + 1):
        chances = expit(priors[..., None] * [-1, 1])
        states = np.full((frames, steps, channel.states), 1 / channel.states)
        for step in range(1, steps):
            states[:, step] = np.einsum("fs,fi,sit->ft", states[:, step - 1], chances[:, step - 1], moves)
        detected = bcjr(channel, costs + np.log(states)[..., origin], start=0, on="input_bits")[..., 0]
        coded = np.empty_like(priors)
        coded[:, order] = np.clip(detected - priors, -_CLIP, _CLIP)
        code_costs = bit_costs(coded, 2)
        passes.append(bcjr(link.code, code_costs, start=0, end=0, on="input_bits")[:, : link.message_bits, 0])
        learned = bcjr(link.code, code_costs, start=0, end=0, on="output_bits", extrinsic=True)
        priors = np.clip(learned.reshape(frames, -1), -_CLIP, _CLIP)[:, order]
    return np.stack(passes, axis=1)
