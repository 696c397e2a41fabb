# SPDX-License-Identifier: GPL-3.0-or-later
"""The families of interferers that the shipped network is trained on, each with random parameters.

They are as the network sees them: four samples a symbol. Time is in the wanted packet's symbols, and
frequency in cycles a symbol. `rate` is the symbol period in microseconds, which is 0.5 for LE 2M.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._ble import modulate
from .contract import OVERSAMPLING, ROW, SYMBOLS, Signal

Rng: TypeAlias = np.random.Generator
Real: TypeAlias = NDArray[np.float64]

TIME = np.arange(ROW) / OVERSAMPLING
FREQUENCY = np.fft.fftfreq(ROW, 1 / OVERSAMPLING)
_FINER = 8  # Signals that are wider than the channel are made at this many times its rate.
_FINE_TIME = np.arange(_FINER * ROW) / (_FINER * OVERSAMPLING)
# IEEE 802.15.4's first chip sequence. The others are its shifts, and those with the odd chips inverted.
_CHIPS = np.array([int(chip) for chip in "11011001110000110101001000101110"])
_CHIP_TABLE = np.array([np.roll(_CHIPS, 4 * (n % 8)) ^ (np.arange(32) & n // 8) for n in range(16)])


def gain(rng: Rng, low_db: float, high_db: float) -> float:
    return float(10 ** (rng.uniform(low_db, high_db) / 20))


def _log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def noise(rng: Rng) -> Signal:
    """Unit power in a bandwidth of the symbol rate."""
    return rng.standard_normal(2 * ROW, np.float32).view(np.complex64) * (OVERSAMPLING / 2) ** 0.5


def wander(corner: float, rng: Rng) -> Real:
    """White noise through a second-order Butterworth low-pass, with unit variance on average."""
    response = (1 + (np.fft.rfftfreq(2 * ROW, 1 / OVERSAMPLING) / corner) ** 4) ** -0.5
    spectrum = np.fft.rfft(rng.standard_normal(2 * ROW)) * response / np.sqrt(np.mean(response**2))
    return np.fft.irfft(spectrum)[:ROW]


def turned(signal: Signal, frequency: float, rng: Rng) -> Signal:
    result: Signal = signal * np.exp(2j * np.pi * (frequency * TIME + rng.random()))
    return result


def filtered(signal: Signal, response: NDArray[np.inexact]) -> Signal:
    return np.fft.ifft(np.fft.fft(signal) * response).astype(np.complex64)


def low_pass(edge: float) -> Real:
    result: Real = np.clip(0.5 + (edge - abs(FREQUENCY)) / (0.3 * edge), 0, 1)
    return result


def random_bits(count: int, spread: bool, rng: Rng) -> NDArray[np.uint8]:
    """With `spread`, in the patterns of LE Coded S=8."""
    bits = rng.integers(0, 2, count, np.uint8)
    if not spread:
        return bits
    return (bits[: count // 4 + 2, None] ^ np.array([0, 0, 1, 1], np.uint8)).ravel()[rng.integers(4) :][
        :count
    ]


def gfsk(bits: NDArray[np.uint8], index: float, rate: float, start: float, bt: float = 0.5) -> Signal:
    """The waveform from `start` of its own symbols on."""
    first = start * OVERSAMPLING / rate
    whole = int(np.ceil(first))
    waveform: Signal = modulate(
        bits, bt=bt, mod_index=index, samples_per_symbol=OVERSAMPLING / rate, delay=whole - first
    )
    return waveform[whole : whole + ROW]


def _through_channel(frequency: Real) -> Signal:
    """What the channel's filter passes of a carrier with that frequency at each of _FINE_TIME."""
    spectrum = np.fft.fft(np.exp(2j * np.pi * _FINE_TIME[1] * np.cumsum(frequency)))
    kept = np.concatenate([spectrum[: ROW // 2], spectrum[-ROW // 2 :]])
    return (np.fft.ifft(kept * low_pass(1.75)) / _FINER).astype(np.complex64)


def _smoothed(values: Real, span: float) -> Real:
    """At _FINE_TIME, through a Gaussian filter with a deviation of `span`."""
    response = np.exp(-2 * (np.pi * span * np.fft.rfftfreq(len(values), _FINE_TIME[1])) ** 2)
    return np.fft.irfft(np.fft.rfft(values) * response)


def _bluetooth(rate: float, rng: Rng) -> Signal:
    """LE 1M mostly; also S=8, Bluetooth BR and LE 2M."""
    kind = rng.choice(4, p=[0.78, 0.06, 0.06, 0.1] if rate == 1 else [0.4, 0.05, 0.05, 0.5])
    rate *= 2 if kind == 3 else 1
    index = rng.uniform(0.28, 0.35) if kind == 2 else rng.uniform(0.46, 0.54)
    return gfsk(random_bits(int(rate * SYMBOLS) + 8, kind == 1, rng), index, rate, 2 + rng.random())


def _fsk(rate: float, rng: Rng) -> Signal:
    """Two or four levels, at any rate, index and shaping. The band's chips favour 0.25, 1 and 2 MBd."""
    baud = rng.choice([0.25, 1, 2], p=[0.2, 0.7, 0.1]) if rng.random() < 0.6 else _log_uniform(rng, 0.04, 2)
    index = _log_uniform(rng, 0.3, 0.8 / min(baud, 1) ** 0.8)
    levels = [-1, 1] if rng.random() < 0.9 else [-1, -1 / 3, 1 / 3, 1]
    symbol = (rate * baud * _FINE_TIME + rng.random()).astype(int)
    steps = rng.choice(levels, symbol[-1] + 1)[symbol] * rate * baud * index / 2
    return _through_channel(_smoothed(steps, 0.1325 / _log_uniform(rng, 0.35, 3) / (rate * baud)))


def _ieee802154(rate: float, rng: Rng) -> Signal:
    """O-QPSK with half-sine pulses at 2 Mchip/s: 802.15.4's sequences, or random chips."""
    count = 2 * SYMBOLS // 32 + 2
    is_standard = rng.random() < 0.7
    chips = _CHIP_TABLE[rng.integers(0, 16, count)].ravel() if is_standard else rng.integers(0, 2, 32 * count)
    time = 2 * rate * TIME + rng.uniform(2, 34)
    i, q = (
        (2 * chips[2 * (t // 2).astype(int) + odd] - 1) * np.sin(np.pi / 2 * (t % 2))
        for odd, t in enumerate((time, time - 1))
    )
    result: Signal = i + 1j * q
    return result


def _linear(rate: float, rng: Rng) -> Signal:
    """BPSK, QPSK, 8-PSK or 16-QAM, with root-raised-cosine pulses."""
    count = max(round(rate * _log_uniform(rng, 0.08, 0.8) * SYMBOLS), 2)
    order = rng.choice([2, 4, 8, 16], p=[0.2, 0.5, 0.15, 0.15])
    points = (
        rng.choice([-3, -1, 1, 3], (count, 2)) @ [1, 1j] / 10**0.5
        if order == 16
        else np.exp(2j * np.pi * rng.integers(0, order, count) / order)
    )
    roll_off, bins = rng.uniform(0.2, 0.6), np.rint(FREQUENCY * SYMBOLS).astype(int)
    pulse = np.cos(np.pi / 2 * np.clip(0.5 + (abs(bins) / count - 0.5) / roll_off, 0, 1))
    signal = np.fft.ifft(np.fft.fft(points)[bins % count] * pulse) * ROW / count
    return np.roll(signal, rng.integers(ROW)).astype(np.complex64)


def _carrier(rate: float, rng: Rng) -> Signal:
    """Steady, drifting as an oven's does, swept, or with analogue FM."""
    time, frequency = rate * TIME, np.full(ROW, rng.uniform(-0.6, 0.6))
    kind = rng.random()
    if kind < 0.45:
        frequency += rng.choice([-1, 1]) * _log_uniform(rng, 1e-5, 2e-2) * (time - time.mean())
    elif kind < 0.6:
        period = _log_uniform(rng, 10, 300)
        frequency += rng.uniform(-2, 2) * ((time / period + rng.random()) % 1 - 0.5)
    else:
        frequency += _log_uniform(rng, 0.02, 0.5) * wander(rate * _log_uniform(rng, 0.005, 0.3), rng)
    signal: Signal = np.exp(2j * np.pi * rate * np.cumsum(frequency) / OVERSAMPLING)
    return signal


def _video(rate: float, rng: Rng) -> Signal:
    """The part of an analogue FM video signal that falls into the channel. Levels are in volts."""
    time = rate * _FINE_TIME + rng.uniform(0, 64)
    line = time % rng.choice([63.556, 64])
    edges = np.sort(rng.uniform(9, 64, rng.integers(2, 24)))
    area = np.searchsorted(edges, line)
    light = np.clip(rng.uniform(0.1, 0.6) + _log_uniform(rng, 0.03, 0.3) * rng.normal(size=24), 0.05, 0.7)
    picture = light[area] if rng.random() < 0.5 else np.interp(line, edges, light[: len(edges)])
    picture += _log_uniform(rng, 0.005, 0.15) * _smoothed(
        rng.normal(0, 4, len(time)), _log_uniform(rng, 0.1, 1)
    )
    subcarrier = 2 * np.pi * rng.choice([3.5795, 4.4336]) * time
    picture += _log_uniform(rng, 0.005, 0.2) * rng.random(24)[area] * np.sin(subcarrier + area)
    blanking = -0.29 * (line < 4.7) + 0.14 * np.sin(subcarrier) * (abs(line - 6.6) < 1.3)
    volts = _smoothed(np.where((line > 9.4) & (line < 62), picture, blanking), 0.04 / rate)
    emphasised = volts + rng.uniform(0, 2) * (rng.random() < 0.5) * (volts - _smoothed(volts, 0.3 / rate))
    sound = rng.uniform(0, 0.8) * np.sin(2 * np.pi * rng.choice([6, 6.5]) * time)
    tuned = volts[rng.integers(len(volts))] if rng.random() < 0.7 else rng.uniform(-0.29, 0.1)
    frequency = _log_uniform(rng, 1.5, 10) * (emphasised - tuned) + sound + rng.normal(0, 0.4)
    signal = _through_channel(rate * frequency)
    result: Signal = signal / np.sqrt(np.mean(abs(signal) ** 2) + 0.02) * gain(rng, -5, 0)
    return result


def _wifi(rate: float, rng: Rng) -> Signal:
    """In 4 MHz of it, OFDM is Gaussian noise that comes in bursts."""
    begin = rng.uniform(-10, SYMBOLS - 10)
    result: Signal = noise(rng) * (abs(TIME - begin) < rng.uniform(3, 25) / rate) * gain(rng, 0, 8)
    return result


FAMILIES: dict[Callable[[float, Rng], Signal], float] = {
    _bluetooth: 0.48,
    _fsk: 0.24,
    _ieee802154: 0.07,
    _linear: 0.1,
    _carrier: 0.03,
    _video: 0.07,
    _wifi: 0.01,
}


def _with_faults(signal: Signal, rng: Rng) -> Signal:
    """A real transmitter's envelope is not constant: it has a filter, an image, leakage and noise."""
    if rng.random() < 0.6:
        slope = np.exp(rng.normal(0, 0.08) * FREQUENCY + 1j * rng.normal(0, 0.2) * FREQUENCY**2)
        signal = filtered(signal, low_pass(rng.uniform(0.7, 1.8)) * slope)
    leak = turned(signal.conj(), 0, rng) * gain(rng, -45, -22) + gain(rng, -42, -21) * abs(signal)
    hiss = filtered(noise(rng), low_pass(1)) * gain(rng, -45, -27) * abs(signal)
    result: Signal = signal + turned(leak, rng.normal(0, 0.15) * rng.integers(2), rng) + hiss
    return result


def _in_bursts(signal: Signal, rng: Rng) -> Signal:
    """It starts, stops, or pauses and comes back. Its power ramps, and its carrier may have to settle."""
    stop, kind = rng.uniform(0, SYMBOLS), rng.random()
    start = stop if kind < 0.15 else stop + _log_uniform(rng, 0.1, 40)
    rise, fall = (_log_uniform(rng, 0.1, 4) for _ in range(2))
    since = np.maximum(TIME - start, 0)
    settling = rng.normal(0, 0.6) * (rng.random() < 0.6) * np.exp(-since / _log_uniform(rng, 0.5, 10))
    later = turned(np.roll(signal, rng.integers(ROW)), 0, rng) * np.minimum(since / rise, 1)
    later *= np.exp(2j * np.pi * np.cumsum(settling) / OVERSAMPLING)
    earlier = signal * np.clip((stop - TIME) / fall, 0, 1)
    result: Signal = later if kind < 0.15 else earlier if kind < 0.25 else earlier + later
    return result


def interferer(rate: float, rng: Rng) -> Signal:
    """One of any family, at about unit power while it is on."""
    signal = list(FAMILIES)[rng.choice(len(FAMILIES), p=list(FAMILIES.values()))](rate, rng)
    if rng.random() < 0.08:
        signal = signal + turned(np.roll(signal, rng.integers(1, 4)), 0, rng) * gain(rng, -20, -6)
    if rng.random() < 0.45:
        signal = _in_bursts(signal, rng)
    if rng.random() < 0.4:
        signal = _with_faults(signal, rng)
    kind = rng.random()
    offset = rng.normal(0, 0.09 if kind < 0.65 else 0.2) if kind < 0.9 else rng.uniform(-1.2, 1.2)
    return turned(signal, rate * offset, rng)
