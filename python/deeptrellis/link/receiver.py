# SPDX-License-Identifier: GPL-3.0-or-later
"""One frame, from the sighting of its preamble to its decisions, by whichever receiver explains it best.

A long preamble measures the channel, and if that then holds to the last symbol, nothing else is tried.
Otherwise searches that follow the channel run too. They show where the signal ends, and their decisions make
the frame a pilot for two more: one through fixed taps with a moving gain, and one through taps that all move.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .. import _link
from .extent import Ending
from .fading import Decisions, Follower, Hindsight, Track
from .impairments import balanced, without_impulses
from .layout import UNKNOWN, Modulation
from .preamble import SHORT_SCAN, Preamble, Scanner, Sighting
from .sampling import HOP, MARGIN, matched_filter
from .smoothing import running_mean
from .synchronizer import FirstPass, Reception, Start, Synchronizer

# The ln likelihood ratio over random symbols from which a preamble ends the frame that it stands in.
_INTERRUPTS = 12.5
# In ln of the error's power: what a receiver with more freedom must gain to be believed.
_MARGIN, _WIDE_MARGIN = 0.03, 0.15
_LIKENESS = 32  # Symbols of a preamble that are looked for among a steady frame's decisions.
SILENCE = 1024  # Symbols without a signal after which a frame is not waited for.


class Reading(NamedTuple):
    frame: Reception  # Up to the signal's end.
    rest: Decisions | None  # Of a search that went on beyond it.
    rivals: list[np.ndarray]  # Other receivers' symbols, the best first.
    resume: float  # The sample from which the next preamble may be looked for.
    is_hasty: bool = False  # Only the steady receiver was tried.

    def symbols(self) -> np.ndarray:
        own = self.frame.symbols
        return own if self.rest is None else np.r_[own, self.rest.symbols[len(own) :]]


@dataclass
class _Work:
    """What the steps of one frame's reception share."""

    found: Sighting
    known: np.ndarray
    raw: np.ndarray
    start: Start | None
    clean: np.ndarray = field(init=False)  # Without towering impulses.
    steady: Reception | None = None
    first_pass: FirstPass | None = None
    later: list[tuple[int, bool]] = field(default_factory=list)

    def take_off(self, offset: complex) -> bool:
        """Takes any DC off the samples, and returns whether there was some."""
        if offset:
            self.raw, self.clean = self.raw - np.complex64(offset), self.clean - np.complex64(offset)
        return bool(offset)


