# SPDX-License-Identifier: GPL-3.0-or-later
"""Learning a transmitter's waveform from frames that passed their check."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Bits, bit_list, sample_vector
from .demodulation import Symbols, track
from .model import Model

_POINTS = 16  # In a symbol.
_TIMES = (np.arange(_POINTS) + 0.5) / _POINTS - 0.5
_SHORTEST_FRAME, _FEWEST_SYMBOLS, _MOST_SYMBOLS = 32, 200, 100_000
_WORD, _WORDS_TRIED = 16, 256  # Bits; of each frame.
_LEAST_AGREEMENT = 0.85  # Random bits reach this once in 100,000 places for 32 bits, and never for 100.


def fit_model(
    samples: ArrayLike,
    samples_per_symbol: float,
    frames: Iterable[Bits],
    *,
    bt: float = 0.5,
    mod_index: float = 0.5,
    max_carrier_offset: float = 0.25,
) -> Model:
    """Learn a transmitter's waveform, and which symbol patterns it sends, from its own checked frames.

    Each frame is found in the recording by its bits. The model is the mean phase of each pattern of three
    symbols, and how often each is sent. The first 100,000 symbols of the frames are used.

    Args:
        samples: A recording that holds the frames, complex [n].
        samples_per_symbol: The nominal number, as for `demodulate_gfsk`.
        frames: Each frame's symbols as they were on the air, at least 32, with 1 the higher frequency. Each
            is a sequence of bits, a text such as "0110" or "0x2DD4", or bytes.
        bt: The nominal BT, as for `demodulate_gfsk`.
        mod_index: The nominal modulation index. If it is negative, 1 is the lower frequency.
        max_carrier_offset: How far to search either way, in symbol rates.

    Returns:
        The model, for the `model` argument of the demodulators.
    """
    samples = sample_vector(samples, False)
    symbols = track(
        samples, samples_per_symbol, bt=bt, mod_index=mod_index, max_carrier_offset=max_carrier_offset
    )
    return fit_tracked(samples, samples_per_symbol, frames, symbols, is_inverted=mod_index < 0)


def fit_tracked(
    samples: np.ndarray,
    samples_per_symbol: float,
    frames: Iterable[Bits],
    symbols: Symbols,
    *,
    is_inverted: bool,
) -> Model:
    """`fit_model` for samples that have been demodulated."""
    known = _place(frames, symbols)
    inside = (symbols.sample >= 0) & (symbols.sample + samples_per_symbol < len(samples) - 1)
    usable = (known[:-2] >= 0) & (known[1:-1] >= 0) & (known[2:] >= 0) & inside[1:-1]
    at = 1 + np.flatnonzero(usable)[:_MOST_SYMBOLS]
    if len(at) < _FEWEST_SYMBOLS:
        raise ValueError(
            f"{len(at)} symbols of the frames were found in the recording, and {_FEWEST_SYMBOLS} are needed: "
            "give the bits as they were on the air, and check the rate and the index"
        )
    known = 1 - known if is_inverted else known
    patterns = 4 * known[at - 1] + 2 * known[at] + known[at + 1]
    bt, mod_index = (float(np.median(values[at])) for values in (symbols.bt, symbols.mod_index))
    bt, mod_index = max(bt, 0.15), min(max(abs(mod_index), 0.1), 8)
    waves = _cut_symbols(samples, samples_per_symbol, mod_index, symbols, at)
    mod_index, deviation = _fit_phases(waves, patterns, np.diff(at) == 1, bt, mod_index)

    # One pattern in 50 is allowed to break the rule, as a sync word often does.
    counts = np.bincount(patterns, minlength=8).reshape(4, 2) + 10.0
    priors = np.log(2 * np.clip(counts / counts.sum(axis=1, keepdims=True), 0.02, 0.98)).ravel()
    mod_index = -mod_index if is_inverted else mod_index
    return Model(bt, mod_index, deviation.astype(np.float32), priors.astype(np.float32), {"symbols": len(at)})


def _words(bits: np.ndarray) -> np.ndarray:
    """The number that each run of bits spells."""
    words = np.zeros(max(len(bits) - _WORD + 1, 0), np.uint32)
    for bit in range(_WORD):
        words = 2 * words + bits[bit : bit + len(words)]
    return words


def _place(frames: Iterable[Bits], symbols: Symbols) -> np.ndarray:
    """The true bit of each symbol that lies in a frame, and -1 elsewhere.

    A frame is tried only where the recording has one of its rarest words, so the time does not grow with the
    recording's length.
    """
    signs = (np.sign(symbols.soft) * (symbols.lock > 0)).astype(np.int8)
    words = _words(signs > 0)
    order = np.flatnonzero(signs[: len(words)])
    order = order[np.argsort(words[order], kind="stable")]
    starts = np.r_[0, np.cumsum(np.bincount(words[order], minlength=1 << _WORD))]
    known, placed = np.full(len(signs), -1), 0
    for text, copies in Counter(bytes(bit_list(frame, "a frame")) for frame in frames).items():
        bits = np.frombuffer(text, np.uint8)
        if len(bits) < _SHORTEST_FRAME:
            raise ValueError(f"a frame must have at least {_SHORTEST_FRAME} bits, not {len(bits)}")
        if placed >= 2 * _MOST_SYMBOLS:
            continue
        own = _words(bits)
        counts = starts[own + 1] - starts[own]
        rarest = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :][:_WORDS_TRIED]
        places = [order[starts[own[at]] :][: min(counts[at], 4 * copies + 60)] - at for at in rarest]
        guesses, which = np.unique(np.concatenate([np.zeros(0, int), *places]), return_inverse=True)
        votes = np.bincount(which, np.repeat(1 / counts[rarest], [len(each) for each in places]))
        inside = (guesses >= 0) & (guesses + len(bits) <= len(signs))
        guesses = guesses[inside][np.argsort(-votes[inside], kind="stable")[: 2 * copies + 30]]
        levels = 2.0 * bits - 1
        matches = np.array([signs[first : first + len(bits)] @ levels for first in guesses]) / len(bits)
        # A frame that was sent twice takes the best places that are still free.
        for first in guesses[
            np.argsort(-matches, kind="stable")[: np.sum(matches >= 2 * _LEAST_AGREEMENT - 1)]
        ]:
            if copies and (known[first] < 0 or known[first + len(bits) - 1] < 0):
                known[first : first + len(bits)] = bits
                copies, placed = copies - 1, placed + len(bits)
    return known


def _cut_symbols(
    samples: np.ndarray, period: float, mod_index: float, symbols: Symbols, at: np.ndarray
) -> np.ndarray:
    """[symbols, points], with the carrier removed."""
    from scipy.ndimage import map_coordinates
    from scipy.signal import firwin, oaconvolve

    first, last = max(int(symbols.sample[at[0]] - 4 * period), 0), int(symbols.sample[at[-1]] + 5 * period)
    part = np.where(abs(samples[first:last]) < 1e12, samples[first:last], 0)
    carrier = np.interp(first + np.arange(len(part)), symbols.sample, symbols.carrier)
    part = part * np.exp(-2j * np.pi * np.cumsum(carrier) / period)
    cutoff = mod_index / 2 + 2
    if cutoff < period / 2:
        part = oaconvolve(part, firwin(int(4 * period) | 1, cutoff, fs=period), "same")
    places = symbols.sample[at, None] - first + (_TIMES + 0.5) * period
    return np.asarray(map_coordinates(part, places[None], order=5, mode="nearest"))


def _ideal_phases(bt: float) -> np.ndarray:
    """[patterns, points] at an index of 1, from the phase that plain FSK has at the symbol's centre."""
    from scipy.special import ndtr

    spread = np.sqrt(np.log(2)) / (2 * np.pi * bt)
    ages = np.arange(3)[:, None]
    edges = (_TIMES + ages - 1 + np.array([0.5, -0.5])[:, None, None]) / spread
    ramps = spread * (edges * ndtr(edges) + np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi))
    signs = 2 * (np.arange(8)[:, None] >> ages.T & 1) - 1
    return np.asarray(np.pi * signs @ (ramps[0] - ramps[1] - ages / 2))


