# SPDX-License-Identifier: GPL-3.0-or-later
"""Other systems' signals, at unit power around their own carriers. They carry random data."""

import numpy as np
from scipy import signal

from ..._ble import modulate
from .air import Signal

WIFI_RATE = 40e6  # Twice a channel's width, which leaves room for its skirts.
_OFDM_SIZE, _OFDM_PREFIX = 128, 32
_SUBCARRIERS = np.r_[-26:0, 1:27]
_BARKER = np.array([1, -1, 1, 1, -1, 1, 1, 1, -1, -1, -1])
_CLASSIC_HEADER_BITS = 126


def _unit_power(samples: np.ndarray) -> Signal:
    return (samples / np.sqrt(np.mean(np.abs(samples) ** 2))).astype(np.complex64)


def ofdm_frame(seconds: float, rng: np.random.Generator) -> Signal:
    """802.11g at WIFI_RATE: 8 microseconds on every fourth subcarrier, then 16-QAM on all 52."""
    count = round(seconds / 4e-6)
    points = rng.choice([-3, -1, 1, 3], (count, 2 * len(_SUBCARRIERS))).astype(float).view(complex)
    points[:2] = np.where(_SUBCARRIERS % 4, 0, np.sqrt(10 * 52 / 12) * np.exp(1j * np.angle(points[0])))
    spectra = np.zeros((count, _OFDM_SIZE), complex)
    spectra[:, _SUBCARRIERS] = points
    symbols = np.fft.ifft(spectra)
    frame = np.hstack([symbols[:, -_OFDM_PREFIX:], symbols])
    # The standard's transition of 100 ns from one symbol to the next.
    rise = np.sin(np.pi / 2 * (np.arange(4) + 0.5) / 4) ** 2
    frame[1:, :4] = rise * frame[1:, :4] + (1 - rise) * symbols[:-1, :4]
    return _unit_power(frame.ravel())


def barker_frame(seconds: float, rng: np.random.Generator) -> Signal:
    """802.11b at 1 Mbit/s, as beacons are sent, at WIFI_RATE."""
    chips = np.outer(rng.choice([-1.0, 1.0], round(seconds * 1e6)), _BARKER).ravel()
    held = chips[np.arange(round(seconds * WIFI_RATE)) * 11 // 40]
    return _unit_power(np.convolve(held, signal.firwin(25, 9e6, fs=WIFI_RATE), "same"))


def edr_packet(seconds: float, samples_per_symbol: int, rng: np.random.Generator) -> Signal:
    """Bluetooth Classic at 2 Mbit/s: a GFSK header, then pi/4-DQPSK with a roll-off of 0.4."""
    header = modulate(rng.integers(0, 2, _CLASSIC_HEADER_BITS, np.uint8), 0.5, 0.32, samples_per_symbol)
    turns = rng.choice([-3, -1, 1, 3], round(seconds * 1e6) - _CLASSIC_HEADER_BITS)
    from_centre = np.abs(np.fft.fftfreq(8 * samples_per_symbol, 1 / samples_per_symbol))
    pulse = np.fft.fftshift(np.fft.ifft(np.cos(np.pi / 2 * np.clip((from_centre - 0.3) / 0.4, 0, 1))).real)
    payload = signal.upfirdn(pulse, np.exp(0.25j * np.pi * np.cumsum(turns)), samples_per_symbol)
    return np.concatenate([header, _unit_power(payload)])
