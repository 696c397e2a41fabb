# SPDX-License-Identifier: GPL-3.0-or-later
"""The demodulator as NumPy functions."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _gfsk
from .arguments import Bits, bit_list, sample_vector, settings
from .model import ModelSource


@dataclass(frozen=True, eq=False)
class Symbols:
    """Demodulated symbols and the measurements at each. Every attribute is an array [symbols].

    Attributes:
        soft: ln P(1)/P(0), where 1 is the higher frequency.
        lock: The number of the lock, rising from 1. It is 0 without a lock, where measurements mean nothing.
        sample: Where the symbol begins in the input, in samples.
        carrier: The carrier's offset in symbol rates.
        mod_index: The measured modulation index, which is negative where 1 is the lower frequency.
        bt: The measured BT. It reads 2 for plain FSK.
        snr_db: Es/N0 in dB. The transmitter's own faults count as noise.
        phase_walk: How fast the phase is taken to wander, in radians per root of a symbol. Up to 0.2 the
            detection is coherent, and at pi it is noncoherent.
        clock_ppm: How far the symbol rate is above the nominal one, in parts per million.
    """

    soft: NDArray[np.float32]
    lock: NDArray[np.uint32]
    sample: NDArray[np.float64]
    carrier: NDArray[np.float64]
    mod_index: NDArray[np.float64]
    bt: NDArray[np.float64]
    snr_db: NDArray[np.float64]
    phase_walk: NDArray[np.float64]
    clock_ppm: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Burst:
    """What followed one sync word. Measurements are means over the burst.

    Attributes:
        soft: ln P(1)/P(0) from the first symbol after the sync word, as [bits].
        sample: Where that symbol begins in the input, in samples.
        sync_errors: How many bits of the sync word were received wrongly.
        carrier: The carrier's offset in symbol rates.
        mod_index: The measured modulation index, which is negative where 1 is the lower frequency.
        bt: The measured BT. It reads 2 for plain FSK.
        snr_db: Es/N0 in dB. The transmitter's own faults count as noise.
        phase_walk: How fast the phase is taken to wander, in radians per root of a symbol. Up to 0.2 the
            detection is coherent, and at pi it is noncoherent.
        clock_ppm: How far the symbol rate is above the nominal one, in parts per million.
    """

    soft: NDArray[np.float32] = field(repr=False)
    sample: float
    sync_errors: int
    carrier: float
    mod_index: float
    bt: float
    snr_db: float
    phase_walk: float
    clock_ppm: float


def _run(stream: Any, samples: ArrayLike, chosen: Any) -> Any:
    stream.push(sample_vector(samples, chosen.is_audio))
    stream.finish()
    if stream.four_level_symbols:
        warnings.warn(_gfsk.FOUR_LEVELS, RuntimeWarning, stacklevel=3)
    return stream


def demodulate_gfsk(
    samples: ArrayLike,
    samples_per_symbol: float,
    *,
    bt: float = 0.5,
    mod_index: float = 0.5,
    max_carrier_offset: float = 0.25,
    model: ModelSource = None,
    audio_carrier: float | None = None,
    fm_audio: bool = False,
) -> NDArray[np.float32]:
    """Demodulate GFSK, FSK or MSK to soft bits, with timing and carrier recovery.

    Args:
        samples: Complex baseband or real audio at any level, as [n].
        samples_per_symbol: The nominal number, 1 to 1024. It need not be whole, and may be 1 % off.
        bt: The Gaussian filter's bandwidth times the symbol time, 0.15 to 1000. Use 1000 for plain FSK.
        mod_index: The distance between the tones in symbol rates, 0.1 to 8. It may be 20 % off.
            If it is negative, 1 is the lower frequency.
        max_carrier_offset: How far to search either way, 0 to 2 symbol rates.
        model: A `gfsk.Model` or its file, which then replaces `bt` and `mod_index`.
        audio_carrier: For real audio with two tones (AFSK, or FSK from an SSB receiver): the frequency half
            way between them, in symbol rates.
        fm_audio: Whether the samples are an FM discriminator's output. With `audio_carrier` it is ignored.

    Returns:
        ln P(1)/P(0) as [symbols], where 1 is the higher frequency. It is within 0.25 where there is no lock.
    """
    chosen = settings(samples_per_symbol, bt, mod_index, max_carrier_offset, model, audio_carrier, fm_audio)
    return np.asarray(_run(_gfsk.Stream(chosen, soft=True), samples, chosen).take_soft())


def track(
    samples: ArrayLike,
    samples_per_symbol: float,
    *,
    bt: float = 0.5,
    mod_index: float = 0.5,
    max_carrier_offset: float = 0.25,
    model: ModelSource = None,
    audio_carrier: float | None = None,
    fm_audio: bool = False,
) -> Symbols:
    """Demodulate as `demodulate_gfsk` does, and give each symbol's position and measurements too.

    Args:
        samples: Complex baseband or real audio at any level, as [n].
        samples_per_symbol: The nominal number, 1 to 1024. It need not be whole, and may be 1 % off.
        bt: The Gaussian filter's bandwidth times the symbol time, 0.15 to 1000. Use 1000 for plain FSK.
        mod_index: The distance between the tones in symbol rates, 0.1 to 8. It may be 20 % off.
            If it is negative, 1 is the lower frequency.
        max_carrier_offset: How far to search either way, 0 to 2 symbol rates.
        model: A `gfsk.Model` or its file, which then replaces `bt` and `mod_index`.
        audio_carrier: For real audio with two tones (AFSK, or FSK from an SSB receiver): the frequency half
            way between them, in symbol rates.
        fm_audio: Whether the samples are an FM discriminator's output. With `audio_carrier` it is ignored.

    Returns:
        The symbols.
    """
    chosen = settings(samples_per_symbol, bt, mod_index, max_carrier_offset, model, audio_carrier, fm_audio)
    stream = _run(_gfsk.Stream(chosen, soft=True, measurements=True), samples, chosen)
    return Symbols(stream.take_soft(), **stream.take_measurements())


def bursts(
    samples: ArrayLike,
    samples_per_symbol: float,
    sync_word: Bits,
    max_bits: int,
    *,
    bt: float = 0.5,
    mod_index: float = 0.5,
    max_carrier_offset: float = 0.25,
    model: ModelSource = None,
    audio_carrier: float | None = None,
    fm_audio: bool = False,
) -> list[Burst]:
    """Demodulate bursts: the soft bits that follow each sync word.

    A burst ends after `max_bits`, or a few bits after its signal does, at a whole number of bytes.

    Args:
        samples: Complex baseband or real audio at any level, as [n].
        samples_per_symbol: The nominal number, 1 to 1024. It need not be whole, and may be 1 % off.
        sync_word: 8 to 256 bits in the order sent: "0010110111010100", "0x2DD4", bytes or a sequence.
        max_bits: The most soft bits to give after the sync word, up to 1,048,576.
        bt: The Gaussian filter's bandwidth times the symbol time, 0.15 to 1000. Use 1000 for plain FSK.
        mod_index: The distance between the tones in symbol rates, 0.1 to 8. It may be 20 % off.
            If it is negative, 1 is the lower frequency.
        max_carrier_offset: How far to search either way, 0 to 2 symbol rates.
        model: A `gfsk.Model` or its file, which then replaces `bt` and `mod_index`.
        audio_carrier: For real audio with two tones (AFSK, or FSK from an SSB receiver): the frequency half
            way between them, in symbol rates.
        fm_audio: Whether the samples are an FM discriminator's output. With `audio_carrier` it is ignored.

    Returns:
        The bursts, in the order in which they end.
    """
    chosen = settings(samples_per_symbol, bt, mod_index, max_carrier_offset, model, audio_carrier, fm_audio)
    stream = _gfsk.Stream(chosen)
    stream.cut_bursts(bit_list(sync_word, "the sync word"), max_bits)
    return [Burst(**fields) for fields in _run(stream, samples, chosen).take_bursts()]
