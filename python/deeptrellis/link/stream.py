# SPDX-License-Identifier: GPL-3.0-or-later
"""Holds a stream's samples until a preamble is found in them, and then until its frame is whole."""

import math
from collections.abc import Iterator

import numpy as np

from ..io.baseband import Downconverter
from .preamble import LONG_SCAN, SHORT_SCAN, Scanner, Sighting
from .receiver import SILENCE, Receiver
from .sampling import MARGIN
from .synchronizer import Reception

_PIECE = 1 << 15  # Samples that stay in the cache until their frame is done.
_LARGEST = 1e15  # A sample beyond this is damage, like one that is not finite. Its square would overflow.
_FIRST_WAIT = 4 * SILENCE  # Symbols. The wait for a frame's end doubles while its signal goes on.

# The samples that are held, a preamble among them, and the most symbols that its frame can have.
Arrival = tuple[np.ndarray, Sighting, int]


class Stream:
    """`origin` is where in the stream the samples of the present Arrival begin."""

    def __init__(self, scanner: Scanner, receiver: Receiver, period: float) -> None:
        self._scanner, self._receiver, self._period = scanner, receiver, period
        before = max(each.layout.before for each in scanner.preambles)
        self._history = math.ceil((2 * MARGIN + 1.01 * before) * period)
        self.restart()

    def restart(self) -> None:
        # Zeros before the stream let a frame begin with its first sample.
        lead = self._history
        self._pieces, self._held, self.origin = [np.zeros(lead, np.complex64)], lead, -lead
        self._next, self._size = lead - MARGIN / 2 * self._period, SHORT_SCAN
        self._found: Sighting | None = None
        self._last: Sighting | None = None
        self._count = 0

    def push(self, samples: np.ndarray, converter: Downconverter | None) -> Iterator[Arrival]:
        for first in range(0, len(samples), _PIECE):
            piece = samples[first : first + _PIECE]
            with np.errstate(over="ignore", invalid="ignore"):
                piece = converter.push(piece) if converter else piece.astype(np.complex64, copy=False)
                if not np.vdot(piece, piece).real < _LARGEST**2:
                    piece = np.where(np.abs(piece) < _LARGEST, piece, np.complex64(0))
            self._pieces.append(piece)
            self._held += len(piece)
            if self._held >= self._needed():
                yield from self._drain(ended=False)
            else:
                self._pieces[-1] = piece.copy()  # The caller may use its array again.

    def finish(self) -> Iterator[Arrival]:
        return self._drain(ended=True)

    def resume_at(self, position: float) -> None:
        """Says where the frame of the present Arrival leaves room for another."""
        self._next = max(position, self._next)

    def cuts(self, frame: Reception, count: int, is_open: bool) -> bool:
        """Whether the recording lacks part of the frame. One that `is_open` might have had more symbols."""
        last = frame.position + (count - 1) * self._period * (1 + frame.stretch)
        # A recording that was cut to the frame's length lacks the delay of the filters and the channel.
        slack = MARGIN / 2 * self._period
        return (
            last > self._held + (-3 * self._period if is_open else slack)
            or self.origin + frame.position < -slack
        )

    def _needed(self) -> float:
        if self._found:
            return self._found.position + self._receiver.span(self._found, self._count)
        return self._next + (self._size + MARGIN) * self._period

    def _drain(self, ended: bool) -> Iterator[Arrival]:
        samples, period = np.concatenate(self._pieces), self._period
        while self._held >= self._needed() or (ended and (self._found or self._next < self._held)):
            if not (found := self._found):
                start = self._next
                self._found, self._next = self._scanner.scan(samples, start, self._size, self._last)
                self._last = self._found
                is_empty = self._next - start > (self._size - self._scanner.longest - 3) * period
                self._size = LONG_SCAN if is_empty else SHORT_SCAN
                if self._found:
                    layout = self._found.preamble.layout
                    self._count = min(layout.head + _FIRST_WAIT, len(layout.known))
                continue
            most = len(found.preamble.layout.known)
            if self._count < most and not self._receiver.is_over(samples, found, self._count):
                self._count = min(2 * self._count, most)
                continue
            self._found = None
            yield samples, found, self._count
        spent = min(max(int(self._next - self._history), 0), self._held)
        self._pieces, self._held = [samples[spent:]], self._held - spent
        self.origin, self._next = self.origin + spent, self._next - spent
        if self._found:
            self._found = self._found.moved(-spent)
