# SPDX-License-Identifier: GPL-3.0-or-later
"""One frame through taps that hold still, at two samples a symbol.

A long preamble gives the carrier and a first channel. A search then runs through the frame, and steers the
phase and the clock as it goes. Its decisions, or another receiver's, make the whole frame a pilot, from which
phase, clock and channel are measured again, now with hindsight, for a second search.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import _link
from .fading import Decisions, local_noise, loss_of
from .impairments import FrontEnd, without_impulses
from .layout import Modulation
from .preamble import Preamble, Sighting
from .sampling import HOP, MARGIN, low_pass, unread
from .smoothing import clear_mean, line_through

MAX_CLOCK_OFFSET = 1e-3
# The known symbols that measure a channel well enough to start from, well enough at any SNR, and at most.
_FEWEST_FITTED, _AMPLE_FITTED, _MOST_FITTED = 48, 64, 512
_REPAIRS, _REPAIR_GAIN = 2, 0.93  # A repair stands if it leaves less than this share of the errors.
# A search on errors that are enlarged by these factors turns its closest calls the other way.
_EXAGGERATIONS = (1.2, 1.5, 2.0)
_FREE = np.ones(1, np.complex64)  # The head of a target that is left to the design.
_EVEN = np.ones(0, np.float32)


class Start(NamedTuple):
    """What a preamble alone shows."""

    position: float
    carrier: float
    offset: complex
    equalizer: "_link.Equalizer"
    fitted: int
    has_image: bool


class FirstPass(NamedTuple):
    """The search through the preamble's channel, which nothing later in the frame has steered."""

    equalizer: "_link.Equalizer"
    outputs: np.ndarray
    symbols: np.ndarray

    def misses(self) -> np.ndarray:
        return np.abs(self.outputs - self.equalizer.expected(self.symbols, 0)) ** 2


class Reception(NamedTuple):
    symbols: np.ndarray  # All of the frame's.
    outputs: np.ndarray  # The equaliser's, for each, without the gains.
    trust: np.ndarray  # The equaliser's error power over each output's own. Empty where all are alike.
    grid: "_link.Grid"
    channel: "_link.Channel"
    equalizer: "_link.Equalizer"
    snr_db: float
    timeline: "_link.Timeline"
    gains: np.ndarray | None  # Of the channel, at each symbol.
    position: float
    carrier: float  # Radians a symbol.
    stretch: float  # By what share a symbol lasts longer than it should.
    unrepaired: "_link.Grid"  # The first grid.
    is_repaired: bool = False
    moving: Decisions | None = None  # Where a search through taps that may move gave the symbols.
    is_fading: bool = False  # Whether they did move.


