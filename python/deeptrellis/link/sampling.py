# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading a recording at the instants, and with the carrier phase, of a frame's symbols."""

import math
from functools import lru_cache

import numpy as np

from .. import _link

# The symbols between the knots of a Timeline, and those that a Grid has on either side of its frame.
HOP, MARGIN = _link.HOP, _link.MARGIN


@lru_cache(maxsize=32)
def low_pass(samples_per_symbol: float, bandwidth: float) -> np.ndarray:
    """A polyphase table, for I and Q, that passes `bandwidth` symbol rates, or all that was sampled."""
    share = min(bandwidth / samples_per_symbol, 1)
    half = 4 * math.ceil((2 if share == 1 else 1.5 if bandwidth >= 2 else 0.8) / share)
    phases = max(round(256 * share), 4)
    times = np.arange(1 - half, half + 1) - np.arange(phases + 1)[:, None] / phases
    table = np.sinc(share * times) * np.i0(5 * np.sqrt(np.maximum(1 - (times / half) ** 2, 0)))
    return np.repeat((table / table.sum(axis=1, keepdims=True))[..., None], 2, axis=2).astype(np.float32)


def matched_filter(samples_per_symbol: float) -> np.ndarray:
    """Such a table for a root-raised cosine with a roll-off of 0.35, which is near enough to most pulses."""
    return low_pass(1, 1) if samples_per_symbol == 1 else _root_raised_cosine(samples_per_symbol)


@lru_cache(maxsize=32)
def _root_raised_cosine(samples_per_symbol: float) -> np.ndarray:
    half, phases = 4 * math.ceil(0.99 * samples_per_symbol), max(round(128 / samples_per_symbol), 4)
    times = (np.arange(1 - half, half + 1) - np.arange(phases + 1)[:, None] / phases) / samples_per_symbol
    table = 0.65 * np.sinc(0.65 * times) + 0.35 * sum(
        np.sinc(0.35 * times + side) * np.cos(np.pi * (times + side)) for side in (-0.25, 0.25)
    )
    return np.repeat((table / table.sum(axis=1).mean())[..., None], 2, axis=2).astype(np.float32)


def unread(timeline: "_link.Timeline", grid: np.ndarray, begin: int, end: int) -> np.ndarray:
    """The reverse of Timeline.read: the recording's samples begin to end, from [symbols, oversampling]."""
    places, positions = np.arange(begin, end + 16, 16), timeline.positions
    times = np.interp(places, positions, np.arange(len(positions)) * HOP * grid.shape[1])
    angles = np.interp(places, positions, timeline.angles)
    return _link.resample(grid.ravel(), low_pass(1, 1), times, -angles, 16)[: end - begin]
