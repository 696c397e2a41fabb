# SPDX-License-Identifier: GPL-3.0-or-later
"""Blind estimation of the channel by expectation-maximisation."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._marker import Extra
from .detector import Detector, Options
from .layout import Layout

# Options for a detector: p_ins, p_del, amplitude, and sigma or p_sub.
Estimate = dict[str, Any]

_TOLERANCE = 1e-3
# A frame with no noise in it must not make the detector certain.
_LEAST_SIGMA = 0.05


def first_guess(frames: Sequence[NDArray[np.float32]]) -> Estimate:
    """Frames whose symbols all have one size are taken as hard decisions."""
    sizes = np.abs(np.concatenate(frames), dtype=np.float64)
    if not sizes.any():
        raise ValueError("the received symbols are all zero")
    amplitude = float(sizes.mean())
    if sizes.min() == sizes.max():
        return {"p_ins": 0.01, "p_del": 0.01, "amplitude": amplitude, "p_sub": 0.01}
    sigma = max(float(sizes.std()), _LEAST_SIGMA * amplitude)
    return {"p_ins": 0.01, "p_del": 0.01, "amplitude": amplitude, "sigma": sigma}


def estimate(
    layout: Layout,
    frames: Sequence[NDArray[np.float32]],
    *,
    max_drift: int | None = None,
    open_end: bool = False,
    start: Estimate | None = None,
    steps: int = 100,
) -> Estimate:
    current = start or first_guess(frames)
    for _ in range(steps):
        before, current = current, _improved(layout, frames, current, max_drift, open_end)
        if all(math.isclose(before[name], current[name], rel_tol=_TOLERANCE) for name in current):
            break
    return current


def _improved(
    layout: Layout,
    frames: Sequence[NDArray[np.float32]],
    now: Estimate,
    max_drift: int | None,
    open_end: bool,
) -> Estimate:
    if open_end:
        finder = Detector(layout, Options(max_drift=max_drift, open_end=True, **now)).kernel
        ends = (layout.sent_bits + finder.detect(frame, None, Extra.none).final_drift for frame in frames)
        frames = [frame[: max(1, end)] for frame, end in zip(frames, ends, strict=True)]
    kernel = Detector(layout, Options(max_drift=max_drift, **now)).kernel
    found = [kernel.detect(frame, None, Extra.counts) for frame in frames]
    symbols = np.concatenate(frames, dtype=np.float64)
    sent = layout.sent_bits * len(frames)
    deletions = sum(each.deletions for each in found)
    insertions = max(0, deletions + len(symbols) - sent)
    correlation = sum(each.correlation for each in found) / len(symbols)

    # Half an event of each kind is added, since a probability of zero could never recover.
    events = sent + insertions + 2
    rates = {"p_ins": min(0.9, (insertions + 0.5) / events), "p_del": (deletions + 0.5) / events}
    if "p_sub" in now:
        p_sub = (1 - correlation / now["amplitude"]) / 2 + 0.1 / len(symbols)
        return {**rates, "amplitude": now["amplitude"], "p_sub": min(max(p_sub, 1e-6), 0.5)}
    power = float(symbols @ symbols) / len(symbols)
    if power == 0:
        raise ValueError("the received symbols are all zero")
    amplitude = max(correlation, 0.01 * math.sqrt(power))
    sigma = math.sqrt(max(power - amplitude**2, (_LEAST_SIGMA * amplitude) ** 2))
    return {**rates, "amplitude": amplitude, "sigma": sigma}


class Tracker:
    """Follows the channel over a stream of frames, from the last 200 or, if they are long, fewer."""

    def __init__(self, layout: Layout, max_drift: int | None, open_end: bool) -> None:
        self._layout, self._max_drift, self._open_end = layout, max_drift, open_end
        self._memory = min(200, max(1, 200_000 // layout.sent_bits))
        self._recent: deque[NDArray[np.float32]] = deque(maxlen=self._memory)
        self._count = self._due = 0
        self.current: Estimate = {}

    def add(self, frame: NDArray[np.float32]) -> bool:
        """Returns whether `current` has changed. Estimates come ever less often, as they settle."""
        # A frame that is mostly missing, or mostly something else, says nothing of the channel.
        surplus = len(frame) / self._layout.sent_bits - 1
        if surplus < -0.25 or (surplus > 0.25 and not self._open_end) or not frame.any():
            return False
        self._recent.append(frame)
        self._count += 1
        if self._count < self._due:
            return False
        self._due = self._count + min(self._count, self._memory)
        frames = list(self._recent)
        # The level and the kind of input are measured afresh, as they may jump; the rates carry over.
        start = first_guess(frames)
        start |= {
            name: self.current[name]
            for name in ("p_ins", "p_del", "p_sub")
            if name in start.keys() & self.current
        }
        try:
            self.current = estimate(
                self._layout, frames, max_drift=self._max_drift, open_end=self._open_end, start=start, steps=6
            )
        except ValueError:
            self._recent.clear()
            raise
        return True
