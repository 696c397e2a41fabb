# SPDX-License-Identifier: GPL-3.0-or-later
"""A radio as a source of dated pieces, read from the process that runs its driver."""

import json
import os
import select
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ..io.samples import FORMATS, Piece, SampleFormat
from .clock import RadioClock
from .driver_log import DriverLog
from .request import RadioRequest
from .ring import Delivery, Ring, ring_bytes

_POLL_SECONDS = 0.1
# A USRP on USB 2 can take minutes to load its FPGA.
_OPENING_SECONDS, _FIRST_SAMPLE_SECONDS, _SILENCE_SECONDS, _CLOSING_SECONDS = 180, 8, 3, 4
_SETTLING_SECONDS, _LONGEST_SETTLING_SECONDS = 0.2, 0.45  # The ring holds 0.6 s.
_CATCHING_UP_SECONDS = 2e-3


def python_command() -> list[str]:
    """This interpreter, without the current folder on its path where it can be told so."""
    return [sys.executable, "-P"] if sys.version_info >= (3, 11) else [sys.executable]


def package_environment() -> dict[str, str]:
    """Lets another Python process import this very installation."""
    root = str(Path(__file__).resolve().parents[3])
    return {"PYTHONPATH": os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))}


class Radio:
    """Open once made, and streaming once pieces() is read. Pieces are rounded to sample_format."""

    def __init__(self, request: RadioRequest, sample_format: SampleFormat) -> None:
        self.format, self.antennas = sample_format, 1
        self.unix_time: float | None = None
        self._reports: deque[Any] = deque()
        self._partial_line = b""
        with ExitStack() as resources:
            self._start_process(request, resources)
            opened = self._opening_report()
            self._resources = resources.pop_all()
        self.name: str = opened["about"]
        self.samp_rate: float | None = opened["samp_rate"]
        self.freq: float | None = opened["freq"]
        self.bandwidth: float | None = opened["bandwidth"]
        self.notes: list[str] = opened["notes"]
        self.clock = RadioClock(opened["samp_rate"])
        self._waiting_samples = 0

    def _start_process(self, request: RadioRequest, resources: ExitStack) -> None:
        log = resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self.log = DriverLog(log.fileno())
        memory = os.memfd_create("deeptrellis-radio")
        resources.callback(os.close, memory)
        os.ftruncate(memory, ring_bytes(request.samp_rate))
        self._ring = Ring(memory)
        self._pipe, their_end = os.pipe()
        resources.callback(os.close, self._pipe)
        arguments = [json.dumps(asdict(request)), str(memory), str(their_end)]
        try:
            self._process = subprocess.Popen(
                [*python_command(), "-m", f"{__package__}.process", *arguments],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                bufsize=0,
                pass_fds=(memory, their_end),
                env=os.environ | package_environment(),
                start_new_session=True,  # Ctrl-C is ours to handle.
            )
        finally:
            os.close(their_end)
        resources.callback(self._end_process)

    def _end_process(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        try:
            self._process.wait(_CLOSING_SECONDS)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
            self._process.wait()

    def close(self) -> None:
        self._resources.close()

    @property
    def backlog(self) -> float:
        """The share of the ring that waits for the receiver."""
        return self._waiting_samples / self._ring.size

    def _last_words(self) -> str:
        words = self.log.last_words()
        return f" (the driver's last words: {words})" if words else ""

    def _read_reports(self, timeout: float) -> bool:
        """Returns whether anything came in time. Raises EOFError if the process has gone."""
        if not select.select([self._pipe], [], [], timeout)[0]:
            return False
        if not (data := os.read(self._pipe, 1 << 16)):
            raise EOFError
        *lines, self._partial_line = (self._partial_line + data).split(b"\n")
        self._reports.extend(map(json.loads, lines))
        return True

    def _opening_report(self) -> dict[str, Any]:
        try:
            while not self._reports:
                if not self._read_reports(_OPENING_SECONDS):
                    raise RuntimeError(
                        f"the radio did not answer{self._last_words()}: unplug it and try again"
                    )
        except EOFError:
            raise RuntimeError(f"the radio's driver crashed{self._last_words()}: check --args") from None
        report: dict[str, Any] = self._reports.popleft()
        if "error" in report:
            raise ValueError(report["error"])
        return report

    def _await_delivery(self, patience: float, stop: threading.Event) -> Delivery | None:
        polls = 0  # Counted, not timed, so that a machine that slept is not taken for a radio that left.
        try:
            while not self._reports and not stop.is_set():
                polls += not self._read_reports(_POLL_SECONDS)
                if polls * _POLL_SECONDS > patience:
                    raise EOFError
        except EOFError:
            what = "sent no samples" if self.unix_time is None else "stopped sending samples"
            raise RuntimeError(
                f"the radio {what}{self._last_words()}: it may be unplugged; check its cable and power, and "
                "start again"
            ) from None
        return None if stop.is_set() else Delivery(*self._reports.popleft())

    def _settled_lateness(self, delivery: Delivery, enough: float) -> float:
        # Waiting counts from the delivery's arrival, so a run of losses delays the samples only once.
        assert self.samp_rate
        arrival = delivery.lateness + (delivery.radio_index + delivery.count) / self.samp_rate
        deadline, least, seen = arrival + _SETTLING_SECONDS, delivery.lateness, 0
        with suppress(EOFError):  # Reported once the samples that did come have been used.
            while True:
                for report in islice(self._reports, seen, None):
                    if (lateness := Delivery(*report).lateness) < least - _CATCHING_UP_SECONDS:
                        deadline = arrival + _LONGEST_SETTLING_SECONDS
                    least = min(least, lateness)
                seen = len(self._reports)
                if least < enough or not self._read_reports(max(deadline - time.monotonic(), 0)):
                    break
        return least

    def pieces(self, stop: threading.Event) -> Iterator[Piece]:
        assert self._process.stdin and self.samp_rate
        try:
            self._process.stdin.write(b"\n")
        except BrokenPipeError:
            raise RuntimeError(f"the radio's driver crashed{self._last_words()}") from None
        position, patience = 0, _FIRST_SAMPLE_SECONDS
        while delivery := self._await_delivery(patience, stop):
            if self.unix_time is None:
                first_sample = delivery.lateness + delivery.radio_index / self.samp_rate
                self.unix_time = round(time.time() - time.monotonic() + first_sample, 6)
            after_gap = self.clock.date(delivery, partial(self._settled_lateness, delivery))
            samples = self._ring.span(position, delivery.count)
            self._waiting_samples = delivery.count * len(self._reports)
            exact = self.format == FORMATS["cf32"]
            yield Piece(samples.view("u1").data if exact else self.format.encode(samples), after_gap)
            position, patience = position + delivery.count, _SILENCE_SECONDS
            self._ring.release(position)
