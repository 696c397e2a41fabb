# SPDX-License-Identifier: GPL-3.0-or-later
"""The GFSK demodulator beside the stock one, each in a flowgraph."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from gnuradio import blocks, digital, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis._ble import modulate

from .measure import Row, best_in_turns, flowgraph_cpu_seconds

_SYMBOLS = 100_000


def block_msps(make_block: Callable[[], gr.basic_block], samples: np.ndarray, count: int) -> float:
    def chain() -> list[gr.basic_block]:
        block = make_block()
        sink = blocks.null_sink(block.output_signature().sizeof_stream_item(0))
        return [blocks.vector_source_c(samples, True), blocks.head(8, count), block, sink]

    return count / 1e6 / flowgraph_cpu_seconds(chain, repeats=1)


def _check(make_block: Callable[[], gr.basic_block], samples: np.ndarray, bits: np.ndarray) -> None:
    graph, block = gr.top_block(), make_block()
    is_soft = block.output_signature().sizeof_stream_item(0) == gr.sizeof_float
    sink = blocks.vector_sink_f() if is_soft else blocks.vector_sink_b()
    graph.connect(blocks.vector_source_c(samples), block, sink)
    graph.run()
    if bytes(bits[2000:2100]) not in bytes((np.array(sink.data()) > 0).astype(np.uint8)):
        raise RuntimeError(f"{block.name()} did not demodulate the benchmark's signal")


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for sps, mod_index in ((4, 0.5), (8, 2.0)):
        bits = rng.integers(0, 2, _SYMBOLS, np.uint8)
        noise = 0.07 * rng.standard_normal(2 * sps * _SYMBOLS, np.float32).view(np.complex64)
        signal = modulate(bits, 0.5, mod_index, sps) + noise
        ours = partial(dt.gfsk_demod, sps, mod_index=mod_index)
        stock = partial(digital.gfsk_demod, sps, np.pi * mod_index / sps)
        for make_block in (ours, stock):
            _check(make_block, signal[: 3000 * sps], bits)
        locked, peer, searching = best_in_turns(
            partial(block_msps, ours, signal, 10 * len(signal)),
            partial(block_msps, stock, signal, 10 * len(signal)),
            partial(block_msps, ours, noise, len(noise) // 2),
            turns=3,
        )
        name = f"GFSK, index {mod_index}, {sps} samples a symbol"
        yield Row(f"{name}, locked", "Msps", locked, "gfsk_demod", peer)
        yield Row(f"{name}, searching", "Msps", searching, "gfsk_demod", peer)
