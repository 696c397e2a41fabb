# SPDX-License-Identifier: GPL-3.0-or-later
"""The paths from a transmitter to each of the radio's antennas."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .air import Signal, through_multipath

MAX_DOPPLER_HZ = 5e3
INDOOR_DELAY_SPREAD = 50e-9
_SCATTERERS = 16
_STEPS_A_CYCLE = 64  # Of the Doppler shift. The fading is interpolated between them.


def _rayleigh(count: int, doppler: float, rng: np.random.Generator) -> np.ndarray:
    """Gains of unit mean power with Clarke's spectrum. `doppler` is in cycles a sample."""
    steps = np.linspace(0, count, 2 + int(count * doppler * _STEPS_A_CYCLE))
    shifts = doppler * np.cos(rng.uniform(0, 2 * np.pi, _SCATTERERS))
    amplitudes = rng.standard_normal(2 * _SCATTERERS).view(complex) / math.sqrt(2 * _SCATTERERS)
    return np.interp(np.arange(count), steps, np.exp(2j * np.pi * np.outer(steps, shifts)) @ amplitudes)


@dataclass(frozen=True)
class Paths:
    """With one antenna, samples are [n]; with two, [2, n]. Every transmission draws its own paths."""

    antennas: int = 1
    doppler_hz: float | None = None  # Each antenna fades by itself. With None, neither does.
    phase_deg: float | None = None  # Of the second antenna over the first. With None, at random.

    def drawn(self, rng: np.random.Generator) -> "Paths":
        """With a phase, where one is needed and none was given."""
        is_open = self.antennas == 2 and self.phase_deg is None
        return replace(self, phase_deg=rng.uniform(-180, 180)) if is_open else self

    def receive(self, samples: Signal, samp_rate: float, spread: float, rng: np.random.Generator) -> Signal:
        """`spread` is the echoes' delay spread in seconds."""
        heard = np.stack([through_multipath(samples, samp_rate, spread, rng) for _ in range(self.antennas)])
        if self.doppler_hz is not None:
            for antenna in heard:
                antenna *= _rayleigh(len(antenna), self.doppler_hz / samp_rate, rng)
        if self.antennas == 1:
            return np.asarray(heard[0])
        heard[1] *= np.exp(1j * math.radians(self.drawn(rng).phase_deg or 0))
        return heard


ONE_ANTENNA = Paths()
