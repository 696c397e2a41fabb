# SPDX-License-Identifier: GPL-3.0-or-later
"""Ctrl-C ends a run in good order."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

INTERRUPTED = 130


@contextmanager
def stop_on_signals(*, hangup_stops: bool = True) -> Iterator[threading.Event]:
    """The first signal sets the event. A second Ctrl-C leaves at once, for outputs are always whole."""
    stop = threading.Event()

    def handle(number: int, _: FrameType | None) -> None:
        if stop.is_set() and number == signal.SIGINT:
            os._exit(INTERRUPTED)
        stop.set()

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hangup_stops and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # As nohup leaves it.
        numbers.append(signal.SIGHUP)
    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
