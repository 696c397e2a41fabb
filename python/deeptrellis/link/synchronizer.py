# SPDX-License-Identifier: GPL-3.0-or-later
"""One frame, from a candidate for its preamble to equalised samples and decisions.

The preamble gives the carrier and a first channel. A search then runs through the frame, and steers the phase
and the clock as it goes. Its decisions make the whole frame a pilot, from which phase, clock and channel are
measured again, now with hindsight, for a second search.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _link
from .impairments import FrontEnd, without_impulses
from .preamble import Candidate, Preamble
from .sampling import HOP, MARGIN, low_pass, unread

MAX_CLOCK_OFFSET = 1e-3
_REPAIRS = 2
# A search on errors that are enlarged by these factors turns its closest calls the other way.
_EXAGGERATIONS = (1.2, 1.5, 2.0)
_FREE = np.ones(1, np.complex64)  # The head of a target that is left to the design.


@dataclass(frozen=True)
class Reception:
    symbols: np.ndarray  # All of the frame's.
    outputs: np.ndarray  # The equaliser's, for each.
    grid: "_link.Grid"
    channel: "_link.Channel"
    equalizer: "_link.Equalizer"
    position: float
    carrier: float  # Radians a symbol.
    stretch: float  # By what share a symbol lasts longer than it should.
    is_repaired: bool
    unrepaired: "_link.Grid"  # The first grid.


class Synchronizer:
    """points: with a variance of 1. memory: the taps that the search's states cover."""

    def __init__(
        self, points: np.ndarray, preamble: Preamble, samples_per_symbol: float, memory: int
    ) -> None:
        self._points, self._preamble, self._period, self._memory = (
            points,
            preamble,
            samples_per_symbol,
            memory,
        )
        self._mean, self._each = complex(points.mean()), preamble.oversampling
        self.centred = points - np.complex64(self._mean)
        self._table = low_pass(samples_per_symbol, self._each)
        # The share of the grid's rate that the table's noise bandwidth is.
        self._bandwidth = float((self._table**2).sum(axis=1).mean()) * samples_per_symbol / self._each

    def span(self, symbols: int) -> int:
        """The samples after its first symbol that a frame may need."""
        return math.ceil((symbols * (1 + MAX_CLOCK_OFFSET) + MARGIN + 2 * HOP) * self._period)

    def receive(
        self, samples: np.ndarray, found: Candidate, known: np.ndarray, count: int, repair: bool
    ) -> Reception | None:
        """A frame of `count` symbols that begins with those `known`, or None if the candidate is false."""
        begin = max(int(found.position - (MARGIN + HOP) * self._period), 0)
        found = Candidate(found.position - begin, found.carrier)
        head = samples[begin:][: int(found.position) + self.span(self._preamble.fitted)]
        head = without_impulses(head, self._period)
        scale = np.float32(1 / (math.sqrt(np.vdot(head, head).real / len(head)) + 1e-30))
        if not (acquired := self._preamble.acquire(head * scale, found)):
            return None
        channel, carrier, offset = acquired

        raw = samples[begin:][: int(found.position) + self.span(count)] * scale
        raw -= np.complex64(offset)
        clean = without_impulses(raw, self._period) if repair else raw
        timeline = _link.Timeline(found.position, self._period, carrier, count)
        equalizer = _link.Equalizer(channel, self.centred, self._mean, _FREE)
        symbols = timeline.track(
            clean, self._table, equalizer, self._memory, known, self._preamble.fitted, count
        )
        grid = timeline.read(clean, self._table, self._each)
        position, stretch = begin + timeline.positions[MARGIN // HOP], timeline.period / self._period - 1
        if not abs(stretch) < 0.1:  # The loops were lost, as when a gain step follows the preamble.
            position, stretch = begin + found.position, 0.0
        frame = Reception(
            *self._decide(grid, symbols, known), position, timeline.carrier, stretch, False, grid
        )
        for _ in range(_REPAIRS if repair and frame.channel.is_impaired() else 0):
            frame = self._repair(frame, raw, clean, timeline, known)
        return frame

    def shortened(self, frame: Reception, head: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Samples that depend on `memory` symbols alone, and those taps: `head`, or else the best ones.

        The decisions cancel the later taps.
        """
        equalizer, outputs, count = frame.equalizer, frame.outputs, len(frame.symbols)
        if head is not None:
            equalizer = _link.Equalizer(frame.channel, self.centred, self._mean, head)
            outputs = equalizer.apply(frame.grid, count)
        taps = np.concatenate([equalizer.target, np.zeros(self._memory)])[: self._memory]
        return outputs - equalizer.expected(frame.symbols, self._memory), taps

    def unfiltered(self, frame: Reception) -> np.ndarray | None:
        """The frame's own samples, if there is one a symbol and the trellis covers their channel.

        That is the papers' case. No filter spreads an impulse or a distortion, so learned costs fit exactly.
        """
        taps, count = frame.channel.taps[:, 0], len(frame.symbols)
        energies = np.convolve(np.abs(taps) ** 2, np.ones(self._memory), "valid")
        start = int(energies.argmax())
        if self._each > 1 or frame.channel.tap_energy - energies[start] > frame.channel.noise_power:
            return None
        return frame.unrepaired.array()[MARGIN + frame.channel.first + start :, 0][:count]

    def snr(self, channel: "_link.Channel") -> float:
        """Es/N0 in decibels, if the noise is white."""
        energy = channel.tap_energy * (1 + abs(self._mean) ** 2) * self._bandwidth
        return 10 * math.log10((energy + 1e-30) / (channel.noise_power + 1e-10 * energy + 1e-30))

    def _decide(
        self, grid: "_link.Grid", symbols: np.ndarray, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, "_link.Grid", "_link.Channel", "_link.Equalizer"]:
        """A search with the channel that earlier decisions show. Returns the first fields of a Reception."""
        channel = _link.ChannelFit(self._points.take(symbols)).fit(grid)
        equalizer = _link.Equalizer(channel, self.centred, self._mean, _FREE)
        outputs = equalizer.apply(grid, len(symbols))
        return equalizer.decide(outputs, self._memory, known, symbols), outputs, grid, channel, equalizer

    def _repair(
        self,
        frame: Reception,
        raw: np.ndarray,
        clean: np.ndarray,
        timeline: "_link.Timeline",
        known: np.ndarray,
    ) -> Reception:
        """Searches again on repaired samples. The raw ones then settle that search's close calls."""
        channel, count = frame.channel, len(frame.symbols)
        first, last = channel.first, channel.first + len(channel.taps) - 1
        knots = HOP * np.arange(len(timeline.positions)) - MARGIN
        places = np.interp(np.arange(count + 1), knots, timeline.positions).astype(int)
        begin, end = np.clip(places[[max(last, 0), count + min(first, 0)]], 0, len(raw))
        if end - begin < count // 2 or not (np.diff(places) >= 0).all():
            return frame

        def expected(symbols: np.ndarray) -> np.ndarray:
            # Where symbols from beyond the frame play a part, what was received stands in.
            grid, sent = frame.grid.array(), self._points.take(symbols)
            for phase, taps in enumerate(channel.taps.T):
                grid[MARGIN + last : MARGIN + count + first, phase] = np.convolve(sent, taps, "valid")
            return unread(timeline, grid, begin, end)

        front_end = FrontEnd(raw[begin:end], expected(frame.symbols))
        clean = np.concatenate([clean[:begin], front_end.repaired(self._period), clean[end:]])
        grid = timeline.read(clean, self._table, self._each)
        decided, outputs, _, new_channel, equalizer = self._decide(grid, frame.symbols, known)
        fit = equalizer.expected(decided, 0)
        rivals = [
            equalizer.decide(fit + factor * (outputs - fit), self._memory, known, decided[:0])
            for factor in _EXAGGERATIONS
        ]
        symbols, costs = frame.symbols.copy(), front_end.costs()
        for rival in (decided, *rivals):
            if not len(changed := np.flatnonzero(rival != symbols)):
                continue
            # Each run of changes is judged on the samples up to halfway to the next.
            gaps = np.flatnonzero(np.diff(changed) > 2 * self._memory)
            cuts = np.r_[0, (changed[gaps] + changed[gaps + 1] + first + last) // 2, count].clip(0, count)
            edges = np.r_[0, np.clip(places[cuts[1:-1]] - begin, 0, len(costs)), len(costs)]
            theirs = front_end.costs(expected(rival))
            wins = np.diff(np.r_[0, np.cumsum(theirs - costs, dtype=float)][edges]) < 0
            taken = changed[np.repeat(wins, np.diff(np.r_[0, gaps + 1, len(changed)]))]
            symbols[taken], costs = rival[taken], np.where(np.repeat(wins, np.diff(edges)), theirs, costs)
        return replace(
            frame,
            symbols=symbols,
            outputs=outputs,
            grid=grid,
            channel=new_channel,
            equalizer=equalizer,
            is_repaired=True,
        )
