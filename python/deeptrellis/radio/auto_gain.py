# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps the noise a few of the converter's steps high, and the strongest recent signal below its limit."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from .gains import Gains

# The RMS of I or Q, in steps. At one step, rounding adds 0.35 dB of noise: no signal is given more room than
# that leaves, since a clipped packet still decodes and a weak one under rounding noise does not.
_NOISE_STEPS, _FEWEST_NOISE_STEPS = 3.5, 1.0
_CLIPPING, _HIGHEST_PEAK_DB, _CLIPPED_PEAK_DB = 0.98, -2.0, 4.0
_LEAST_CHANGE_DB, _LARGEST_RISE_DB = 3.0, 12.0
_LOOK_SECONDS, _PEAK_SECONDS, _SETTLING_SECONDS, _LONGEST_WAIT_SECONDS = 0.06, 10.0, 0.03, 0.5
_BLOCK, _BLOCKS_A_SECOND = 128, 4000
_QUIET_PERCENTILE, _QUIET_RATIO = 20, 1.4


def _decibels(ratio: float) -> float:
    return 20 * math.log10(max(ratio, 1e-9))


class AutoGain:
    """A step inside a packet costs sensitivity, so a change waits until the newest samples are only noise."""

    def __init__(self, gains: Gains, samp_rate: float, bits: int) -> None:
        self._gains, self._samp_rate, self._step = gains, samp_rate, 2.0 ** (1 - bits)
        self._limits = gains.adjustable_limits
        self._now = self._look_from = 0.0
        self._levels: list[np.ndarray] = []
        self._peak = self._noise = 0.0
        # The highest gain that each recent look had room for.
        self._ceilings: deque[float] = deque(maxlen=round(_PEAK_SECONDS / _LOOK_SECONDS))
        self._wanted: float | None = None

    def _block_levels(self, samples: np.ndarray) -> np.ndarray:
        """The RMS of some short blocks without their DC, ending with the newest. Also notes the peak."""
        parts, scale = (
            (samples.view(np.float32), 1.0) if samples.dtype.kind == "c" else (samples.view("i1"), 128)
        )
        self._peak = max(self._peak, float(parts.max()) / scale, -float(parts.min()) / scale)
        blocks = parts[len(parts) % (2 * _BLOCK) :].reshape(-1, _BLOCK, 2)
        picked = blocks[:: -max(round(self._samp_rate / _BLOCKS_A_SECOND / _BLOCK), 1)][::-1]
        levels: np.ndarray = np.sqrt(picked.astype(np.float32).var(axis=1).mean(axis=1)) / scale
        return levels

    def _choose(self) -> float | None:
        gain, levels = self._gains.adjustable, np.concatenate(self._levels)
        self._noise = float(np.percentile(levels, _QUIET_PERCENTILE))
        is_clipping = self._peak >= _CLIPPING
        peak_db = _CLIPPED_PEAK_DB if is_clipping else _decibels(self._peak)
        self._ceilings.append(gain + _HIGHEST_PEAK_DB - peak_db)
        one_step = gain - _decibels(self._noise / self._step)
        wanted = min(one_step + _decibels(_NOISE_STEPS), *self._ceilings)
        wanted = min(max(wanted, one_step + _decibels(_FEWEST_NOISE_STEPS)), gain + _LARGEST_RISE_DB)
        wanted = float(np.clip(wanted, *self._limits))
        return (
            wanted
            if abs(wanted - gain) >= _LEAST_CHANGE_DB or (is_clipping and wanted < gain - 1.5)
            else None
        )

    def watch(self, antennas: Sequence[np.ndarray]) -> bool:
        """Returns whether it changed the gain."""
        self._now += len(antennas[0]) / self._samp_rate
        if self._now < self._look_from or len(antennas[0]) < _BLOCK:
            return False
        # The louder antenna decides, since the other may be unplugged.
        levels = np.max([self._block_levels(samples) for samples in antennas], axis=0)
        self._levels.append(levels)
        looked = self._now - self._look_from
        if self._wanted is None and looked >= _LOOK_SECONDS:
            self._wanted = self._choose()
            self._levels, self._peak, self._look_from, looked = [], 0.0, self._now, 0.0
        if self._wanted is None or (
            levels[-1] > _QUIET_RATIO * self._noise and looked < _LONGEST_WAIT_SECONDS
        ):
            return False
        self._gains.adjust(self._wanted)
        self._wanted, self._levels, self._peak, self._look_from = None, [], 0.0, self._now + _SETTLING_SECONDS
        return True
