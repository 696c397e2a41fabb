# SPDX-License-Identifier: GPL-3.0-or-later
"""Where a frame's signal ends, from the power of its samples and of their errors."""

import math

import numpy as np

from .layout import Modulation
from .smoothing import running_mean

_WINDOW = 32
GAP = 48  # Symbols of silence after an abrupt drop that end a frame, whatever follows them.
_EVIDENCE = 10.0  # The ln likelihood ratio for an end within the last few symbols.


class Ending:
    def __init__(self, modulation: Modulation) -> None:
        self._choice = math.log(modulation.order)
        # Decisions explain much of any noise. A signal is lost where they explain little more.
        noise = np.random.default_rng(0).normal(size=(256, 2)) @ [1, 1j]
        nearest = modulation.points[modulation.nearest(noise / np.sqrt(2))]
        self._unfit = 0.65 * (
            1
            - abs(np.vdot(noise, nearest)) ** 2 / np.vdot(noise, noise).real / np.vdot(nearest, nearest).real
        )

    def find(self, samples: np.ndarray, misses: np.ndarray, head: int) -> tuple[int, np.ndarray]:
        """The symbols up to the end, at least `head`, and at which ones no signal is seen.

        A signal that fades and returns has not ended.
        """
        powers = samples.real**2 + samples.imag**2
        level, noise = (float(each[4 : head + 8].mean()) for each in (powers, misses))
        local = running_mean(powers, _WINDOW)
        is_absent = (local < noise + min(0.35 * (level - noise), 1.5 * noise)) | (
            running_mean(misses, _WINDOW) > max(self._unfit, 2 * noise / (level + 1e-30)) * local
        )
        is_absent[:head] = False
        edges = np.flatnonzero(np.diff(is_absent, prepend=False, append=False)).reshape(-1, 2)
        for start, _ in edges[edges[:, 1] - edges[:, 0] >= GAP - _WINDOW // 2]:
            end = self._edge(powers, misses, int(start), head)
            last, after = powers[end - 12 : end].mean(), powers[end : end + GAP]
            if len(after) == GAP and last > max(
                5 * after.mean(), 0.4 * powers[max(end - 64, 0) : end].mean()
            ):
                return end, is_absent
        tails = np.cumsum(np.where(is_absent, 1, -2)[::-1])
        rough = len(powers) - (int(tails.argmax()) + 1 if tails.max() > 0 else 0)
        return self._edge(powers, misses, rough, head), is_absent

    def _edge(self, powers: np.ndarray, misses: np.ndarray, rough: int, head: int) -> int:
        """The likeliest place, near `rough`, at which symbols in noise give way to noise of any power."""
        first, last = min(max(rough - 48, head), len(powers)), min(rough + _WINDOW, len(powers))
        if first >= last:
            return last
        floor = 1e-4 * float(powers[:head].mean()) + 1e-30
        noise = max(float(misses[max(rough - 96, 4) : max(rough - 16, head)].mean()), floor)
        beyond = powers[rough + 8 : rough + GAP]
        after = max(float(beyond.mean()) if len(beyond) >= 8 else 0, noise)
        ratios = (
            misses[first:last] / noise - powers[first:last] / after + math.log(noise / after) + self._choice
        )
        tails = np.cumsum(ratios.clip(-6, 6)[::-1])
        return last - (int(tails.argmax()) + 1 if tails.max() > _EVIDENCE * (last == len(powers)) else 0)
