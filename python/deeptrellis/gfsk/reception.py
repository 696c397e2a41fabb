# SPDX-License-Identifier: GPL-3.0-or-later
"""Demodulates a recording a piece at a time, in hertz and seconds, and keeps a tally."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _gfsk
from .arguments import settings
from .model import ModelSource

_MEASUREMENTS = ("carrier", "mod_index", "bt", "snr_db", "phase_walk", "clock_ppm")
_MOST_SAMPLES_PER_SYMBOL = 256  # More IQ than this is thinned out first, which is quicker.


@dataclass(frozen=True)
class Signal:
    """What the user says of a recording. Rates and the carrier are in hertz."""

    samp_rate: float
    symbol_rate: float
    carrier: float
    is_audio: bool
    mod_index: float
    bt: float
    max_carrier_offset: float

    @property
    def is_fm_audio(self) -> bool:
        return self.is_audio and not self.carrier

    @property
    def samples_per_symbol(self) -> float:
        return self.samp_rate / self.symbol_rate


class Record(NamedTuple):
    """A burst with its soft bits, or a lock without them."""

    fields: dict[str, Any]
    soft: np.ndarray | None = None


class _Decimator:
    """Keeps one sample in `factor` around `carrier`. Output n lies at input n times the factor."""

    def __init__(self, factor: int, samp_rate: float, carrier: float) -> None:
        from ..io.baseband import Downconverter

        self._factor = factor
        self._mixer = Downconverter(samp_rate, carrier, is_real=False) if carrier else None
        lags = np.arange(-3 * factor, 3 * factor).reshape(6, factor) / factor
        self._taps = (np.sinc(lags) * np.cos(np.pi * lags / 6) ** 2 / factor).astype(np.complex64)
        self._held = np.zeros(3 * factor, np.complex64)

    def push(self, samples: np.ndarray) -> np.ndarray:
        held = np.concatenate([self._held, self._mixer.push(samples) if self._mixer else samples])
        rows = held[: len(held) // self._factor * self._factor].reshape(-1, self._factor)
        count = max(len(rows) - len(self._taps) + 1, 0)
        self._held = held[count * self._factor :]
        with np.errstate(all="ignore"):
            return np.sum([rows[row : row + count] @ taps for row, taps in enumerate(self._taps)], axis=0)


class _Sums:
    """Of the measurements of some locked symbols."""

    def __init__(self) -> None:
        self.symbols, self._sums = 0, np.zeros(len(_MEASUREMENTS))

    def add(self, columns: dict[str, np.ndarray], part: slice) -> None:
        self.symbols += part.stop - part.start
        self._sums += [columns[key][part].sum() for key in _MEASUREMENTS]

    def means(self) -> dict[str, float]:
        return dict(zip(_MEASUREMENTS, (self._sums / self.symbols).tolist(), strict=True))


class Reception:
    """Gives soft bits, and a record of each burst, or without a sync word of each lock."""

    def __init__(
        self, signal: Signal, model: ModelSource, sync_word: list[int] | None, max_bits: int
    ) -> None:
        self.signal, self.locked = signal, _Sums()
        self.samples = self.symbols = self.locks = self.bursts = self.inverted_bursts = 0
        self._cuts_bursts, self._factor, self._decimator = sync_word is not None, 1, None
        carrier = signal.carrier / signal.symbol_rate
        if not signal.is_audio and signal.samples_per_symbol > _MOST_SAMPLES_PER_SYMBOL:
            self._factor = math.ceil(2 * signal.samples_per_symbol / _MOST_SAMPLES_PER_SYMBOL)
            # A near carrier is left where it is, so that the demodulator still finds the DC offset at zero.
            is_far = abs(carrier) > 16
            self._decimator = _Decimator(self._factor, signal.samp_rate, signal.carrier * is_far)
            carrier *= not is_far
        chosen = settings(
            signal.samples_per_symbol / self._factor,
            signal.bt,
            signal.mod_index,
            signal.max_carrier_offset,
            model,
            audio_carrier=carrier if signal.is_audio and carrier else None,
            fm_audio=signal.is_fm_audio,
            iq_carrier=carrier,
        )
        self._index = chosen.mod_index
        self._stream = _gfsk.Stream(chosen, soft=True, measurements=True)
        if sync_word is not None:
            self._stream.cut_bursts(sync_word, max_bits, either_polarity=True)
        self._lock, self._lock_start, self._lock_sums = 0, (0, 0.0), _Sums()

    @property
    def four_level_symbols(self) -> int:
        return int(self._stream.four_level_symbols)

    def push(self, samples: np.ndarray) -> tuple[np.ndarray, list[Record]]:
        self.samples += len(samples)
        self._stream.push(self._decimator.push(samples) if self._decimator else samples)
        return self._take()

    def finish(self) -> tuple[np.ndarray, list[Record]]:
        self._stream.finish()
        soft, records = self._take()
        return soft, records + self._end_lock()

    def carrier_hz(self, offset: float) -> float:
        return self.signal.carrier + offset * self.signal.symbol_rate

    def _fields(self, sample: float, fields: dict[str, Any]) -> dict[str, Any]:
        sample *= self._factor
        place = {"sample": sample, "seconds": sample / self.signal.samp_rate}
        return {**place, "carrier_hz": self.carrier_hz(fields["carrier"]), **fields}

    def _end_lock(self) -> list[Record]:
        sums, self._lock_sums = self._lock_sums, _Sums()
        if not sums.symbols or self._cuts_bursts:
            return []
        first, sample = self._lock_start
        return [Record(self._fields(sample, {**sums.means(), "first_bit": first, "bits": sums.symbols}))]

    def _take(self) -> tuple[np.ndarray, list[Record]]:
        soft, columns, records = self._stream.take_soft(), self._stream.take_measurements(), []
        edges = np.flatnonzero(np.diff(columns["lock"], prepend=-1, append=-1)).tolist()
        for part in map(slice, edges, edges[1:]):
            if (lock := columns["lock"][part.start]) != self._lock:
                records += self._end_lock()
                self._lock, self.locks = lock, self.locks + bool(lock)
                self._lock_start = self.symbols + part.start, float(columns["sample"][part.start])
            if lock:
                self._lock_sums.add(columns, part)
                self.locked.add(columns, part)
        self.symbols += len(soft)
        for burst in self._stream.take_bursts():
            if burst["mod_index"] * self._index < 0 and not self.signal.is_fm_audio:
                self.inverted_bursts += 1
                continue
            self.bursts += 1
            bits = burst.pop("soft")
            fields = self._fields(burst.pop("sample"), burst)
            records.append(
                Record({**fields, "bits": len(bits), "hex": np.packbits(bits > 0).tobytes().hex()}, bits)
            )
        return soft, records
