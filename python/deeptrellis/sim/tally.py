# SPDX-License-Identifier: GPL-3.0-or-later
"""What a batch of trials is given and what it returns."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

_Z_95 = 1.959964


@dataclass(frozen=True)
class Batch:
    seed: int  # The experiment's: use it for what all batches share, such as a trained model.
    index: int

    def rng(self, stream: int = 0) -> np.random.Generator:
        """The same numbers for every curve and point, so that detectors are compared on equal noise."""
        return np.random.default_rng([self.seed, self.index, stream])


@dataclass(frozen=True)
class Tally:
    """Sums over independent groups of trials. Make one with rate(), frame_rate() or mean()."""

    is_rate: bool
    total: float
    count: int
    groups: int
    squares: float  # The sum over groups of total^2 / count.

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.is_rate,
            self.total + other.total,
            self.count + other.count,
            self.groups + other.groups,
            self.squares + other.squares,
        )

    @property
    def value(self) -> float:
        return self.total / self.count if self.count else math.nan

    def interval(self) -> tuple[float, float]:
        """The 95 % interval: normal for a mean, Wilson's for a rate, widened as far as errors cluster."""
        value = self.value
        if not self.count or (self.groups < 2 and not self.is_rate):
            return math.nan, math.nan
        spread = max(self.squares - self.total * value, 0.0) / max(self.groups - 1, 1)
        if not self.is_rate:
            margin = _Z_95 * math.sqrt(spread / self.count)
            return value - margin, value + margin
        clustering = max(spread / (value * (1 - value)), 1.0) if 0 < value < 1 else 1.0
        share = _Z_95**2 * clustering / self.count
        margin = math.sqrt(share * value * (1 - value) + share**2 / 4)
        low, high = ((value + share / 2 + side * margin) / (1 + share) for side in (-1, 1))
        return min(max(low, 0.0), value), max(min(high, 1.0), value)


def rate(errors: int, trials: int) -> Tally:
    """An error rate over independent trials, such as frames."""
    return Tally(True, float(errors), int(trials), int(trials), float(errors))


def frame_rate(wrong: ArrayLike) -> Tally:
    """A bit or symbol error rate from booleans [frames, bits], whose errors may come in bursts."""
    flags = np.atleast_2d(np.asarray(wrong, bool))
    errors = flags.sum(axis=1, dtype=np.float64)
    return Tally(True, float(errors.sum()), flags.size, len(flags), float((errors**2).sum()) / flags.shape[1])


def mean(values: ArrayLike) -> Tally:
    """A plain mean of independent values."""
    array = np.asarray(values, np.float64)
    return Tally(False, float(array.sum()), array.size, array.size, float((array**2).sum()))
