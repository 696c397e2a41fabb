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
# No converter has fewer steps from zero to its limit. A lower peak is quiet, however many samples share it.
_FEWEST_STEPS, _PILE = 100, 8
_NOISE_BLOCK = 32


def decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else -math.inf


class Monitor:
    """With keep set, holds the first antenna's start and the stretch around its loudest moment, as stored.

    step is that of the converter, as far as the samples show it. samples counts those of one antenna.
    """

    def __init__(
        self, sample_format: SampleFormat, samp_rate: float, *, keep: bool, antennas: int = 1
    ) -> None:
        self.format, self.antennas = sample_format, antennas
        self.samples = 0
        self.peak = 0.0
        self.step = math.inf
        self.recent_power = 0.0
        self.start = bytearray()
        self.excerpt_samples = int(np.clip(_EXCERPT_SECONDS * samp_rate, *_EXCERPT_SAMPLES))
        self._keep, self._stride = keep, max(round(_STRIDE_SECONDS * samp_rate) - 1 | 1, 31)
        self._seen = self._at_peak = 0
        self._noises: deque[float] = deque(maxlen=64)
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
    def noise_steps(self) -> float:
        """The RMS of I or Q about their mean in the quieter of the latest stretches, in steps."""
        return (
            float(np.median(list(self._noises))) / self.step
            if self._noises and self.step < math.inf
            else math.inf
        )

    @property
    def clipping_bits(self) -> int | None:
        """The size of the integers at whose limit samples pile up, if that is less than the format's."""
        if not self.format.is_integer or self.peak >= _INTEGER_LIMIT or self._at_peak < _PILE:
            return None
        steps = round(self.peak * self.format.full_scale)
        bits = round(math.log2(max(steps, 1)))
        return bits + 1 if steps >= _FEWEST_STEPS and 0 <= 2**bits - steps <= 1 else None

    @property
    def clipped(self) -> float:
        """The share of samples that are at the converter's limit."""
        if self.format.is_integer:
            at_limit = self.peak >= _INTEGER_LIMIT or bool(self.clipping_bits)
        else:
            at_limit = self._at_peak >= _PILE and self.peak >= _FEWEST_STEPS * self.step
        return self._at_peak / self._seen if at_limit else 0.0

    @property
    def loudest(self) -> bytes:
        return b"".join(self._loudest)

    def _limit(self) -> float:
        if self.format.is_integer and self.peak >= _INTEGER_LIMIT:
            return _INTEGER_LIMIT
        # Integers reach one step further below zero than above.
        return self.peak - min(1.01 * self.step, self.peak / _FEWEST_STEPS)

    def _raise_peak(self, peak: float, sizes: np.ndarray) -> None:
        gaps = np.diff(np.unique(sizes))
        self.step = min(self.step, float(gaps.min(initial=math.inf)))
        earlier, self.peak = self.peak, peak
        if earlier < self._limit():
            self._at_peak = 0

    def _watch_noise(self, rows: np.ndarray) -> None:
        blocks = rows[: len(rows) // _NOISE_BLOCK * _NOISE_BLOCK].reshape(-1, _NOISE_BLOCK, rows.shape[1])[
            :32
        ]
        variances = np.sort(blocks.var(axis=1).mean(axis=1))
        if (variances := variances[variances > 0]).size:
            self._noises.append(math.sqrt(variances[len(variances) // 4]))

    def watch(self, data: bytes | memoryview) -> None:
        width = self.format.sample_bytes
        stored = np.frombuffer(data, f"V{width}").reshape(-1, self.antennas)
        self.samples += len(stored)
        picked = stored[:: self._stride].tobytes()
        with np.errstate(all="ignore"):
            values = self.format.decode(picked).view(np.float32).astype(np.float64)
        values[~np.isfinite(values)] = 0
        sizes = np.abs(values)
        self._watch_noise(values.reshape(-1, 2 * self.antennas))
        largest = np.maximum(sizes[0::2], sizes[1::2])
        if (peak := float(largest.max())) > self.peak or (peak and self.step == math.inf):
            self._raise_peak(max(peak, self.peak), sizes)
        self._at_peak += np.count_nonzero(largest >= self._limit())
        sizes *= sizes
        powers = (sizes[0::2] + sizes[1::2]).reshape(-1, self.antennas)
        energy = float(powers.sum())
        self._seen += len(largest)
        self._energy += energy
        power = energy / len(largest)
        self.recent_power += (power - self.recent_power) * (0.05 if self.recent_power else 1)
        if self._keep:
            loudness = np.add.reduceat(powers[:, 0], np.arange(0, len(powers), _BLOCK)).max()
            self._hold(data if self.antennas == 1 else stored[:, 0].tobytes(), float(loudness))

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
