# SPDX-License-Identifier: GPL-3.0-or-later
"""Receivers to hold ours against.

`coherent_bound` and `discriminator` are given the packet's start, length and carrier. `plain_receiver` is
told nothing.
"""

from fractions import Fraction
from functools import cache

import numpy as np
from scipy import signal

from .._ble import modulate, symbols, whitening_index
from ..ble.phy.link_layer import ADVERTISING_ADDRESS, crc
from ..trellis.search import viterbi
from ..trellis.tables import Trellis

SAMPLES_PER_SYMBOL = 8
_SYMBOLS_PER_BIT = {"1M": 1, "2M": 1, "S2": 2, "S8": 8}
_TAIL_BITS = 3
# The discriminator's filters that gave the fewest bit errors: the channel filter's cutoff in symbol rates,
# and the symbols over which a turn of phase is measured.
_BEST_FILTERS = {"1M": (0.6, 0.75), "2M": (0.6, 0.75), "S2": (0.55, 1.0), "S8": (0.4, 1.0)}
_PLAIN_PHASES, _PLAIN_CUTOFF, _PLAIN_SYNC_ERRORS = 4, 0.65, 3
_LONGEST_BODY = 2 + 255 + 3


def sent_symbols(phy: str, body: bytes) -> np.ndarray:
    """A packet's symbols, unwhitened so that a baseline need only find `body` in them."""
    return symbols(phy, ADVERTISING_ADDRESS, body, whitening_index("off", 0))


def _step_symbols(phy: str, inputs: int) -> list[int]:
    """What is sent for the newest of the encoder's inputs, which is the lowest bit."""
    if _SYMBOLS_PER_BIT[phy] == 1:
        return [inputs & 1]
    chips = [(inputs & 0b1111).bit_count() & 1, (inputs & 0b1101).bit_count() & 1]
    return chips if phy == "S2" else [symbol for chip in chips for symbol in (chip, chip, 1 - chip, 1 - chip)]


def _steps(phy: str, body_bytes: int) -> int:
    return 8 * body_bytes + _TAIL_BITS * phy.startswith("S")


