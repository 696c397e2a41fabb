# SPDX-License-Identifier: GPL-3.0-or-later
"""Training examples for the Bluetooth network: known symbols under simulated or recorded air.

Everything here is as the network sees it: four samples a symbol, with the wanted signal at unit amplitude and
at zero frequency but for the errors of synchronisation. Frequencies are in cycles a symbol.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._ble import modulate

OVERSAMPLING = 4
KIND, SHAPES = "ble_symbols", {"features": 2, "samples_per_symbol": OVERSAMPLING}
SYMBOLS = 128
_SAMPLES = OVERSAMPLING * SYMBOLS
_TIME = np.arange(_SAMPLES) / OVERSAMPLING
_FREQUENCY = np.fft.fftfreq(_SAMPLES, 1 / OVERSAMPLING)
_LEAD = 4  # Symbols that are modulated and dropped, so that no example begins as a packet does.
# IEEE 802.15.4's first chip sequence. The others are its shifts, and those with the odd chips inverted.
_CHIPS = np.array([int(chip) for chip in "11011001110000110101001000101110"])
_CHIP_TABLE = np.array([np.roll(_CHIPS, 4 * (n % 8)) ^ (np.arange(32) & n // 8) for n in range(16)])

Signal: TypeAlias = NDArray[np.complex64]
Rng: TypeAlias = np.random.Generator


class Example(NamedTuple):
    """One example, or a batch with one more leading axis."""

    samples: Signal
    """[4 * symbols]"""
    bits: NDArray[np.uint8]
    """[symbols]"""
    phases: NDArray[np.float32]
    """[symbols]: radians at each symbol's end, as they would be without the Gaussian filter."""


def batch_of(examples: Sequence[Example]) -> Example:
    samples, bits, phases = map(np.stack, zip(*examples, strict=True))
    return Example(samples.astype(np.complex64), bits, phases.astype(np.float32))


def gain(rng: Rng, low_db: float, high_db: float) -> float:
    return float(10 ** (rng.uniform(low_db, high_db) / 20))


def noise(rng: Rng) -> Signal:
    """Unit power in a bandwidth of the symbol rate."""
    return rng.standard_normal(2 * _SAMPLES, np.float32).view(np.complex64) * (OVERSAMPLING / 2) ** 0.5


def turned(signal: Signal, frequency: float, rng: Rng) -> Signal:
    result: Signal = signal * np.exp(2j * np.pi * (frequency * _TIME + rng.random()))
    return result


