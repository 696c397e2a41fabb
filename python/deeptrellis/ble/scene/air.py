# SPDX-License-Identifier: GPL-3.0-or-later
"""What real air does to packets: echoes, tones and bursts of Wi-Fi."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_DELAY_SPREAD = 10e-6
_TAPS = 12
_WIFI_SECONDS = (15e-6, 45e-6)
WIFI_SHARE = 0.1

Signal: TypeAlias = NDArray[np.complex64]


def white_noise(count: int, power: float, rng: np.random.Generator) -> Signal:
    return (np.float32(math.sqrt(power / 2)) * rng.standard_normal(2 * count, np.float32)).view(np.complex64)


def through_multipath(samples: Signal, samp_rate: float, spread: float, rng: np.random.Generator) -> Signal:
    """A packet through twelve Rayleigh taps, half of `spread` seconds apart, with its energy unchanged.

    The taps' power falls as exp(-delay / spread). The result is longer by the last tap's delay.
    """
    if not spread:
        return samples
    delays = np.arange(_TAPS) / 2
    taps = white_noise(_TAPS, 1, rng) * np.exp(-delays / 2)
    length = len(samples) + math.ceil(delays[-1] * spread * samp_rate)
    size = 1 << (length + 32).bit_length()
    turn = np.exp(-1j * np.pi * np.fft.fftfreq(size, 1 / samp_rate) * spread)
    received = np.fft.ifft(np.fft.fft(samples, size) * np.polyval(taps[::-1], turn))[:length]
    return (received * (np.linalg.norm(samples) / np.linalg.norm(received))).astype(np.complex64)


@dataclass
class Tone:
    """An unmodulated carrier, `offset_hz` from the centre. `gains` has a row for each of two antennas."""

    samp_rate: float
    offset_hz: float
    power: float
    drift_hz_per_s: float = 0.0
    gains: ArrayLike = 1
    _done: int = 0

    def next(self, count: int) -> Signal:
        time = (self._done + np.arange(count)) / self.samp_rate
        self._done += count
        cycles = time * (self.offset_hz + self.drift_hz_per_s * time / 2)
        return (math.sqrt(self.power) * np.multiply(self.gains, np.exp(2j * np.pi * cycles))).astype(
            np.complex64
        )


@dataclass
class Wifi:
    """Bursts of white noise, a `share` of the time. `power` is in 1 MHz. `path` leads to the antennas."""

    samp_rate: float
    power: float
    rng: np.random.Generator
    seconds: tuple[float, float] = _WIFI_SECONDS
    share: float = WIFI_SHARE
    path: Callable[[Signal], Signal] = np.asarray
    _waiting: Signal | None = None

    def next(self, count: int) -> Signal:
        mean_gap = sum(self.seconds) / 2 * (1 / self.share - 1)
        parts = [] if self._waiting is None else [self._waiting]
        length = sum(part.shape[-1] for part in parts)
        while length < count or not parts:
            gap = round(self.rng.exponential(mean_gap) * self.samp_rate)
            size = round(self.rng.uniform(*self.seconds) * self.samp_rate)
            burst = self.path(white_noise(size, self.power * self.samp_rate / 1e6, self.rng))
            parts += [np.zeros((*burst.shape[:-1], gap), np.complex64), burst]
            length += gap + burst.shape[-1]
        samples = np.concatenate(parts, axis=-1)
        self._waiting = samples[..., count:]
        return samples[..., :count]