@cache
def _joint_trellis(phy: str) -> tuple[Trellis, np.ndarray]:
    """States are the last four inputs and the phase in quarter turns; each branch has its own waveform."""
    following, waveforms = np.zeros((64, 2), int), []
    for state in range(64):
        for bit in (0, 1):
            inputs = (state % 16) << 1 | bit
            before, new = _step_symbols(phy, inputs >> 1)[-1], _step_symbols(phy, inputs)
            following[state, bit] = inputs % 16 + 16 * ((state // 16 + 2 * sum(new) - len(new)) % 4)
            waveform = modulate(np.array([before, *new], np.uint8), 0.5, 0.5, SAMPLES_PER_SYMBOL)
            turn = 1j ** (state // 16 - (2 * before - 1))
            waveforms.append(turn * waveform[SAMPLES_PER_SYMBOL // 2 : -SAMPLES_PER_SYMBOL // 2])
    return Trellis(following, np.arange(128).reshape(64, 2)), np.array(waveforms, np.complex64)


def coherent_bound(phy: str, received: np.ndarray, body_bytes: int) -> np.ndarray:
    """Maximum-likelihood bits of one path, from [packets, samples] of an ideal transmitter of known phase."""
    trellis, waveforms = _joint_trellis(phy)
    steps, opening = _steps(phy, body_bytes), sent_symbols(phy, bytes(body_bytes))
    opening = opening[: len(opening) - steps * _SYMBOLS_PER_BIT[phy]].astype(int)
    # LE Coded starts with an empty encoder; a 1 four inputs back gives the last symbol of the coded header.
    last_inputs = {"S2": 0b1000, "S8": 0}.get(phy, opening[-1])
    start = last_inputs + 16 * int((2 * opening.sum() - len(opening)) % 4)
    # One more step, half of it silence, takes in the end of the last symbol.
    first, length = (2 * len(opening) - 1) * SAMPLES_PER_SYMBOL // 2, (steps + 1) * waveforms.shape[1]
    segments = np.pad(received[:, first:], ((0, 0), (0, length)))[:, :length].reshape(
        len(received), steps + 1, -1
    )
    costs = -(segments @ waveforms.conj().T).real
    if phy.startswith("S"):
        costs[:, 8 * body_bytes :, 1::2] = np.inf
    return viterbi(trellis, costs, start=start)[:, : 8 * body_bytes]


def discriminator(phy: str, received: np.ndarray, body_bytes: int) -> np.ndarray:
    """Bits from a channel filter, a delay-and-multiply FM discriminator and, for LE Coded, soft Viterbi."""
    cutoff, span = _BEST_FILTERS[phy]
    taps = signal.firwin(6 * SAMPLES_PER_SYMBOL + 1, cutoff, fs=SAMPLES_PER_SYMBOL)
    half = round(span * SAMPLES_PER_SYMBOL / 2)
    filtered = signal.fftconvolve(np.pad(received, ((0, 0), (0, half))), taps[None], "same", axes=1)
    steps = _steps(phy, body_bytes)
    centres = (
        received.shape[1]
        - SAMPLES_PER_SYMBOL // 2
        - SAMPLES_PER_SYMBOL * np.arange(steps * _SYMBOLS_PER_BIT[phy])[::-1]
    )
    soft = (filtered[:, centres + half] * filtered[:, centres - half].conj()).imag
    if not phy.startswith("S"):
        return soft > 0
    signs = 2 * np.array([_step_symbols(phy, inputs) for inputs in range(16)]) - 1
    branches = np.arange(16).reshape(8, 2)
    costs = -soft.reshape(len(received), steps, -1) @ signs.T
    return viterbi(Trellis(branches % 8, branches), costs, start=0, end=0)[:, : 8 * body_bytes]


def _phase_turns(samples: np.ndarray, samp_rate: float, symbol_rate: float, offset_hz: float) -> np.ndarray:
    """The turn over half a symbol, four times a symbol, behind a channel filter."""
    if offset_hz:
        samples = samples * np.exp(-2j * np.pi * offset_hz / samp_rate * np.arange(len(samples)))
    ratio = Fraction(round(_PLAIN_PHASES * symbol_rate), round(samp_rate)).limit_denominator(4096)
    resampled = signal.resample_poly(samples, ratio.numerator, ratio.denominator)
    filtered = np.convolve(resampled, signal.firwin(8 * _PLAIN_PHASES + 1, _PLAIN_CUTOFF, fs=_PLAIN_PHASES))
    return np.angle(filtered[_PLAIN_PHASES // 2 :] * filtered[: -_PLAIN_PHASES // 2].conj()).astype(
        np.float32
    )


def plain_receiver(
    samples: np.ndarray, samp_rate: float, channel: int, phy: str = "1M", offset_hz: float = 0.0
) -> set[bytes]:
    """The advertising PDUs with a good CRC that a textbook FM receiver finds on LE 1M or LE 2M.

    It tries four sampling phases, allows three errors in the access address, and slices halfway between the
    address's ones and its zeros.
    """
    empty = symbols("1M", ADVERTISING_ADDRESS, bytes(_LONGEST_BODY), whitening_index("auto", channel))
    address, whitening = empty[8:40].astype(bool), empty[40:].astype(bool)
    halfway = np.where(address, 0.5 / address.sum(), 0.5 / (~address).sum()).astype(np.float32)
    turns = _phase_turns(samples, samp_rate, 2e6 if phy == "2M" else 1e6, offset_hz)
    turns, found = np.pad(turns, (0, _PLAIN_PHASES * len(empty))), set()
    for phase in range(_PLAIN_PHASES):
        soft = turns[phase::_PLAIN_PHASES].copy()
        thresholds = np.correlate(soft[: -len(whitening)], halfway)
        errors = sum((soft[at : at + len(thresholds)] > thresholds) != bit for at, bit in enumerate(address))
        for start in np.flatnonzero(errors <= _PLAIN_SYNC_ERRORS):
            bits = soft[start + len(address) :][: len(whitening)] > thresholds[start]
            body = np.packbits(bits ^ whitening, bitorder="little").tobytes()
            pdu = body[: 2 + body[1]]
            if body[len(pdu) :].startswith(crc(pdu)):
                found.add(pdu)
    return found
