# SPDX-License-Identifier: GPL-3.0-or-later
"""What every benchmark shares: CPU-time measurement and the result row."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from gnuradio import gr


@dataclass(frozen=True)
class Row:
    name: str
    unit: str
    ours: float
    peer_name: str
    peer: float


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time, over all threads, that work() takes."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def best_in_turns(*rates: Callable[[], float], turns: int = 8) -> list[float]:
    """The highest value of each. They take turns, so that a slow spell of the machine falls on them all."""
    rounds = [[rate() for rate in rates] for _ in range(turns)]
    return [max(values) for values in zip(*rounds, strict=True)]


def flowgraph_cpu_seconds(make_chain: Callable[[], list[gr.basic_block]], repeats: int = 3) -> float:
    """The least CPU time that a chain of blocks, from source to sink, takes to run to its end."""

    def once() -> float:
        graph, chain = gr.top_block(), make_chain()
        graph.connect(*chain)
        return cpu_seconds(graph.run, repeats=1)

    return min(once() for _ in range(repeats))