def _fit_phases(
    waves: np.ndarray, patterns: np.ndarray, adjacent: np.ndarray, bt: float, mod_index: float
) -> tuple[float, np.ndarray]:
    """The index and the deviation. Sums of phasors are used throughout, so noise does not bias them."""
    ideal, deviation = _ideal_phases(bt), np.zeros((8, _POINTS))
    pairs = (2 * patterns[:-1] + patterns[1:] % 2)[adjacent]
    each = np.arange(16)
    turns = np.pi * ((each >> 2 & 1) + (each >> 1 & 1) - 1)
    # The turn between two symbols shows the patterns' mean phases, the index and what is left of the carrier.
    design = np.column_stack([np.eye(8)[each % 8] - np.eye(8)[each // 2], turns, np.ones(16)])
    weights = np.bincount(pairs, minlength=16)
    for _ in range(4):
        aligned = waves * np.exp(-1j * (mod_index * ideal + deviation))[patterns]
        sums = aligned.sum(axis=1)
        shapes, steps = np.zeros((8, _POINTS), complex), np.zeros(16, complex)
        np.add.at(shapes, patterns, aligned * sums.conj()[:, None])
        np.add.at(steps, pairs, (sums[1:] * sums[:-1].conj())[adjacent])
        errors = np.angle(steps * np.exp(-1j * mod_index * turns))
        # A pattern that was seldom seen stays near the ideal.
        solution = np.linalg.solve(
            design.T * weights @ design + 10 * np.eye(10), design.T @ (weights * errors)
        )
        seen = np.bincount(patterns, minlength=8)[:, None]
        deviation += np.angle(shapes) * (seen >= 10) + solution[:8, None]
        mod_index += solution[8]
    return float(np.clip(mod_index, 0.1, 8)), deviation
