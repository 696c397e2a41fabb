# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a flowgraph to its end, or gives it up.

When memory or threads run out, GNU Radio leaves the other blocks waiting for ever for one that died or never
started, and neither stop() nor the interpreter's exit returns.
"""

import atexit
import os
import threading
from collections.abc import Callable

from gnuradio import gr

_TICK_SECONDS = 0.03
# Counted in ticks, so that a machine that slept is not taken for a flowgraph that is stuck.
_STUCK_TICKS, _STUCK_TICKS_AFTER_STOP = 1000, 170
_ADVICE = "it may have run out of memory or threads (see ulimit -v and -u)"


def _give_up(graph: gr.top_block, cause: str) -> RuntimeError:
    atexit.register(lambda _kept_alive: os._exit(1), graph)
    return RuntimeError(f"{cause}: {_ADVICE}")


def run_graph(
    graph: gr.top_block, stop: threading.Event, tick: Callable[[], None], progress: Callable[[], object]
) -> None:
    """progress returns a value that changes as work is done, or None while the flowgraph rightly waits."""
    failures: list[Exception] = []

    def wait() -> None:
        try:
            graph.wait()
        except (RuntimeError, MemoryError) as error:
            failures.append(error)

    waiter = threading.Thread(target=wait, daemon=True)
    try:
        graph.start()
        waiter.start()
    except (RuntimeError, MemoryError) as error:
        failures.append(error)
    last, idle = None, 0
    while waiter.is_alive():
        waiter.join(_TICK_SECONDS)
        tick()
        now = progress()
        idle = idle + 1 if now == last and (now is not None or stop.is_set()) else 0
        last = now
        if idle > (_STUCK_TICKS_AFTER_STOP if stop.is_set() else _STUCK_TICKS):
            stop.set()
            raise _give_up(graph, "the receiver is stuck")
    if failures:
        stop.set()
        raise _give_up(graph, f"the receiver could not start ({failures[0]})")
