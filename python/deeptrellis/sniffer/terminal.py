# SPDX-License-Identifier: GPL-3.0-or-later
"""The text of a run: packet lines on standard output; notes and a status display on standard error."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..ble.protocol.lines import HEADING, packet_line, printable
from ..ble.protocol.parser import Packet
from ..io.output import RecordFile

_REDRAW_SECONDS = 0.25
_LOG_SECONDS = 5.0
_MAX_WAITING_LINES = 10_000


class Terminal:
    """On a terminal the status stays below the packet lines. In a log its first line recurs now and then."""

    def __init__(self, *, packets: bool, status: bool, notes: bool = True) -> None:
        self._packets, self._wants_status, self.shows_notes = packets, status, notes
        self.listing: RecordFile | None = None
        self._table: Callable[..., list[str]] | None = None
        self._lists_table = False
        self.in_place = status and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._waiting: deque[str] = deque()
        self._heading_due = packets and sys.stdout.isatty()
        self._status: list[str] = []
        self._drawn = 0
        self._status_due = time.monotonic() + (_REDRAW_SECONDS if self.in_place else _LOG_SECONDS)

    def show_table(self, table: Callable[..., list[str]]) -> None:
        """In place of the packet lines. table takes the most lines that fit, if there is a limit."""
        self._table, self._lists_table, self._packets = table, self._packets, False

    def end_table(self) -> None:
        table, self._table = self._table, None
        self.clear_status()
        if table and self._lists_table and len(lines := table()) > 1:
            self._print("\n".join(lines))

    def packet(self, packet: Packet) -> None:
        """For any one thread."""
        if not self._packets:
            return
        if self._heading_due:
            self._heading_due = False
            self._show(HEADING)
        self._show(packet_line(packet))

    def _show(self, line: str) -> None:
        if self.in_place and len(self._waiting) < _MAX_WAITING_LINES:
            self._waiting.append(line)
        elif self.in_place:
            time.sleep(_REDRAW_SECONDS)
            self._waiting.append(line)
        else:
            self._print(line)

    def _print(self, text: str) -> None:
        listing = self.listing or RecordFile("-")
        listing.write(f"{text}\n".encode(sys.stdout.encoding, "backslashreplace"))

    @contextmanager
    def _surviving_a_hang_up(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
            self.in_place, self._status, self._drawn = False, [], 0

    def _draw_status(self) -> None:
        from rich.cells import set_cell_size

        # A line that wrapped or scrolled away could not be erased.
        columns, rows = os.get_terminal_size(sys.stderr.fileno())
        room, lines = (rows or 24) - 1, self._status
        if self._table:
            lines = [*self._table(room - len(lines[:2])), *lines[:2]]
        shown = [set_cell_size(line, (columns or 80) - 1).rstrip() for line in lines[:room]]
        print("\n".join(shown), file=sys.stderr, flush=True)
        self._drawn = len(shown)

    def _redraw(self, note: str = "") -> None:
        if self._drawn:
            with self._surviving_a_hang_up():
                print(f"\x1b[{self._drawn}F\x1b[J", end="", file=sys.stderr, flush=True)
            self._drawn = 0
        if lines := [self._waiting.popleft() for _ in range(len(self._waiting))]:
            self._print("\n".join(lines))
        with self._surviving_a_hang_up():
            if note:
                print(note, file=sys.stderr)
            if self._status:
                self._draw_status()

    def note(self, text: str, *, is_error: bool = False) -> None:
        if self.shows_notes or is_error:
            self._redraw(printable(text))

    def tick(self, status: Callable[[], list[str]]) -> None:
        now = time.monotonic()
        if self._wants_status and now >= self._status_due:
            self._status_due = now + (_REDRAW_SECONDS if self.in_place else _LOG_SECONDS)
            if self.in_place:
                self._status = [printable(line) for line in status()]
                self._redraw()
            else:
                self.note(status()[0])
        elif self._waiting:
            self._redraw()

    def clear_status(self) -> None:
        self._status = []
        self._redraw()
