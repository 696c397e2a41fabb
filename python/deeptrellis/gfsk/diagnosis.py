# SPDX-License-Identifier: GPL-3.0-or-later
"""Looks at a recording without the demodulator's assumptions, to say why it finds nothing."""

import numpy as np
from scipy import ndimage
from scipy.signal import firwin, oaconvolve, welch

from .. import _gfsk
from .arguments import settings
from .reception import Signal

FOUR_LEVELS = f"{_gfsk.FOUR_LEVELS[0].upper()}{_gfsk.FOUR_LEVELS[1:]}."
_SHORTEST, _EXCERPT, _MOST_SAMPLES = 56, 1024, 1 << 19  # The first two in symbols.


class Diagnosis:
    """Keeps the loudest stretch, and of FM audio the quietest, since a signal quietens a discriminator."""

    def __init__(self, signal: Signal) -> None:
        self._signal, self._samples = signal, 0
        self._size = int(np.clip(_EXCERPT * signal.samples_per_symbol, 8192, _MOST_SAMPLES))
        self._held = np.zeros(0, np.float32)
        self._kept: list[tuple[float, np.ndarray]] = []

    def push(self, samples: np.ndarray) -> None:
        self._samples += len(samples)
        self._held = np.concatenate([self._held, samples])
        while len(self._held) >= self._size:
            self._keep(self._held[: self._size])
            self._held = self._held[self._size :]

    def _keep(self, excerpt: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            excerpt = np.where(abs(excerpt) < 1e12, excerpt, 0)
        if (excerpt != excerpt[:1]).any():
            excerpt = excerpt - excerpt.mean()
            ranked = sorted(
                [*self._kept, (float(np.vdot(excerpt, excerpt).real) / len(excerpt), excerpt)],
                key=lambda kept: kept[0],
            )
            self._kept = [ranked[-1], ranked[0]][: 1 + self._signal.is_fm_audio]

    def _excerpts(self) -> list[np.ndarray]:
        if len(self._held) > (self._size / 4 if self._kept else 0):
            self._keep(self._held)
        self._held = self._held[:0]
        return [
            excerpt.astype(np.result_type(excerpt, float)) for _, excerpt in self._kept if len(excerpt) >= 64
        ]

    def doubt(self, carrier: float) -> str | None:
        """FSK at another symbol rate can hold a lock at that carrier, and even seem to have four levels."""
        signal = self._signal
        return next(
            filter(
                None, (_other_rate(_frequencies(each, signal, carrier), signal) for each in self._excerpts())
            ),
            None,
        )

    def cause(self) -> str:
        """Why there was no lock."""
        signal, excerpts = self._signal, self._excerpts()
        if (symbols := self._samples / signal.samples_per_symbol) < _SHORTEST:
            return f"The recording is too short: it holds {symbols:.0f} symbols, and {_SHORTEST} are needed."
        if not excerpts:
            return "The recording is silent: its samples do not change."
        if signal.is_fm_audio:
            return next(filter(None, (_other_signal(each, signal) for each in excerpts)), None) or (
                "The audio holds only noise, or no data at this symbol rate. If it holds two tones (AFSK), "
                "give --carrier in place of --fm-audio."
            )
        found = _strongest(excerpts[0], signal)
        if found is None:
            return "The spectrum is flat: there is only noise, or the signal is too weak."
        centre, reach = found
        if not reach:
            return f"The strongest signal is a bare carrier at {centre:.0f} Hz, with no modulation."
        causes = [_other_signal(_frequencies(excerpts[0], signal, centre, reach), signal)]
        if abs(centre - signal.carrier) > signal.max_carrier_offset * signal.symbol_rate:
            causes.append(f"The strongest signal is beyond the carrier's search: try --carrier {centre:.0f}.")
        return " ".join(filter(None, causes)) or (
            f"There is power around {centre:.0f} Hz, but it is noise, too weak, or not this FSK: "
            "check --symbol-rate, --mod-index and --format."
        )


def _strongest(samples: np.ndarray, signal: Signal) -> tuple[float, float] | None:
    """The strongest signal's centre, and how far it reaches to either side, which is 0 for one tone."""
    size = min(int(32 * signal.samples_per_symbol), len(samples) // 4)
    hertz, power = welch(
        samples, signal.samp_rate, nperseg=size, detrend=False, return_onesided=signal.is_audio
    )
    hertz, power = (np.take(values, np.argsort(hertz)) for values in (hertz, power))
    width = int(
        np.clip(
            (abs(signal.mod_index) + 1) * signal.symbol_rate * size / signal.samp_rate, 3, len(power) // 2
        )
    )
    floor, band = np.quantile(power, 0.3), ndimage.uniform_filter1d(power, width)
    spread = np.sqrt(size / len(samples))
    if (
        band.max() < (1 + spread + 6 * spread / np.sqrt(width)) * floor
        and power.max() < (1 + 14 * spread) * floor
    ):
        return None
    near = abs(hertz - hertz[band.argmax()]) <= (abs(signal.mod_index) + 5) * signal.symbol_rate
    excess = np.maximum(power - (1 + 2 * spread) * floor, 0) * near + 1e-300
    peak = excess.argmax()
    if excess[max(peak - 2, 0) : peak + 3].sum() > 0.9 * excess.sum():
        return float(hertz[peak]), 0
    low, high = np.interp([0.05, 0.95], np.cumsum(excess) / excess.sum(), hertz)
    return float(low + high) / 2, float(high - low) / 2


def _frequencies(samples: np.ndarray, signal: Signal, centre: float, reach: float = 0) -> np.ndarray:
    """What a discriminator gives, in symbol rates."""
    if signal.is_fm_audio:
        return samples
    period = signal.samples_per_symbol
    samples = samples * np.exp(-2j * np.pi * centre / signal.samp_rate * np.arange(len(samples)))
    cutoff = min(
        max(abs(signal.mod_index), reach / signal.symbol_rate) + 1.5,
        centre / signal.symbol_rate if signal.is_audio else np.inf,
    )
    if 0 < cutoff < period / 2:
        samples = oaconvolve(samples, firwin(int(6 * period) | 1, cutoff, fs=period), "same")
    return np.asarray(np.angle(samples[1:] * samples[:-1].conj()) * period / (2 * np.pi))


def _other_rate(frequencies: np.ndarray, signal: Signal) -> str | None:
    """The energy of a waveform's changes has a line at the symbol rate, and weaker ones at its multiples."""
    smooth = ndimage.gaussian_filter1d(frequencies, max(signal.samples_per_symbol / 10, 0.5), order=1)
    energy = np.minimum(smooth**2, 5 * np.median(abs(smooth)) ** 2 + np.quantile(smooth**2, 0.9))
    power = abs(np.fft.rfft((energy - energy.mean()) * np.hanning(len(energy)))) ** 2
    rates = np.fft.rfftfreq(len(energy), 1 / signal.samples_per_symbol)
    power, rates = power[rates < 9], rates[rates < 9]
    # Noise's bins exceed 30 times their median less than once in a million.
    lines = power / (ndimage.median_filter(power, 65) + 1e-9 * power.max() + 1e-300) * (rates > 0.1)
    tolerance = 0.045 if signal.is_audio else 0.012
    if lines.max(initial=0) < 30 or lines[abs(rates - 1) < tolerance].max(initial=0) > 15:
        return None
    rate = rates[np.argmax(power * (lines >= 30))] * signal.symbol_rate
    return f"The symbol rate seems to be {rate:.0f} Bd, not {signal.symbol_rate:g}: check --symbol-rate."


def _other_signal(frequencies: np.ndarray, signal: Signal) -> str | None:
    """What the detector for FM audio, which needs neither carrier nor index, makes of them."""
    if rate := _other_rate(frequencies, signal):
        return rate
    period = signal.samples_per_symbol
    if signal.is_fm_audio or not 2 <= period <= 8192:
        return None
    stream = _gfsk.Stream(settings(period, 0.5, 0.5, 0, None, fm_audio=True), measurements=True)
    stream.push(frequencies)
    stream.finish()
    if stream.four_level_symbols:
        return FOUR_LEVELS
    found = stream.take_measurements()
    centres = found["sample"][found["lock"] > 0] + period / 2
    if len(centres) < _SHORTEST:
        return None
    levels = np.interp(
        centres, np.arange(len(frequencies)), ndimage.uniform_filter1d(frequencies, round(period / 2))
    )
    index = float(np.ptp(np.quantile(levels, [0.2, 0.8])))
    if 0.8 < index / abs(signal.mod_index) < 1.25:
        return None
    return f"The modulation index seems to be {index:.2g}, not {abs(signal.mod_index):g}: check --mod-index."
