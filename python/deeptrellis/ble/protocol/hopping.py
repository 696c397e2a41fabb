# SPDX-License-Identifier: GPL-3.0-or-later
"""Works out a link's interval and channel selection from when and where its events were heard."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

SLOT = 1.25e-3
# The worst clock that the specification allows, and a radio's crystal.
CLOCK_TOLERANCE = 600e-6

_CHANNELS, _HOPS, _COUNTERS = 37, range(5, 17), 1 << 16
_SLOTS = np.arange(6, 3201)
_JITTER, _WANDER = 50e-6, 20e-6
# This many gaps of random lengths have a common factor 0.4 % of the time, until a later event shows it.
_GAPS_NEEDED = 8
_FALSE_ALARM = 1e-4
_REVERSED = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint16)


def interval_of(times: Sequence[float], channels: Sequence[int]) -> float | None:
    """The longest legal interval of which the gaps are multiples, under one error of the clock."""
    gaps = np.diff(times)
    intervals = SLOT * _SLOTS[: np.searchsorted(_SLOTS, np.median(gaps) / SLOT + 3), None]
    if gaps.min() <= 0 or not len(intervals):
        return None
    errors = np.maximum(np.round(gaps / intervals), 1) * intervals / gaps - 1
    clock = np.median(errors, axis=1, keepdims=True)
    fits = (abs(errors - clock) < _JITTER / gaps + _WANDER) & (abs(errors) < _JITTER / gaps + CLOCK_TOLERANCE)
    counts = fits.sum(axis=1)
    best = np.flatnonzero(counts == counts.max())
    # Past 2 s, a slot more or less is within a clock's tolerance.
    best = best[best >= best[-1] - 4]
    index = best[abs(clock[best, 0]).argmin()]
    slots, steps = int(_SLOTS[index]), set(np.diff(channels)[fits[index]] % _CHANNELS)
    has_no_rival = slots < 2 * _SLOTS[0]
    if counts[index] < max(0.7 * len(gaps), 4 if has_no_rival else _GAPS_NEEDED):
        return None
    if has_no_rival or len(steps) > 1 or np.ptp(np.round(gaps[fits[index]] / intervals[index])):
        return slots * SLOT
    # Algorithm 1 passes through a narrow band at every nth event, and through one channel at every 37th.
    if steps == {0} and slots % _CHANNELS == 0 and slots >= _CHANNELS * _SLOTS[0]:
        return slots // _CHANNELS * SLOT
    return slots * SLOT if len(gaps) > _CHANNELS / 2 or steps <= set(_HOPS) else None


def unmapped_channels(access_address: int) -> NDArray[np.uint16]:
    """Of algorithm 2, for each event counter (Core Specification, Vol 6, Part B, 4.5.8.3)."""
    identifier = np.uint16((access_address >> 16 ^ access_address) & 0xFFFF)
    state = np.arange(_COUNTERS, dtype=np.uint16) ^ identifier
    for _ in range(3):
        state = (_REVERSED[state >> 8] << 8 | _REVERSED[state & 255]) * np.uint16(17) + identifier
    return np.asarray((state ^ identifier) % _CHANNELS, np.uint16)


def _chance(matches: int, events: int, hypotheses: int) -> float:
    return float(hypotheses * math.comb(events, matches) / _CHANNELS**matches)


def hopping_of(access_address: int, events: Sequence[int], channels: Sequence[int]) -> dict[str, Any]:
    """Output keys, with the counter of event 0 under algorithm 2; none if chance could explain the best fit.

    The channel map need not be known: an event stays on its unmapped channel whenever that one is in use.
    """
    in_cycle = {event % _CHANNELS: channel for event, channel in zip(events, channels, strict=True)}
    places, heard = np.array(list(in_cycle.items())).T
    matches, hop = max((np.bincount((heard - hop * places) % _CHANNELS).max(), hop) for hop in _HOPS)
    if _chance(int(matches), len(in_cycle), len(_HOPS) * _CHANNELS) < _FALSE_ALARM:
        return {"channel_selection": 1, "hop": hop}
    unmapped, by_event = unmapped_channels(access_address), dict(zip(events, channels, strict=True))
    scores = np.zeros(_COUNTERS, np.uint8)
    for event, channel in by_event.items():
        scores += np.roll(unmapped == channel, -event)
    if _chance(int(scores.max()), len(by_event), _COUNTERS) < _FALSE_ALARM:
        return {"channel_selection": 2, "event": int(scores.argmax())}
    return {}
