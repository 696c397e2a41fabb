# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding a known preamble at an unknown time and carrier offset, through an unknown channel."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import betainc

from .. import _link
from .impairments import without_impulses
from .sampling import MARGIN, low_pass

MIN_SYMBOLS = 32
_MAX_SEARCHED, _MAX_FITTED = 256, 512
# Of one time and carrier in noise. It only costs time: a candidate must then pass the channel's fit.
_FALSE_CANDIDATE = 1e-7
_FALSE_FRAME = 1e-9


class Candidate(NamedTuple):
    position: float  # Of the first symbol on the strongest path, in samples.
    carrier: float  # Radians a symbol.


class Preamble:
    """points: the preamble's. max_offset: the largest carrier offset, in cycles a symbol."""

    def __init__(self, points: np.ndarray, samples_per_symbol: float, max_offset: float) -> None:
        self._period, self.oversampling = samples_per_symbol, 1 if samples_per_symbol == 1 else 2
        fitted = points[:_MAX_FITTED]
        self.fitted, self._fit = len(fitted), _link.ChannelFit(fitted)
        self._is_real = abs(np.mean((fitted - fitted.mean()) ** 2)) > 0.9 * fitted.var()
        windows = sliding_window_view(fitted, 2 * self._fit.reach(len(fitted)) + 1)
        strengths = np.linalg.svd(windows, compute_uv=False)
        searched = points[:_MAX_SEARCHED] - points[:_MAX_SEARCHED].mean()
        if strengths[-1] < 0.01 * strengths[0] or not searched.any():
            raise ValueError("the preamble repeats too regularly to measure a channel: use random symbols")
        self.searched = count = len(searched)
        self._threshold = 1 - _FALSE_CANDIDATE ** (1 / (count - 1))
        # Midway between two of these carriers, 2 dB of the correlation is lost.
        steps = max(math.ceil(max_offset * count / 0.75 - 0.5), 0)
        self._carriers = 2 * np.pi * 0.75 / count * np.arange(-steps, steps + 1)
        turned = searched / np.linalg.norm(searched) * np.exp(1j * self._carriers[:, None] * np.arange(count))
        self.short, self.long = 3 * _MAX_SEARCHED, 8 * _MAX_SEARCHED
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
        grid = _link.resample(piece, self._table, ends, np.zeros(2), symbols * each)
        products = fft.fft(grid.reshape(-1, each).T) * self._spectra[symbols][:, None]
        correlations = fft.ifft(products, overwrite_x=True)
        scores = _link.match_scores(grid, correlations, count)
        first = int(np.argmax(scores > self._threshold))
        if not scores[first] > self._threshold:
            return None, start + (symbols - count) * self._period
        if first + count * each > len(scores):
            return None, start + (first // each - 1) * self._period
        lag, phase = divmod(first + int(scores[first : first + count * each].argmax()), each)
        position = start + (1 + lag + phase / each) * self._period
        carrier = self._carriers[np.abs(correlations[:, phase, 1 + lag]).argmax()]
        return Candidate(position, float(carrier)), position + self._period

    def acquire(self, samples: np.ndarray, found: Candidate) -> tuple["_link.Channel", float, complex] | None:
        """The channel, the carrier more exactly, and the DC offset; or None if it is no preamble."""
        timeline = _link.Timeline(found.position, self._period, found.carrier, self.fitted)
        grid = timeline.read(samples, low_pass(self._period, self.oversampling), self.oversampling)
        carrier, offset = self._fit.acquire(grid, found.carrier)
        channel = self._fit.fit(grid)
        # An F test: would unrelated samples fit as well? Real symbols leave them half the freedom.
        taps, halves = len(channel.taps), 1 + self._is_real
        left = (channel.noise_energy + 1e-30) / (channel.noise_energy + channel.signal_energy + 1e-30)
        is_frame = betainc((channel.rows - taps) / halves, taps / halves, left) < _FALSE_FRAME
        return (channel, carrier, offset) if is_frame else None
