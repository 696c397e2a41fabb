# SPDX-License-Identifier: GPL-3.0-or-later
"""Watches samples go by: level, clipping, and excerpts from which to diagnose a run."""

import math
from collections import deque

import numpy as np

from ..io.samples import SampleFormat

_STRIDE_SECONDS, _BLOCK = 8e-6, 16  # A sample this often tells the level at a small cost.
_START_BYTES = 16 << 20
_EXCERPT_SECONDS, _EXCERPT_SAMPLES = 0.04, (1 << 18, 1 << 20)
_INTEGER_LIMIT = 0.99


def decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else -math.inf


class Monitor:
    """With keep set, holds the start of the input and the stretch around its loudest moment, as stored."""

    def __init__(self, sample_format: SampleFormat, samp_rate: float, *, keep: bool) -> None:
        self.format = sample_format
        self.samples = 0
        self.peak = 0.0
        self.recent_power = 0.0
        self.start = bytearray()
        self.excerpt_samples = int(np.clip(_EXCERPT_SECONDS * samp_rate, *_EXCERPT_SAMPLES))
        self._keep, self._stride = keep, max(round(_STRIDE_SECONDS * samp_rate) - 1 | 1, 31)
        self._seen = self._at_peak = 0
        self._energy = 0.0
        self._recent: deque[bytes | memoryview] = deque()
        self._recent_bytes = 0
        self._loudness = 0.0
        self._loudest: list[bytes | memoryview] = []
        self._bytes_wanted = 0

    @property
    def level_db(self) -> float:
        return decibels(self._energy / max(self._seen, 1))

    @property
    def clipped(self) -> float:
        """The share of samples that are at full scale or, for floats, piled up at the largest value."""
        at_limit = self.peak >= _INTEGER_LIMIT if self.format.is_integer else self._at_peak >= 8
        return self._at_peak / self._seen if at_limit and self.peak else 0.0

    @property
    def loudest(self) -> bytes:
        return b"".join(self._loudest)

    def watch(self, data: bytes | memoryview) -> None:
        width = self.format.sample_bytes
        self.samples += len(data) // width
        picked = np.frombuffer(data, f"V{width}")[:: self._stride].tobytes()
        with np.errstate(all="ignore"):
            sizes = np.abs(self.format.decode(picked).view(np.float32)).astype(np.float64)
        sizes[~np.isfinite(sizes)] = 0
        largest = np.maximum(sizes[0::2], sizes[1::2])
        if (peak := float(largest.max())) > self.peak:
            same_limit = self.format.is_integer and self.peak >= _INTEGER_LIMIT
            self.peak, self._at_peak = peak, self._at_peak if same_limit else 0
        self._at_peak += np.count_nonzero(
            largest >= (_INTEGER_LIMIT if self.format.is_integer else self.peak)
        )
        sizes *= sizes
        energy = float(sizes.sum())
        self._seen += len(largest)
        self._energy += energy
        self.recent_power += (energy / len(largest) - self.recent_power) * (0.05 if self.recent_power else 1)
        if self._keep:
            self._hold(data, float(np.add.reduceat(sizes, np.arange(0, len(sizes), 2 * _BLOCK)).max()))

    def _hold(self, data: bytes | memoryview, loudness: float) -> None:
        self.start += data[: _START_BYTES - len(self.start)]
        half = self.excerpt_samples * self.format.sample_bytes // 2
        if loudness > self._loudness:
            self._loudness, self._loudest, self._bytes_wanted = loudness, [*self._recent, data], half
        elif self._bytes_wanted > 0:
            self._loudest.append(data)
            self._bytes_wanted -= len(data)
        self._recent.append(data)
        self._recent_bytes += len(data)
        while self._recent_bytes - len(self._recent[0]) >= half:
            self._recent_bytes -= len(self._recent.popleft())
