# SPDX-License-Identifier: GPL-3.0-or-later
"""Transmitters and radios that are out of specification."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..phy.transmitter import Impairments
from .air import Signal

LIMITS = {
    "mod_index": (0.1, 1.0),
    "bt": (0.2, 10.0),
    "carrier_hz": (-1e6, 1e6),
    "drift_hz": (-1e6, 1e6),
    "clock_ppm": (-1e4, 1e4),
    "settling_hz": (-1e6, 1e6),
    "settling_us": (0.1, 1e4),
    "ramp_us": (0.0, 1e3),
    "droop_db": (-40.0, 40.0),
    "phase_noise_rad": (0.0, 10.0),
    "phase_noise_hz": (1e3, 400e3),
    "filter_hz": (1e5, 61e6),
    "tilt_db_per_mhz": (-10.0, 10.0),
    "iq_gain_db": (-20.0, 20.0),
    "iq_phase_deg": (-60.0, 60.0),
    "dc_db": (-100.0, 60.0),
    "clip_db": (-60.0, 60.0),
    "bits": (1, 16),
}
_REPLACED_IMPAIRMENTS = ("mod_index", "bt", "carrier_hz", "drift_hz", "clock_ppm")
_DEFAULT_HEADROOM_DB = 6.0
_TILT_SECONDS = 0.25e-6  # The gain then ripples every 4 MHz, and is steepest at the channels' centres.


@dataclass(frozen=True, kw_only=True)
class Faults:
    """What is wrong with every packet's transmitter, and with the radio. Levels are over a packet's."""

    # These five replace what the test transmitter draws.
    mod_index: float | None = None
    bt: float | None = None
    carrier_hz: float | None = None
    drift_hz: float | None = None
    clock_ppm: float | None = None
    settling_hz: float = 0.0  # The carrier starts this far off, with a time constant of settling_us.
    settling_us: float = 15.0
    ramp_us: float = 0.0  # The time constant of the amplitude's rise.
    droop_db: float = 0.0  # The fall from the packet's start to its end.

    phase_noise_rad: float = 0.0  # RMS, through a second-order Butterworth low-pass at phase_noise_hz.
    phase_noise_hz: float = 50e3
    filter_hz: float | None = None  # The cutoff of a fifth-order Butterworth low-pass.
    tilt_db_per_mhz: float = 0.0
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    dc_db: float | None = None
    clip_db: float | None = None  # The converter's full scale, for I and for Q.
    bits: int | None = None

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            low, high = LIMITS[name]
            if value is not None and not low <= value <= high:
                raise ValueError(f"{name} must be {low:g} to {high:g}, not {value:g}")
        if self.bits is not None and self.bits != int(self.bits):
            raise ValueError(f"bits must be a whole number, not {self.bits:g}")

    def __repr__(self) -> str:
        return f"Faults({', '.join(f'{name}={value:.4g}' for name, value in self.present().items())})"

    def present(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value != getattr(Faults, name)}

    def impair(self, drawn: Impairments) -> Impairments:
        present = self.present()
        return replace(drawn, **{name: present[name] for name in _REPLACED_IMPAIRMENTS if name in present})

    def key(self, packet: Signal, samp_rate: float) -> Signal:
        """A packet as it leaves a transmitter that has only just been switched on."""
        if not (self.settling_hz or self.ramp_us or self.droop_db):
            return packet
        microseconds = np.arange(len(packet)) * 1e6 / samp_rate
        cycles = -1e-6 * self.settling_hz * self.settling_us * np.expm1(-microseconds / self.settling_us)
        gain = 10 ** (self.droop_db / 20 * np.linspace(0.5, -0.5, len(packet)))
        if self.ramp_us:
            gain *= -np.expm1(-microseconds / self.ramp_us)
        return (packet * gain * np.exp(2j * np.pi * cycles)).astype(np.complex64)


NO_FAULTS = Faults()
# The one HackRF of which wideband recordings of Bluetooth could be found.
HACKRF = Faults(phase_noise_rad=0.57)


def random_faults(rng: np.random.Generator, most: int = 4) -> Faults:
    """A mix of one to `most` kinds of fault, each up to about where a discriminator gives out."""

    def either_way(low: float, high: float) -> float:
        return float(rng.choice([-1, 1]) * rng.uniform(low, high))

    kinds: list[dict[str, Any]] = [
        {"mod_index": rng.uniform(0.3, 0.7)},
        {"bt": 0.3 * (2 / 0.3) ** rng.uniform()},
        {"carrier_hz": either_way(100e3, 250e3)},
        {"drift_hz": either_way(20e3, 120e3)},
        {"clock_ppm": either_way(50, 1000)},
        {"settling_hz": either_way(40e3, 200e3), "settling_us": rng.uniform(4, 40)},
        {"ramp_us": rng.uniform(1, 25)},
        {"droop_db": either_way(1, 10)},
        {"phase_noise_rad": rng.uniform(0.1, 0.7), "phase_noise_hz": rng.uniform(10e3, 70e3)},
        {"filter_hz": rng.uniform(400e3, 800e3)},
        {"tilt_db_per_mhz": either_way(2, 10)},
        {"iq_gain_db": either_way(0, 3), "iq_phase_deg": either_way(0, 20)},
        {"dc_db": rng.uniform(-25, -5)},
        {"clip_db": rng.uniform(-20, 0)},
        {"bits": int(rng.integers(1, 5))},
    ]
    chosen = rng.choice(len(kinds), rng.integers(1, most + 1), replace=False)
    return Faults(**{name: value for kind in chosen for name, value in kinds[kind].items()})


class _Filter:
    """Second-order sections that remember their state from one piece to the next."""

    def __init__(self, order: int, cutoff: float, samp_rate: float) -> None:
        from scipy import signal  # Slow to import, and most air needs none.

        self._run = signal.sosfilt
        self._sections = signal.butter(order, cutoff, fs=samp_rate, output="sos")
        self._state: np.ndarray | None = None

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if self._state is None:
            self._state = np.zeros((len(self._sections), *samples.shape[:-1], 2))
        filtered, self._state = self._run(self._sections, samples, zi=self._state)
        return np.asarray(filtered)


class FaultyRadio:
    """Spoils a stream [n] or [antennas, n], piece by piece. `power` is a packet's."""

    def __init__(self, faults: Faults, samp_rate: float, power: float, rng: np.random.Generator) -> None:
        if faults.filter_hz is not None and faults.filter_hz >= samp_rate / 2:
            raise ValueError(f"filter_hz must be under half the sample rate, not {faults.filter_hz:g}")
        self._faults, self._samp_rate, self._amplitude, self._rng = faults, samp_rate, math.sqrt(power), rng
        self._filter = _Filter(5, faults.filter_hz, samp_rate) if faults.filter_hz else None
        self._before_tilt: np.ndarray | None = None
        if faults.phase_noise_rad:
            impulse = np.zeros(round(4 * samp_rate / faults.phase_noise_hz))
            impulse[0] = 1
            response = _Filter(2, faults.phase_noise_hz, samp_rate)(impulse)
            self._wander_scale = faults.phase_noise_rad / np.linalg.norm(response)
            self._wander = _Filter(2, faults.phase_noise_hz, samp_rate)
            self._wander(rng.standard_normal(len(impulse)))

    def _tilted(self, samples: np.ndarray) -> np.ndarray:
        lag = max(round(_TILT_SECONDS * self._samp_rate), 1)
        depth = self._faults.tilt_db_per_mhz * math.log(10) / 20 / (2e6 * np.pi * lag / self._samp_rate)
        if self._before_tilt is None:
            self._before_tilt = np.zeros((*samples.shape[:-1], 2 * lag), np.complex64)
        joined = np.concatenate([self._before_tilt, samples], axis=-1)
        self._before_tilt = joined[..., -2 * lag :]
        return joined[..., lag:-lag] - 0.5j * depth * (samples - joined[..., : -2 * lag])

    def _converted(self, samples: Signal) -> Signal:
        faults = self._faults
        headroom_db = _DEFAULT_HEADROOM_DB if faults.clip_db is None else faults.clip_db
        limit = self._amplitude * 10 ** (headroom_db / 20)
        parts = samples.view(np.float32).clip(-limit, limit)
        if faults.bits:
            half = 2 ** (int(faults.bits) - 1)
            parts = (np.floor(parts * (half / limit)).clip(-half, half - 1) + 0.5) * (limit / half)
        return parts.astype(np.float32).view(np.complex64)

    def __call__(self, samples: np.ndarray) -> Signal:
        faults = self._faults
        if faults.phase_noise_rad:
            phase = self._wander_scale * self._wander(self._rng.standard_normal(samples.shape[-1]))
            samples = samples * np.exp(1j * phase)
        if self._filter:
            samples = self._filter(samples)
        if faults.tilt_db_per_mhz:
            samples = self._tilted(samples)
        if faults.iq_gain_db or faults.iq_phase_deg:
            turned = samples * np.exp(1j * math.radians(faults.iq_phase_deg))
            samples = samples.real + 1j * 10 ** (faults.iq_gain_db / 20) * turned.imag
        if faults.dc_db is not None:
            samples = samples + self._amplitude * 10 ** (faults.dc_db / 20) * (0.8 + 0.6j)
        spoiled = np.ascontiguousarray(samples, np.complex64)
        return self._converted(spoiled) if faults.bits or faults.clip_db is not None else spoiled
