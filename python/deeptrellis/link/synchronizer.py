"""One frame, from a candidate for its preamble to equalised samples and decisions.

The preamble gives the carrier and a first channel. A search then runs through the frame, and steers the phase
and the clock as it goes. Its decisions make the whole frame a pilot, from which phase, clock and channel are
measured again, now with hindsight, for a second search.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _link
from .channel import Channel, Equalizer, design_equalizer, fit_channel
from .impairments import FrontEnd, is_impaired, without_impulses
from .preamble import Candidate, Preamble
from .sampling import HOP, MARGIN, Timeline, low_pass, smoothed

MAX_CLOCK_OFFSET = 1e-3
_FALSE_FRAME = 1e-9
_REPAIRS = 2
# A search on errors that are enlarged by these factors turns its closest calls the other way.
_EXAGGERATIONS = (1.2, 1.5, 2.0)
# What the loops expect, as standard deviations for a symbol. They only have to stay locked.
_PHASE_NOISE, _CARRIER_WANDER, _CLOCK_OFFSET, _CLOCK_WANDER = 0.012, 1e-5, 3e-4, 1e-7
_PHASE_WIDTHS, _CLOCK_WIDTHS = (2, 4, 8, 16, 48), (512,)


@dataclass(frozen=True)
class Reception:
    symbols: np.ndarray  # All of the frame's.
    outputs: np.ndarray  # The equaliser's, for each.
    grid: np.ndarray
    channel: Channel
    equalizer: Equalizer
    position: float
    carrier: float  # Radians a symbol.
    stretch: float  # By what share a symbol lasts longer than it should.
    is_repaired: bool
    unrepaired: np.ndarray  # The first grid.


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
        self._is_real = abs(np.mean(self.centred**2)) > 0.9
        self._table = low_pass(samples_per_symbol, self._each)
        self._most_taps = min(_link.FeedbackSearch.depth(len(points)), 24)

    def span(self, symbols: int) -> int:
        """The samples after its first symbol that a frame may need."""
        return math.ceil((symbols * (1 + MAX_CLOCK_OFFSET) + MARGIN + 2 * HOP) * self._period)

    def receive(
        self, samples: np.ndarray, found: Candidate, known: np.ndarray, count: int, repair: bool
    ) -> Reception | None:
        """A frame of `count` symbols that begins with those `known`, or None if the candidate is false."""
        begin = max(int(found.position - (MARGIN + HOP) * self._period), 0)
        found = Candidate(found.position - begin, found.carrier)
        head = samples[begin:][: int(found.position) + self.span(len(self._preamble.points))]
        head = without_impulses(head, self._period)
        # At unit level, no square can leave the range of float32.
        scale = np.float32(1 / (float(np.abs(head).mean()) + 1e-30))
        grid, carrier, offset = self._preamble.acquire(head * scale, found)
        channel = fit_channel(grid, self._preamble.points)
        if not channel.chance(self._is_real) < _FALSE_FRAME:
            return None

        raw = samples[begin:][: int(found.position) + self.span(count)] * scale
        raw -= np.complex64(offset)
        clean = without_impulses(raw, self._period) if repair else raw
        symbols, timeline, drift, stretch = self._follow(
            clean, found.position, carrier, channel, known, count
        )
        grid = timeline.read(clean, self._table, self._each)
        place = begin + timeline.positions[MARGIN // HOP], carrier + drift, stretch
        frame = Reception(*self._decide(grid, symbols, known), *place, False, grid)
        for _ in range(_REPAIRS if repair and is_impaired(frame.channel) else 0):
            frame = self._repair(frame, raw, clean, timeline, known)
        return frame

    def shortened(self, frame: Reception, head: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Samples that depend on `memory` symbols alone, and those taps: `head`, or else the best ones.

        The decisions cancel the later taps.
        """
        equalizer, outputs, count = frame.equalizer, frame.outputs, len(frame.symbols)
        if head is not None:
            equalizer = design_equalizer(frame.channel, self._mean, self._most_taps, head)
            outputs = equalizer.apply(frame.grid, count)
        taps = np.r_[equalizer.target, np.zeros(self._memory)]
        tail = np.r_[np.zeros(self._memory), taps[self._memory :]]
        return outputs - self._through(tail, frame.symbols), taps[: self._memory]

    def unfiltered(self, frame: Reception) -> np.ndarray | None:
        """The frame's own samples, if there is one a symbol and the trellis covers their channel.

        That is the papers' case. No filter spreads an impulse or a distortion, so learned costs fit exactly.
        """
        taps, count = frame.channel.taps[:, 0], len(frame.symbols)
        energies = np.convolve(np.abs(taps) ** 2, np.ones(self._memory), "valid")
        start = int(energies.argmax())
        if self._each > 1 or frame.channel.energy - energies[start] > frame.channel.noise_power:
            return None
        return frame.unrepaired[MARGIN + frame.channel.first + start :, 0][:count]

    def snr(self, channel: Channel) -> float:
        """Es/N0 in decibels, if the noise is white."""
        bandwidth = float((self._table**2).sum(axis=1).mean()) * self._period / self._each
        energy = channel.energy * (1 + abs(self._mean) ** 2) * bandwidth
        return 10 * math.log10((energy + 1e-30) / (channel.noise_power + 1e-10 * energy + 1e-30))

    def _search(self, equalizer: Equalizer) -> "_link.FeedbackSearch":
        return _link.FeedbackSearch(self.centred, equalizer.target, self._memory, equalizer.error_power)

    def _through(self, taps: np.ndarray, symbols: np.ndarray) -> np.ndarray:
        padded = np.concatenate([np.zeros(len(taps) - 1, np.complex64), self.centred[symbols]])
        return _link.filtered(padded, taps[::-1], 1)

    def _follow(
        self,
        samples: np.ndarray,
        position: float,
        carrier: float,
        channel: Channel,
        known: np.ndarray,
        count: int,
    ) -> tuple[np.ndarray, Timeline, float, float]:
        """The first search: its symbols, their smoothed timeline, and the slopes of phase and clock."""
        equalizer = design_equalizer(channel, self._mean, self._most_taps)
        power = float(np.vdot(equalizer.target, equalizer.target).real) + abs(equalizer.offset) ** 2
        powers = power, equalizer.slope_power
        kernel = _link.Equalizer(
            equalizer.taps, equalizer.slope_taps, self._each, equalizer.first, equalizer.offset, *powers
        )
        # However clean the signal, loops that act after a delay must not get too quick.
        phase_error, delay_error = (max(equalizer.error_power / 2 / each, 2e-3) for each in powers)
        fitted = len(self._preamble.points)
        carrier_error = 12 * phase_error / fitted**3 + _PHASE_NOISE**2 / fitted
        phase = _link.Loop(0.02, 4 * carrier_error, _PHASE_NOISE**2, _CARRIER_WANDER**2, phase_error)
        delay = _link.Loop(1e-4, _CLOCK_OFFSET**2, 0, _CLOCK_WANDER**2, delay_error)
        # The first samples also hold whatever came before the frame.
        first = min(len(equalizer.target), HOP)
        symbols, outputs, slopes, phases, delays = self._search(equalizer).follow(
            samples, self._table, position, self._period, carrier, known, kernel, phase, delay, first, count
        )
        expected = self._through(equalizer.target, symbols)
        errors = outputs - expected
        phases += (errors * (expected + np.complex64(equalizer.offset)).conj()).imag / power
        delays -= (errors * slopes.conj()).real / equalizer.slope_power
        angles, drift = smoothed(phases[first:], first, count, _PHASE_WIDTHS)
        lateness, stretch = smoothed(delays[first:], first, count, _CLOCK_WIDTHS)
        steady = Timeline.steady(position, self._period, carrier, count)
        timeline = Timeline(steady.positions + self._period * lateness, steady.angles + angles)
        return symbols, timeline, drift, stretch

    def _decide(
        self, grid: np.ndarray, symbols: np.ndarray, known: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Channel, Equalizer]:
        """A search with the channel that earlier decisions show. Returns the first fields of a Reception."""
        channel = fit_channel(grid, self._points[symbols])
        equalizer = design_equalizer(channel, self._mean, self._most_taps)
        outputs = equalizer.apply(grid, len(symbols))
        return self._search(equalizer).decide(outputs, known), outputs, grid, channel, equalizer

    def _repair(
        self, frame: Reception, raw: np.ndarray, clean: np.ndarray, timeline: Timeline, known: np.ndarray
    ) -> Reception:
        """Searches again on repaired samples. The raw ones then settle that search's close calls."""
        channel, count = frame.channel, len(frame.symbols)
        first, last = channel.first, channel.first + len(channel.taps) - 1
        places = np.interp(np.arange(count + 1), Timeline.knots(count), timeline.positions).astype(int)
        begin, end = np.clip(places[[max(last, 0), count + min(first, 0)]], 0, len(raw))
        if end - begin < count // 2:
            return frame

        def expected(symbols: np.ndarray) -> np.ndarray:
            # Where symbols from beyond the frame play a part, what was received stands in.
            grid = frame.grid.copy()
            for phase, taps in enumerate(channel.taps.T):
                grid[MARGIN + last : MARGIN + count + first, phase] = _link.filtered(
                    self._points[symbols], taps[::-1], 1
                )
            return timeline.unread(grid, begin, end)

        front_end = FrontEnd(raw[begin:end], expected(frame.symbols))
        clean = np.concatenate([clean[:begin], front_end.repaired(self._period), clean[end:]])
        grid = timeline.read(clean, self._table, self._each)
        decided, outputs, _, new_channel, equalizer = self._decide(grid, frame.symbols, known)
        fit = self._through(equalizer.target, decided)
        rivals = [
            self._search(equalizer).decide(fit + factor * (outputs - fit), known) for factor in _EXAGGERATIONS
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
        parts = {"outputs": outputs, "grid": grid, "channel": new_channel, "equalizer": equalizer}
        return replace(frame, symbols=symbols, is_repaired=True, **parts)