class Receiver:
    def __init__(
        self, modulation: Modulation, scanner: Scanner, period: float, memory: int, repairs: bool
    ) -> None:
        self._modulation, self._scanner, self._period, self._repairs = modulation, scanner, period, repairs
        self.synchronizer = Synchronizer(modulation, period, memory)
        self._follower, self._ending = Follower(modulation, period, memory), Ending(modulation)

    def span(self, found: Sighting, count: int) -> int:
        """The samples after its word's first that a frame may need, with a preamble that follows it."""
        return self.synchronizer.span(count - found.preamble.layout.before + self._scanner.longest)

    def is_over(self, samples: np.ndarray, found: Sighting, count: int) -> bool:
        """Whether the last SILENCE of a frame's first `count` symbols hold only noise."""
        ends = found.position + self._period * (count - found.preamble.layout.before - np.array([SILENCE, 0]))
        seen = _link.resample(samples, matched_filter(self._period), ends, np.zeros(2), SILENCE)
        word = samples[
            : int(found.position) + self.synchronizer.span(found.preamble.searched)
        ] - np.complex64(found.offset)
        word = word.conj() if found.is_swapped else word
        match = found.preamble.word.match_at(
            word, matched_filter(self._period), found.position, found.match.carrier
        )
        powers, noise = np.abs(seen.astype(complex) - found.offset) ** 2, match.noise_power
        is_weak = powers.mean() < noise + min(noise, 0.4 * np.sum(np.abs(match.taps) ** 2))
        return bool(is_weak and np.mean(powers**2) >= 1.75 * powers.mean() ** 2)

    def receive(
        self,
        samples: np.ndarray,
        found: Sighting,
        known: np.ndarray,
        *,
        is_exact: bool = False,
        is_thorough: bool = False,
    ) -> Reading:
        """A frame with a symbol for each of `known`, or fewer unless it `is_exact`."""
        layout, period, synchronizer = found.preamble.layout, self._period, self.synchronizer
        begin = max(int(found.position - (layout.before * 1.01 + MARGIN + HOP) * period), 0)
        samples = samples[begin : int(found.position) + self.span(found, len(known))]
        found = found.moved(-begin)
        raw = self._prepared(samples, found)
        start = None if layout.before else synchronizer.acquire(raw, found)
        work = _Work(found, known, raw - np.complex64(start.offset) if start and start.offset else raw, start)
        work.clean = without_impulses(work.raw, period, layout.head) if self._repairs else work.raw
        is_settled = start is not None and self._steadily(work, start) and not is_thorough
        if not is_exact and (not is_settled or self._may_hold_more(work)):
            work.later = list(self._later(samples, work))
        bound = next((place for place, is_sure in work.later if is_sure), len(known))
        if work.steady and is_settled and bound == len(known):
            reading = Reading(work.steady, None, [], 0, True)
        else:
            reading = self._weighed(work, bound, is_exact)
        frame = reading.frame
        if self._repairs and frame.moving is None:
            frame = synchronizer.repaired(frame, work.raw, work.clean, known)
        # The end is known only to a few symbols, and no preamble was looked for in a steady frame's last.
        end = max(len(frame.symbols) - _LIKENESS - 2, layout.head - 4)
        return reading._replace(
            frame=frame._replace(position=frame.position + begin),
            rivals=[reading.frame.symbols] * frame.is_repaired + reading.rivals,
            resume=begin + frame.position + end * period * (1 + frame.stretch),
        )

    def _steadily(self, work: _Work, start: Start) -> bool:
        """Runs the steady receiver, and returns whether it settles the frame."""
        for is_first in (True, False):
            work.steady, work.first_pass = self.synchronizer.receive(work.clean, start, work.known)
            is_settled = self.synchronizer.is_settled(work.steady, start)
            # Under an image, a preamble's own measure of the DC may be wrong.
            is_doubtful = is_first and (start.has_image or not is_settled)
            if not is_doubtful or not work.take_off(self.synchronizer.offset(work.steady)):
                break
        return is_settled

    def _prepared(self, samples: np.ndarray, found: Sighting) -> np.ndarray:
        """At a level of about 1, and with what the scanner found of DC and of swapped I and Q undone."""
        level = math.hypot(*map(abs, found.match.taps.tolist()), math.sqrt(found.match.noise_power))
        scale = np.float32(1 / (level + 1e-30))
        raw = (samples - np.complex64(found.offset) if found.offset else samples) * scale
        raw = raw.conj() if found.is_swapped else raw
        return raw if self._modulation.is_real else balanced(raw, self._period)

    def _may_hold_more(self, work: _Work) -> bool:
        """Whether the steady decisions look like a preamble anywhere after their own."""
        return not work.steady or any(
            self._resembles(work.steady.symbols[work.found.preamble.layout.head :], preamble)
            for preamble in self._scanner.preambles
        )

    def _resembles(self, symbols: np.ndarray, preamble: Preamble) -> bool:
        word = preamble.points[:_LIKENESS] - np.complex64(self._modulation.mean)
        return bool(_link.first_likeness(self._modulation.centred.take(symbols), word) < len(symbols))

    def _later(self, samples: np.ndarray, work: _Work) -> Iterator[tuple[int, bool]]:
        """The symbols at which other frames seem to begin, and whether surely, up to the first sure one."""
        layout, period, known, steady = work.found.preamble.layout, self._period, work.known, work.steady
        origin = work.found.position - layout.before * period
        start = origin + (layout.head - 2) * period
        while start < min(origin + len(known) * period, len(samples)):
            sighting, start = self._scanner.scan(samples, start, SHORT_SCAN)
            if sighting is None:
                continue
            theirs, word = sighting.preamble, round((sighting.position - origin) / period)
            place, under = (
                word - theirs.layout.before - theirs.layout.dropped,
                slice(word, word + theirs.searched),
            )
            # A preamble that is sent twice in a row begins one frame.
            if not layout.head + 2 < place < len(known) - 2 - len(known) // 1000:
                continue
            if 2 * np.count_nonzero(known[under] != UNKNOWN) > theirs.searched:  # It is a probe.
                continue
            if steady and work.first_pass and under.stop <= len(known):
                # A scrambler's sequence may match a word in part. Decisions that fit well show what it is.
                is_clear = work.first_pass.misses()[under].mean() < self._modulation.least_distance / 8
                near = steady.symbols[max(word - 8, 0) : word + _LIKENESS + 8]
                if is_clear and not self._resembles(near, theirs):
                    continue
            yield place, sighting.match.over_data >= _INTERRUPTS
            if sighting.match.over_data >= _INTERRUPTS:
                return

    def _weighed(self, work: _Work, bound: int, is_exact: bool) -> Reading:
        """The best of all the receivers, over the symbols that any of them can read within `bound`."""
        reach, steady = bound if is_exact else 0, work.steady
        if work.first_pass and not is_exact:
            outputs, misses = work.first_pass.outputs, work.first_pass.misses()
            reach = self._ending.find(outputs[:bound], misses[:bound], work.found.preamble.layout.head)[0]
        match, tracks, hindsight, rest = self._followed(work, bound, reach)
        known, synchronizer = work.known[: len(hindsight.seen)], self.synchronizer
        moving, loss, snr_db = self._follower.detect(hindsight, known)
        carrier = match.carrier + self._modulation.rotation
        delays = running_mean(tracks[0].delays[: len(known)], 64) + hindsight.delays()
        path = match.position, carrier, delays, hindsight.angles, hindsight.gains()
        fixed = [synchronizer.along(work.clean, *path, moving.symbols, known)]
        if steady and work.start and len(known) >= 4 * HOP:
            if len(known) < len(work.known):
                steady = synchronizer.receive(work.clean, work.start, known)[0]
            fixed.append(steady)
        losses = [synchronizer.loss(frame) - _MARGIN * (frame is steady) for frame in fixed]
        frame, is_fading = fixed[int(np.argmin(losses))], hindsight.is_fading()
        # Only fixed taps allow repairs and learned costs, so they are given up only for a good reason.
        if loss < min(losses) - (_MARGIN if is_fading else _WIDE_MARGIN):
            frame = fixed[0]._replace(
                symbols=moving.symbols, moving=moving, is_fading=is_fading, snr_db=snr_db
            )
        rivals = [
            moving.symbols,
            *(each.symbols for each in fixed),
            *(each.decisions.symbols for each in tracks),
        ]
        return Reading(frame, rest if len(known) < bound else None, rivals, 0)

    def _followed(
        self, work: _Work, bound: int, reach: int
    ) -> tuple["_link.Match", list[Track], Hindsight, Decisions]:
        """The searches that follow the channel, and the best one's channel over `reach` to `bound` symbols.

        The decisions that come last go on to `bound`.
        """
        modulation, head = self._modulation, work.found.preamble.layout.head
        for is_first in (not work.start, False):
            match, fitted, given = self._start(work.clean, work.found, work.known)
            tracks = self._follower.tracks(work.clean, match, modulation.rotation, fitted, given, bound)
            tracks = [self._follower.without_slips(each, given) for each in tracks]
            whole = tracks[0]
            length, is_absent = self._ending.find(whole.seen, whole.misses, head)
            # After a gap, even a doubtful preamble begins another frame.
            gaps = np.cumsum(is_absent)
            if cut := next((place for place, _ in work.later if place < bound and gaps[place - 1] >= 8), 0):
                length, reach = (
                    self._ending.find(whole.seen[:cut], whole.misses[:cut], head)[0],
                    min(reach, cut),
                )
            length = max(length, reach)
            tracks.sort(key=lambda track: track.loss(length))
            hindsight = Hindsight(tracks[0], modulation.points, length)
            if not is_first or not work.take_off(hindsight.offset(match.carrier + modulation.rotation)):
                break
        # Differential coding does not mind a slip, and probes have shown theirs.
        minds = not modulation.is_differential and (work.known[head:bound] == UNKNOWN).all()
        if minds and (mended := self._follower.across_fades(tracks[0], hindsight)):
            whole = mended if whole is tracks[0] else whole
            tracks, hindsight = [mended, *tracks], Hindsight(mended, modulation.points, length)
        rest = whole.decisions._replace(
            error_powers=np.where(is_absent, np.inf, whole.decisions.error_powers)
        )
        return match, tracks, hindsight, rest

    def _start(
        self, clean: np.ndarray, found: Sighting, known: np.ndarray
    ) -> tuple["_link.Match", int, np.ndarray]:
        """The match of the frame's first symbols, their number, and what a search may take as known.

        Where the frame begins before its word, a search backwards in time finds those symbols first.
        """
        preamble, period, modulation = found.preamble, self._period, self._modulation
        table, fitted, before = matched_filter(period), preamble.searched, preamble.layout.before
        if not before:
            return preamble.word.match_at(clean, table, found.position, found.match.carrier), fitted, known

        def match_of(
            symbols: np.ndarray, rotation: float, samples: np.ndarray, *where: float
        ) -> "_link.Match":
            word = _link.Word(modulation.points[symbols], modulation.points, rotation, np.zeros(1), period)
            return word.match_at(samples, table, *where)

        count, back = before + fitted, clean[::-1].copy()
        last, given = len(clean) - 1 - found.position - (fitted - 1) * period, known[:count][::-1]
        match = match_of(given[:fitted], -modulation.rotation, back, last, -found.match.carrier)
        track = self._follower.tracks(back, match, -modulation.rotation, fitted, given, count)[0]
        symbols = track.decisions.symbols[::-1]
        fitted = max(
            fitted, 1 + int(np.flatnonzero(modulation.points[symbols])[:8][-1])
        )  # OOK may begin dark.
        position = found.position - (before + track.delays[-1]) * period
        carrier = found.match.carrier - (track.phases[-1] - track.phases[count // 2]) / (
            count - 1 - count // 2
        )
        return (
            match_of(symbols[:fitted], modulation.rotation, clean, position, carrier),
            fitted,
            np.r_[symbols[:fitted], known[fitted:]],
        )
