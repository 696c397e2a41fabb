"""Reading a recording at the instants, and with the carrier phase, of a frame's symbols."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .. import _link

HOP = 8  # Symbols between the knots of a Timeline.
MARGIN = 32  # Symbols that are read on either side of a frame: more than the channel and the equaliser span.


@lru_cache(maxsize=32)
def low_pass(samples_per_symbol: float, bandwidth: float) -> np.ndarray:
    """A polyphase table, for I and Q, that passes `bandwidth` symbol rates, or all that was sampled."""
    share = min(bandwidth / samples_per_symbol, 1)
    half = 4 * math.ceil((2 if share == 1 else 1.5) / share)
    phases = max(round(256 * share), 4)
    times = np.arange(1 - half, half + 1) - np.arange(phases + 1)[:, None] / phases
    table = np.sinc(share * times) * np.i0(5 * np.sqrt(np.maximum(1 - (times / half) ** 2, 0)))
    return np.repeat((table / table.sum(axis=1, keepdims=True))[..., None], 2, axis=2).astype(np.float32)


@dataclass(frozen=True)
class Timeline:
    """Where every HOP-th symbol lies, from symbol -MARGIN on, and the carrier's angle there."""

    positions: np.ndarray
    angles: np.ndarray

    @staticmethod
    def knots(symbols: int) -> np.ndarray:
        return np.arange(-MARGIN, symbols + MARGIN + HOP, HOP, dtype=float)

    @classmethod
    def steady(cls, position: float, samples_per_symbol: float, carrier: float, symbols: int) -> "Timeline":
        knots = cls.knots(symbols)
        return cls(position + samples_per_symbol * knots, carrier * knots)

    def read(self, samples: np.ndarray, table: np.ndarray, oversampling: int) -> np.ndarray:
        """[symbols and margins, oversampling], with the carrier taken off."""
        values = _link.resample(samples, table, self.positions, self.angles, HOP * oversampling)
        return values.reshape(-1, oversampling)

    def unread(self, grid: np.ndarray, begin: int, end: int) -> np.ndarray:
        """The reverse: the recording's samples begin to end, from such a grid."""
        places, each = np.arange(begin, end + 16, 16), grid.shape[1]
        times = np.interp(places, self.positions, np.arange(len(self.positions)) * HOP * each)
        angles = np.interp(places, self.positions, self.angles)
        return _link.resample(grid.ravel(), low_pass(1, 1), times, -angles, 16)[: end - begin]


def smoothed(
    values: np.ndarray, first: int, symbols: int, widths: tuple[int, ...]
) -> tuple[np.ndarray, float]:
    """A noisy value for each symbol from `first` on -> a curve at a Timeline's knots, and its mean slope.

    The curve is a line, plus a running mean over whichever width, in hops, best predicts hops left out.
    """
    means = values[: len(values) // HOP * HOP].reshape(-1, HOP) @ np.full(HOP, 1 / HOP)
    times = first + (HOP - 1) / 2 + HOP * np.arange(len(means))
    middle, level = (times[0] + times[-1]) / 2, means.mean()
    slope = (times - middle) @ means / max((times - middle) @ (times - middle), 1)
    rest = means - level - slope * (times - middle)
    wander, least = np.zeros(len(rest)), rest @ rest
    for width in widths:
        if 2 * width < len(rest):
            kernel, weights = _triangle(width, len(rest))
            sums = np.convolve(rest, kernel, "same")
            misses = rest - (sums - rest) / (weights - 1)
            if misses @ misses < least:
                wander, least = sums / weights, misses @ misses
    knots = Timeline.knots(symbols)
    return level + slope * (knots - middle) + np.interp(knots, times, wander), float(slope)


@lru_cache(maxsize=16)
def _triangle(width: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    kernel = 1 - np.abs(np.arange(1 - width, width)) / width
    return kernel, np.convolve(np.ones(count), kernel, "same")