def _bits(count: int, spread: bool, rng: Rng) -> NDArray[np.uint8]:
    bits = rng.integers(0, 2, count, np.uint8)
    return (
        (bits[: count // 4 + 2, None] ^ np.array([0, 0, 1, 1], np.uint8)).ravel()[rng.integers(4) :][:count]
        if spread
        else bits
    )


def _fsk(bits: NDArray[np.uint8], index: float, rate: float, start: float, bt: float = 0.5) -> Signal:
    """The waveform from `start` of its own symbols on."""
    first = start * OVERSAMPLING / rate
    whole = int(np.ceil(first))
    waveform: Signal = modulate(
        bits, bt=bt, mod_index=index, samples_per_symbol=OVERSAMPLING / rate, delay=whole - first
    )
    return waveform[whole : whole + _SAMPLES]


def wanted_signal(rng: Rng) -> Example:
    """Random symbols from a typical or a dirty transmitter, imperfectly synchronised, some with echoes."""
    dirty = rng.random() < 0.25
    index = rng.uniform(0.45, 0.55) if dirty else rng.uniform(0.475, 0.525)
    bits = _bits(SYMBOLS + 2 * _LEAD, rng.random() < 0.1, rng)
    late = rng.normal(0, 0.07)
    samples = _fsk(bits, index, 1, _LEAD + late, rng.uniform(0.45, 0.6))
    if rng.random() < 0.12:
        echo = _fsk(bits, index, 1, _LEAD + late - rng.uniform(0.1, 1.2))
        echo = turned(echo, 0, rng) * gain(rng, -18, -5)
        # Synchronisation finds the amplitude and the phase of the sum.
        samples = (samples + echo) / (1 + np.vdot(samples, echo) / _SAMPLES)
    start, wobble_start = rng.uniform(0, 2 * np.pi, 2)
    offset = rng.normal(0, 0.004) + dirty * rng.normal(0, 0.01)
    time = np.arange(_SAMPLES + 1) / OVERSAMPLING
    # The test suite's 50 kHz of wobble at 1250 Hz is 40 radians.
    carrier = (
        start + 2 * np.pi * offset * time + dirty * 40 * np.sin(wobble_start + 2 * np.pi * 1.25e-3 * time)
    )
    kept = slice(_LEAD, _LEAD + SYMBOLS)
    phases = np.pi * index * np.cumsum(2.0 * bits - 1)[kept] + carrier[OVERSAMPLING::OVERSAMPLING]
    return Example(samples * np.exp(1j * carrier[:-1]), bits[kept], phases)


def _gfsk(rate: float, rng: Rng) -> Signal:
    """LE 1M mostly; also S=8, Bluetooth BR and LE 2M."""
    kind = rng.choice(4, p=[0.76, 0.06, 0.08, 0.1] if rate == 1 else [0.4, 0.05, 0.05, 0.5])
    rate *= 2 if kind == 3 else 1
    index = rng.uniform(0.28, 0.35) if kind == 2 else rng.uniform(0.46, 0.54)
    return _fsk(_bits(int(rate * SYMBOLS) + 2 * _LEAD, kind == 1, rng), index, rate, 2 + rng.random())


def _ieee802154(rate: float, rng: Rng) -> Signal:
    """O-QPSK with half-sine pulses at 2 Mchip/s: 802.15.4's sequences, or random chips."""
    count = 2 * SYMBOLS // 32 + 2
    chips = (
        _CHIP_TABLE[rng.integers(0, 16, count)].ravel()
        if rng.random() < 0.7
        else _bits(32 * count, False, rng)
    )
    time = 2 * rate * _TIME + rng.uniform(2, 34)
    i, q = (
        (2 * chips[2 * (t // 2).astype(int) + odd] - 1) * np.sin(np.pi / 2 * (t % 2))
        for odd, t in enumerate((time, time - 1))
    )
    result: Signal = i + 1j * q
    return result


def _tone(rate: float, rng: Rng) -> Signal:
    return turned(np.ones(_SAMPLES, np.complex64), rate * rng.uniform(-0.5, 0.5), rng)


def _wifi(rate: float, rng: Rng) -> Signal:
    """In 4 MHz of it, OFDM is Gaussian noise that comes in bursts."""
    begin = rng.uniform(-10, SYMBOLS - 10)
    result: Signal = noise(rng) * (abs(_TIME - begin) < rng.uniform(3, 25) / rate) * gain(rng, 0, 8)
    return result


_INTERFERERS: dict[Callable[[float, Rng], Signal], float] = {
    _gfsk: 0.55,
    _ieee802154: 0.34,
    _tone: 0.05,
    _wifi: 0.06,
}


def _interferer(rate: float, rng: Rng) -> Signal:
    signal = list(_INTERFERERS)[rng.choice(len(_INTERFERERS), p=list(_INTERFERERS.values()))](rate, rng)
    if rng.random() < 0.08:
        signal = signal + turned(np.roll(signal, rng.integers(1, 4)), 0, rng) * gain(rng, -20, -6)
    if rng.random() < 0.2:
        signal = signal * ((rng.uniform(0, SYMBOLS) < _TIME) ^ (rng.random() < 0.5))
    offset = rng.normal(0, 0.09) if rng.random() < 0.85 else rng.uniform(-1.2, 1.2)
    return turned(signal, rate * offset, rng)


def _received(samples: Signal, is_2m: bool, rng: Rng) -> Signal:
    """Through a radio that may clip, the channel's filter, and an amplitude estimate that is a little off."""
    if rng.random() < 0.06:
        limit = np.sqrt(np.mean(abs(samples) ** 2)) * rng.uniform(0.6, 1.4)
        samples = np.clip(samples.real, -limit, limit) + 1j * np.clip(samples.imag, -limit, limit)
    if is_2m or rng.random() < 0.35:
        edge = rng.uniform(0.7, 1.0) if is_2m else rng.uniform(1.0, 1.8)
        response = np.clip(0.5 + (edge - abs(_FREQUENCY)) / (0.3 * edge), 0, 1)
        samples = np.fft.ifft(np.fft.fft(samples) * response).astype(np.complex64)
    return samples * float(np.exp(rng.normal(0, 0.12)))


def general_example(rng: Rng, wanted: Example | None = None) -> Example:
    """One example of the general mix, on which the shipped model is trained."""
    wanted = wanted or wanted_signal(rng)
    is_2m = rng.random() < 0.1
    rate = 0.5 if is_2m else 1.0
    kind = rng.random()
    if kind < 0.05:
        air = noise(rng) * gain(rng, -14, 3)
    else:
        # Where the uncoded PHYs can be decoded, and then where LE Coded can.
        floor = gain(rng, -30, -15) if kind < 0.6 else gain(rng, -15, -4)
        strength = gain(rng, -3, 8) if rng.random() < 0.8 else gain(rng, -10, 22)
        air = noise(rng) * floor + _interferer(rate, rng) * strength
        if rng.random() < 0.06:
            air += _interferer(rate, rng) * gain(rng, -14, 0)
    return wanted._replace(samples=_received(wanted.samples + air, is_2m, rng))
