"""Finding a known preamble at an unknown time and carrier offset, through an unknown channel."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .. import _link
from .channel import reach_for
from .impairments import without_impulses
from .sampling import MARGIN, Timeline, low_pass

MIN_SYMBOLS = 32
_MAX_SEARCHED, _MAX_FITTED = 256, 512
# Of one time and carrier in noise. It only costs time: a candidate must then pass the channel's fit.
_FALSE_CANDIDATE = 1e-7


class Candidate(NamedTuple):
    position: float  # Of the first symbol on the strongest path, in samples.
    carrier: float  # Radians a symbol.


class Preamble:
    """points: the preamble's. max_offset: the largest carrier offset, in cycles a symbol."""

    def __init__(self, points: np.ndarray, samples_per_symbol: float, max_offset: float) -> None:
        self._period, self.oversampling = samples_per_symbol, 1 if samples_per_symbol == 1 else 2
        self.points = points[:_MAX_FITTED]
        self.reach = reach_for(len(self.points))
        self._basis, strengths, _ = np.linalg.svd(sliding_window_view(self.points, 2 * self.reach + 1), False)
        searched = points[:_MAX_SEARCHED] - points[:_MAX_SEARCHED].mean()
        if strengths[-1] < 0.01 * strengths[0] or not searched.any():
            raise ValueError("the preamble repeats too regularly to measure a channel: use random symbols")
        self.searched = count = len(searched)
        self._threshold = 1 - _FALSE_CANDIDATE ** (1 / (count - 1))
        # Midway between two of these carriers, 2 dB of the correlation is lost.
        steps = max(math.ceil(max_offset * count / 0.75 - 0.5), 0)
        self._carriers = 2 * np.pi * 0.75 / count * np.arange(-steps, steps + 1)
        turned = searched / np.linalg.norm(searched) * np.exp(1j * self._carriers[:, None] * np.arange(count))
        self.short, self.long = 2 * _MAX_SEARCHED + 2 * MARGIN, 8 * _MAX_SEARCHED
        self._spectra = {n: fft.fft(turned, n).conj().astype(np.complex64) for n in (self.short, self.long)}
        self._table = low_pass(samples_per_symbol, 1.15)  # Near enough to any root-raised cosine.

    def scan(self, samples: np.ndarray, start: float, symbols: int) -> tuple[Candidate | None, float]:
        """Looks at `symbols` (short or long) from `start`. Returns a candidate or none, and where to go on.

        A candidate is the best match within a preamble's length, since a part of one may match too.
        """
        each, count = self.oversampling, self.searched
        begin = max(int(start - MARGIN * self._period), 0)
        piece = without_impulses(
            samples[begin : int(start + (symbols + MARGIN) * self._period)], self._period
        )
        ends = start - begin + np.array([0, symbols * self._period])
        grid = _link.resample(piece, self._table, ends, np.zeros(2), symbols * each).reshape(-1, each).T
        grid = grid / np.float32(np.abs(grid).max() or 1)
        sums = np.cumsum(grid.real**2 + grid.imag**2, axis=1, dtype=float)
        energies = sums[:, count:] - sums[:, :-count] + (1e-9 * sums[0, -1] + 1e-20)
        products = fft.fft(grid)[None] * self._spectra[symbols][:, None]
        powers = np.abs(fft.ifft(products, overwrite_x=True)[..., 1 : symbols - count + 1])
        scores = (powers.max(axis=0) ** 2 / energies).T.ravel()
        first = int(np.argmax(scores > self._threshold))
        if not scores[first] > self._threshold:
            return None, start + (symbols - count) * self._period
        if first + count * each > len(scores):
            return None, start + (first // each - 1) * self._period
        lag, phase = divmod(first + int(scores[first : first + count * each].argmax()), each)
        position = start + (1 + lag + phase / each) * self._period
        return Candidate(position, self._carriers[powers[:, phase, lag].argmax()]), position + self._period

    def acquire(self, samples: np.ndarray, found: Candidate) -> tuple[np.ndarray, float, complex]:
        """The preamble as Timeline.read gives it, the carrier more exactly, and the recording's DC offset."""
        count, each = len(self.points), self.oversampling
        timeline = Timeline.steady(found.position, self._period, found.carrier, count)
        grid = timeline.read(samples, low_pass(self._period, each), each)
        times = (np.arange(grid.size) / each - MARGIN).reshape(grid.shape)
        rows = slice(MARGIN + self.reach, MARGIN + count - self.reach)
        seen, when, extra, offset = grid[rows], times[rows], 0.0, 0j
        tone = np.exp(-1j * found.carrier * when)
        centred, adjoint = when - when.mean(), self._basis.conj().T
        for _ in range(3):
            turn = np.exp(-1j * extra * when)
            both = np.hstack([seen * turn, tone * turn]).astype(np.complex64)
            fits = self._basis @ (adjoint @ both)
            rest, tone_rest = np.hsplit(both - fits, 2)
            strength = np.vdot(tone_rest, tone_rest).real + 1e-9
            offset = np.vdot(tone_rest, rest) / strength
            if abs(offset) ** 2 * strength < 10 * np.vdot(rest, rest).real / len(rest):
                offset = 0j
            fit = fits[:, :each] - offset * fits[:, each:]
            agreement = (both[:, :each] - offset * both[:, each:]) * fit.conj()
            extra += (centred * agreement.imag).sum() / (np.abs((centred**2 * agreement.real).sum()) + 1e-30)
        if offset:
            grid = grid - offset * np.exp(-1j * found.carrier * times)
        return (
            (grid * np.exp(-1j * extra * times)).astype(np.complex64),
            found.carrier + extra,
            complex(offset),
        )
