# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding known preambles at an unknown time and carrier offset, through an unknown channel."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from .. import _link
from .impairments import steady_offset, without_impulses
from .layout import Layout, Modulation
from .sampling import MARGIN, matched_filter

MAX_SEARCHED = 256
SHORT_SCAN, LONG_SCAN = 3 * MAX_SEARCHED, 8 * MAX_SEARCHED  # In symbols.
# The default carrier search, as a share of the symbol rate. Its cost grows with the word's length.
_WIDE, _WIDE_UP_TO, _NARROW = 0.125, 64, 0.02
# The ln likelihood ratio over random symbols that a word must be able to give, to be held to the whole false
# rate among them. A shorter one is held to its share, since random symbols do spell it now and then.
_AMPLE = 41.0
_CERTAIN = 100.0


class Sighting(NamedTuple):
    position: float  # Of the word's first symbol on the strongest path, in samples.
    preamble: "Preamble"
    match: "_link.Match"
    is_swapped: bool  # The match is of the samples' conjugates.
    offset: complex  # The DC that was taken off the samples.

    def moved(self, samples: float) -> "Sighting":
        return self._replace(position=self.position + samples)


class Preamble:
    """The correlator and the tests for one layout. max_offset: the carrier's, in cycles a symbol."""

    def __init__(
        self, layout: Layout, modulation: Modulation, period: float, max_offset: float | None
    ) -> None:
        self.layout, self.searched = layout, min(layout.useful, MAX_SEARCHED)
        self.points, count = modulation.points[layout.word[: self.searched]], self.searched
        if max_offset is None:
            max_offset = _WIDE if count <= _WIDE_UP_TO else _NARROW
        # Midway between two of these carriers, 2 dB of the correlation is lost.
        steps = max(math.ceil(max_offset * count / 0.75 - 0.5), 0)
        carriers = 2 * np.pi * 0.75 / count * np.arange(-steps, steps + 1)
        self.carriers = carriers
        self.word = _link.Word(self.points, modulation.points, modulation.rotation, carriers, period)
        sent = (self.points - modulation.mean) * np.exp(1j * modulation.rotation * np.arange(count))
        sent /= np.linalg.norm(sent)
        self.shows_swap = abs(np.sum(sent**2)) < 0.98
        self.information = (count - 1) * math.log(modulation.order)
        turned = sent * np.exp(1j * carriers[:, None] * np.arange(count))
        self.spectra = {n: fft.fft(turned, n).conj().astype(np.complex64) for n in (SHORT_SCAN, LONG_SCAN)}


class Scanner:
    """false_rate: of frames in noise, for each symbol's time."""

    def __init__(
        self,
        layouts: list[Layout],
        modulation: Modulation,
        period: float,
        max_offset: float | None,
        false_rate: float,
    ) -> None:
        self.preambles = [Preamble(layout, modulation, period, max_offset) for layout in layouts]
        self.longest = max(each.searched for each in self.preambles)
        self._period, self._each, self._has_mean = period, 1 + (period > 1), abs(modulation.mean) > 0.01
        self._shortest = min(each.searched for each in self.preambles)
        self._needed = -math.log(false_rate)
        self._tries = sum(1 + each.shows_swap for each in self.preambles)

    def scan(
        self, samples: np.ndarray, start: float, symbols: int, last: Sighting | None = None
    ) -> tuple[Sighting | None, float]:
        """The first word in SHORT_SCAN or LONG_SCAN symbols from `start`, and where to go on.

        The `last` frame's word is tried first, near its carrier, in case another follows at once.
        """
        period = self._period
        begin = max(int(start - MARGIN * period), 0)
        piece = samples[begin : max(int(start + (symbols + MARGIN) * period), 0)]
        piece = without_impulses(piece, period, self._shortest)
        found = self._again(piece, start - begin, symbols, last) if last else []
        found = found or self._sightings(piece, start - begin, symbols, 0)
        if not found and not self._has_mean and (offset := steady_offset(piece)):
            found = self._sightings(piece - np.complex64(offset), start - begin, symbols, offset)
        if not found:
            return None, start + (symbols - self.longest - 2) * period
        first = begin + min(each.position for each in found)
        if first + 2 * self.longest * period > start + symbols * period:  # A better one may follow.
            return None, first - 2 * period
        near = (each for each in found if begin + each.position < first + self.longest * period)
        best = max(near, key=lambda each: each.match.over_noise).moved(begin)
        return best, max(best.position, start + period)

    def _again(self, piece: np.ndarray, start: float, symbols: int, last: Sighting) -> list[Sighting]:
        if len(self.preambles) > 1 or last.is_swapped or last.match.over_noise < _CERTAIN:
            return []
        nearest = int(np.searchsorted(last.preamble.carriers, last.match.carrier))
        near = slice(max(nearest - 1, 0), nearest + 1)
        match = self._match(last.preamble, piece, start, self._grid(piece, start, symbols), near)
        # No other word has room before it.
        if match and match.over_noise > _CERTAIN and match.position < start + self.longest * self._period:
            return [Sighting(match.position, last.preamble, match, False, 0)]
        return []

    def _sightings(self, piece: np.ndarray, start: float, symbols: int, offset: complex) -> list[Sighting]:
        grid = self._grid(piece, start, symbols)
        found: list[Sighting] = []
        for is_swapped in (False, True):
            preambles = [each for each in self.preambles if each.shows_swap or not is_swapped]
            if not preambles or any(s.match.over_noise > _CERTAIN and not s.match.has_image for s in found):
                break
            if is_swapped:
                piece, grid = piece.conj(), grid.conj()
            for preamble in preambles:
                if match := self._match(preamble, piece, start, grid, slice(0, None)):
                    found.append(Sighting(match.position, preamble, match, is_swapped, offset))
        return found

    def _grid(self, piece: np.ndarray, start: float, symbols: int) -> np.ndarray:
        ends = start + np.array([0, symbols * self._period])
        return _link.resample(piece, matched_filter(self._period), ends, np.zeros(2), symbols * self._each)

    def _match(
        self, preamble: Preamble, piece: np.ndarray, start: float, grid: np.ndarray, carriers: slice
    ) -> "_link.Match | None":
        spectra = preamble.spectra[len(grid) // self._each][carriers, None]
        correlations = fft.ifft(fft.fft(grid.reshape(-1, self._each).T) * spectra, overwrite_x=True)
        over_noise, most = self._needed + math.log(self._tries), preamble.information
        over_data = min(self._needed * min(most / _AMPLE, 1), 0.9 * most)
        table = matched_filter(self._period)
        return preamble.word.find(
            piece, table, start, grid, correlations, carriers.start, over_noise, over_data
        )