class Synchronizer:
    """memory: the taps that the search's states cover."""

    def __init__(self, modulation: Modulation, samples_per_symbol: float, memory: int) -> None:
        self._modulation, self._period, self._memory = modulation, samples_per_symbol, memory
        self._points, self._each = modulation.points, 1 + (samples_per_symbol > 1)
        self._table = low_pass(samples_per_symbol, self._each)
        # The share of the grid's rate that the table's noise bandwidth is.
        self._bandwidth = float((self._table**2).sum(axis=1).mean()) * samples_per_symbol / self._each
        self._fits: dict[Preamble, _link.ChannelFit] = {}

    def span(self, symbols: int) -> int:
        """The samples after its first symbol that a frame may need."""
        return math.ceil((symbols * (1 + MAX_CLOCK_OFFSET) + MARGIN + 2 * HOP) * self._period)

    def acquire(self, raw: np.ndarray, found: Sighting) -> Start | None:
        """None if the preamble is too short or too regular to measure a channel."""
        word = found.preamble.layout.word[:_MOST_FITTED]
        if len(word) < (4 * HOP if found.match.has_image else _FEWEST_FITTED):
            return None
        if found.preamble not in self._fits:
            self._fits[found.preamble] = _link.ChannelFit(self._points[word])
        if not (fit := self._fits[found.preamble]).is_well_posed():
            return None
        head = without_impulses(raw[: int(found.position) + self.span(len(word))], self._period, len(word))
        carrier = found.match.carrier + self._modulation.rotation
        grid = _link.Timeline(found.position, self._period, carrier, len(word)).read(
            head, self._table, self._each
        )
        carrier, offset = fit.acquire(grid, carrier)
        channel = fit.fit(grid)
        return Start(
            found.position, carrier, offset, self._equalizer(channel), len(word), channel.image.size > 0
        )

    def receive(self, clean: np.ndarray, start: Start, known: np.ndarray) -> tuple[Reception, FirstPass]:
        """A frame as long as `known`, and the search that came first."""
        equalizer, carrier, fitted, count = start.equalizer, start.carrier, start.fitted, len(known)
        while True:
            # An image doubles the taps, so the decisions grow the channel in steps.
            size = min(3 * fitted, count) if start.has_image and fitted < 2 * _MOST_FITTED else count
            timeline = _link.Timeline(start.position, self._period, carrier, size)
            symbols, outputs = timeline.track(
                clean, self._table, equalizer, self._memory, known, fitted, size
            )
            if size == count:
                break
            grid = _link.Timeline(start.position, self._period, carrier := timeline.carrier, size)
            grid.shift(
                np.zeros(len(grid.angles)), timeline.angles - grid.angles - timeline.angles[MARGIN // HOP]
            )
            equalizer = self._equalizer(
                _link.ChannelFit(self._points[symbols]).fit(grid.read(clean, self._table, self._each))
            )
            fitted = size
        if not abs(timeline.period / self._period - 1) < 0.1:  # The loops were lost, as after a gain step.
            timeline = _link.Timeline(start.position, self._period, carrier, count)
        return self._decide(clean, timeline, None, symbols, known), FirstPass(equalizer, outputs, symbols)

    def along(
        self,
        clean: np.ndarray,
        position: float,
        carrier: float,
        delays: np.ndarray,
        angles: np.ndarray,
        gains: np.ndarray,
        symbols: np.ndarray,
        known: np.ndarray,
    ) -> Reception:
        """A frame whose delays, phases and gains another receiver has found, with its `symbols`."""
        count = len(symbols)
        timeline = _link.Timeline(position, self._period, carrier, count)
        times, knots = np.arange(count), HOP * np.arange(len(timeline.angles)) - MARGIN
        phases = angles + np.unwrap(np.angle(gains))
        at_knots = np.interp(knots, times, phases)
        timeline.shift(self._period * np.interp(knots, times, delays), at_knots)
        timeline.carrier += np.diff(line_through(phases)[:2])[0]
        timeline.period *= 1 + np.diff(line_through(delays)[:2])[0]
        gains = (np.abs(gains) * np.exp(1j * (phases - np.interp(times, knots, at_knots)))).astype(
            np.complex64
        )
        frame = self._decide(clean, timeline, gains, symbols, known)
        if np.count_nonzero(frame.symbols != symbols) > count / 100:
            frame = self._decide(clean, timeline, gains, frame.symbols, known)
        return frame

    def is_settled(self, frame: Reception, start: Start) -> bool:
        """Whether the channel that the preamble showed has held to the end, and was measured well enough."""
        error, clear = frame.equalizer.error_power, self._modulation.least_distance / 16
        return (
            error < max(1.4 * start.equalizer.error_power, clear / 20)
            and (start.fitted >= _AMPLE_FITTED or error < clear)
            and frame.equalizer.is_steady(frame.outputs, frame.symbols)
        )

    def offset(self, frame: Reception) -> complex:
        """The DC that is left in the frame's samples, if it is clear and matters."""
        noise, angles = frame.channel.noise[:, 0], frame.timeline.angles
        times = MARGIN + (len(frame.symbols) - len(noise)) // 2 + np.arange(len(noise))
        return clear_mean(noise * np.exp(1j * np.interp(times, HOP * np.arange(len(angles)), angles)))

    def loss(self, frame: Reception) -> float:
        errors = frame.outputs - frame.equalizer.expected(frame.symbols, 0)
        return loss_of(errors, 0.7 * (frame.channel.taps.size + frame.channel.image.size))

    def repaired(self, frame: Reception, raw: np.ndarray, clean: np.ndarray, known: np.ndarray) -> Reception:
        """The same frame, or one without the impulses or clipping that its errors show."""
        mended = frame
        for _ in range(_REPAIRS if frame.channel.is_impaired() else 0):
            mended = self._repair(mended, raw, clean, known)
        is_better = mended.equalizer.error_power < frame.equalizer.error_power * _REPAIR_GAIN
        return mended if is_better else frame

    def shortened(self, frame: Reception, head: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Samples that depend on `memory` symbols alone, and those taps: `head`, or else the best ones.

        The decisions cancel the later taps.
        """
        equalizer, outputs = frame.equalizer, frame.outputs
        if head is not None:
            equalizer = self._equalizer(frame.channel, head)
            outputs = _applied(equalizer, frame.grid, frame.gains, len(frame.symbols))
        taps = np.concatenate([equalizer.target, np.zeros(self._memory)])[: self._memory]
        return outputs - equalizer.expected(frame.symbols, self._memory), taps

    def unfiltered(self, frame: Reception) -> tuple[np.ndarray, np.ndarray] | None:
        """The frame's own samples and taps, if there is one a symbol and the trellis covers the taps.

        That is the papers' case. No filter spreads an impulse or a distortion, so learned costs fit exactly.
        """
        taps, count = frame.channel.taps[:, 0], len(frame.symbols)
        energies = np.convolve(np.abs(taps) ** 2, np.ones(self._memory), "valid")
        start = int(energies.argmax())
        if (
            self._each > 1
            or len(taps) < self._memory
            or frame.channel.tap_energy - energies[start] > frame.channel.noise_power
        ):
            return None
        samples = frame.unrepaired.array()[MARGIN + frame.channel.first + start :, 0][:count]
        return samples, taps[start : start + self._memory]

    def _equalizer(self, channel: "_link.Channel", head: np.ndarray = _FREE) -> "_link.Equalizer":
        return _link.Equalizer(channel, self._modulation.centred, self._modulation.mean, head)

    def _decide(
        self,
        clean: np.ndarray,
        timeline: "_link.Timeline",
        gains: np.ndarray | None,
        symbols: np.ndarray,
        known: np.ndarray,
    ) -> Reception:
        """A search with the channel that earlier decisions show."""
        grid, sent = timeline.read(clean, self._table, self._each), self._points.take(symbols)
        channel = _link.ChannelFit(sent if gains is None else sent * gains).fit(grid)
        equalizer = self._equalizer(channel)
        outputs, trust = _applied(equalizer, grid, gains, len(symbols)), _EVEN
        if gains is not None:
            powers = np.abs(gains) ** 2
            noise = local_noise(np.abs(outputs - equalizer.expected(symbols, 0)) ** 2 * powers, 48)
            trust = (
                powers * np.float32(equalizer.error_power) / np.maximum(noise, 0.1 * equalizer.error_power)
            )
        symbols = equalizer.decide(outputs, self._memory, known, symbols, trust)
        energy = channel.tap_energy * (1 + abs(self._modulation.mean) ** 2) * self._bandwidth
        snr_db = 10 * math.log10((energy + 1e-30) / (channel.noise_power + 1e-10 * energy + 1e-30))
        where = timeline.positions[MARGIN // HOP], timeline.carrier, timeline.period / self._period - 1
        return Reception(
            symbols, outputs, trust, grid, channel, equalizer, snr_db, timeline, gains, *where, grid
        )

    def _repair(self, frame: Reception, raw: np.ndarray, clean: np.ndarray, known: np.ndarray) -> Reception:
        """Searches again on repaired samples. The raw ones then settle that search's close calls."""
        timeline = frame.timeline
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
            sent = sent if frame.gains is None else sent * frame.gains
            for phase, taps in enumerate(channel.taps.T):
                grid[MARGIN + last : MARGIN + count + first, phase] = np.convolve(sent, taps, "valid")
            for phase, taps in enumerate(channel.image.T):
                grid[MARGIN + last : MARGIN + count + first, phase] += np.convolve(sent.conj(), taps, "valid")
            return unread(timeline, grid, begin, end)

        front_end = FrontEnd(raw[begin:end], expected(frame.symbols))
        clean = np.concatenate([clean[:begin], front_end.repaired(self._period), clean[end:]])
        again = self._decide(clean, timeline, frame.gains, frame.symbols, known)
        decided, outputs, equalizer = again.symbols, again.outputs, again.equalizer
        fit = equalizer.expected(decided, 0)
        rivals = [
            equalizer.decide(fit + factor * (outputs - fit), self._memory, known, decided[:0], again.trust)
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
        return again._replace(symbols=symbols, unrepaired=frame.unrepaired, is_repaired=True)


def _applied(
    equalizer: "_link.Equalizer", grid: "_link.Grid", gains: np.ndarray | None, count: int
) -> np.ndarray:
    outputs, offset = equalizer.apply(grid, count), np.complex64(equalizer.offset)
    if gains is None:
        return outputs
    return (outputs + offset) * gains.conj() / np.maximum(np.abs(gains) ** 2, np.float32(1e-4)) - offset
