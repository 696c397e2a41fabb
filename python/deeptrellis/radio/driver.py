# SPDX-License-Identifier: GPL-3.0-or-later
"""Our end of the process that runs a radio's driver."""

import json
import math
import os
import select
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

from .driver_log import DriverLog
from .request import RadioRequest
from .ring import Delivery, Ring, shared_file

POLL_SECONDS = 0.1
# A USRP on USB 2 can take minutes to load its FPGA.
_OPENING_SECONDS, _CLOSING_SECONDS = 180, 4
_SETTLING_SECONDS, _LONGEST_SETTLING_SECONDS = 0.2, 0.45  # The ring holds 0.6 s.
_CATCHING_UP_SECONDS = 2e-3
_LOADING = {
    "Loading firmware": "Loading the radio's firmware...",
    "Loading FPGA": "Loading the radio's FPGA, which takes seconds on USB 3 and up to minutes on USB 2...",
}


def python_command() -> list[str]:
    """This interpreter, without the current folder on its path where it can be told so."""
    return [sys.executable, "-P"] if sys.version_info >= (3, 11) else [sys.executable]


def package_environment() -> dict[str, str]:
    """Lets another Python process import this very installation."""
    root = str(Path(__file__).resolve().parents[3])
    return {"PYTHONPATH": os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))}


class Driver:
    """Once opening() has run to its end, facts has what the radio reported, and ring is there."""

    ring: Ring

    def __init__(self, request: RadioRequest, note: Callable[[str], None]) -> None:
        self.facts: dict[str, Any] = {}
        self.deliveries: deque[Delivery] = deque()
        self._request, self._note, self._partial_line = request, note, b""
        with ExitStack() as resources:
            log = resources.enter_context(tempfile.TemporaryFile())
            self.log = DriverLog(log.fileno())
            self._memory = resources.enter_context(shared_file()).fileno()
            self._pipe, their_end = os.pipe()
            resources.callback(os.close, self._pipe)
            arguments = [json.dumps(asdict(request)), str(self._memory), str(their_end)]
            try:
                self._process = subprocess.Popen(
                    [*python_command(), "-m", f"{__package__}.process", *arguments],
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    bufsize=0,
                    pass_fds=(self._memory, their_end),
                    env=os.environ | package_environment(),
                    start_new_session=True,  # Ctrl-C is ours to handle.
                )
            finally:
                os.close(their_end)
            resources.callback(self._end_process)
            self._resources = resources.pop_all()

    def _end_process(self) -> None:
        assert self._process.stdin
        self._process.stdin.close()
        try:
            # While it opens the radio it does not see that its input has ended.
            self._process.wait(_CLOSING_SECONDS if self.facts else 0)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
            self._process.wait()

    def close(self) -> None:
        self._resources.close()
        self.log.close()

    def send(self, settings: dict[str, Any]) -> None:
        """The first message starts the stream. A process that has gone shows in read()."""
        assert self._process.stdin
        with suppress(BrokenPipeError, ValueError):
            self._process.stdin.write(json.dumps(settings).encode() + b"\n")

    def last_words(self) -> str:
        words = self.log.last_words()
        return f" (the driver's last words: {words})" if words else ""

    def read(self, timeout: float) -> bool:
        """Returns whether anything came in time. Raises EOFError if the process has gone."""
        if not select.select([self._pipe], [], [], timeout)[0]:
            return False
        if not (data := os.read(self._pipe, 1 << 16)):
            raise EOFError
        *lines, self._partial_line = (self._partial_line + data).split(b"\n")
        for report in map(json.loads, lines):
            if isinstance(report, list):
                self.deliveries.append(Delivery(*report))
                continue
            for note in report.pop("notes", ()) if self.facts else ():
                self._note(note)
            self.facts |= report
        return True

    def opening(self) -> Iterator[None]:
        """Yields while it waits."""
        stages = dict(_LOADING)
        try:
            for _ in range(round(_OPENING_SECONDS / POLL_SECONDS)):
                if self.read(POLL_SECONDS) and self.facts:
                    break
                for words in [words for words in stages if self.log.holds(words)]:
                    self._note(stages.pop(words))
                yield
            else:
                raise RuntimeError(f"the radio did not answer{self.last_words()}: unplug it and try again")
        except EOFError:
            raise RuntimeError(f"the radio's driver crashed{self.last_words()}: check --args") from None
        if "error" in self.facts:
            self._end_process()  # UHD logs from a thread of its own, and gives some reasons only there.
            said = " ".join(self.log.new_warnings()[-3:])
            raise ValueError(self.facts["error"] + (f". The driver says: {said}" if said else ""))
        self.ring = Ring(self._memory, self.facts["samp_rate"], self.facts["format"], self._request.antennas)

    def settled_lateness(self, delivery: Delivery, enough: float) -> float:
        """As RadioClock.date wants it. A loss that the driver is about to report is left to that report."""
        # Waiting counts from the delivery's arrival, so a run of losses delays the samples only once.
        arrival = delivery.lateness + (delivery.radio_index + delivery.count) / self.facts["samp_rate"]
        deadline, least, seen = arrival + _SETTLING_SECONDS, delivery.lateness, 0
        previous, jitter = least, 0.0
        with suppress(EOFError):  # Reported once the samples that did come have been used.
            while True:
                for later in islice(self.deliveries, seen, None):
                    if enough > -math.inf and (later.driver_overflows or later.device_time is not None):
                        return -math.inf
                    if later.lateness < least - _CATCHING_UP_SECONDS:
                        deadline = arrival + _LONGEST_SETTLING_SECONDS
                    least, jitter = min(least, later.lateness), max(jitter, previous - later.lateness)
                    previous = later.lateness
                seen = len(self.deliveries)
                if least < enough or not self.read(max(deadline - time.monotonic(), 0)):
                    break
        # Lateness shows no loss in a stream's last samples, or where a busy host makes it swing by as much.
        return least if enough == -math.inf or (seen > 1 and least >= enough + jitter) else -math.inf
