"""The searches beside gr-trellis and gr-fec, as CPU time of whole flowgraphs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from gnuradio import blocks, fec, gr, trellis
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import _simd

from .measure import Row, best_in_turns, cpu_seconds

FRAME = 1000
CODES = {8: [0o17, 0o13], 64: [0o133, 0o171]}


def step_rate(
    make: Callable[[], Any], widths: list[int], steps: int, buffer_items: int = 0
) -> Callable[[], float]:
    """Measures millions of steps a second from vector sources, with these floats a step, to a null sink."""
    rng = np.random.default_rng(0)
    sources = [
        blocks.vector_source_f(rng.normal(size=100_000 * width).tolist() * (steps // 100_000))
        for width in widths
    ]

    def once() -> float:
        graph, block = gr.top_block(), make()
        for port, source in enumerate(sources):
            source.rewind()
            if buffer_items:
                source.set_max_output_buffer(0, -1)  # Or the last run's size would override the minimum.
                source.set_min_output_buffer(0, buffer_items)
            graph.connect(source, (block, port))
        graph.connect(block, blocks.null_sink(block.output_signature().sizeof_stream_item(0)))
        seconds = cpu_seconds(graph.run, repeats=1)
        graph.disconnect_all()
        return steps / seconds / 1e6

    return once


def fec_deployment(module: Any, frame: int) -> Any:
    return fec.extended_decoder(
        module.cc_decoder.make(frame, 7, 2, [109, 79], 0, -1, fec.CC_TERMINATED), None
    )


def rows() -> Iterator[Row]:
    for states, target in (8, 10), (64, 25):
        arguments = trellis.fsm(1, 2, CODES[states]), FRAME, 0, -1
        ours, stock = best_in_turns(
            step_rate(partial(dt.viterbi_b, *arguments), [4], 4_000_000),
            step_rate(partial(trellis.viterbi_b, *arguments), [4], 6_400_000 // states),
        )
        yield Row(f"viterbi_b, {states} states", "M steps/s", ours, "trellis.viterbi_b", stock, f"{target}x")
    for name, kind, target in (
        ("min-sum", trellis.TRELLIS_MIN_SUM, 12),
        ("sum-product", trellis.TRELLIS_SUM_PRODUCT, 40),
    ):
        settings = trellis.fsm(1, 2, CODES[8]), FRAME, 0, -1, True, False, kind
        ours, stock = best_in_turns(
            step_rate(partial(dt.siso_f, *settings), [2, 4], 3_000_000),
            step_rate(partial(trellis.siso_f, *settings), [2, 4], 200_000),
        )
        yield Row(f"siso_f, 8 states, {name}", "M steps/s", ours, "trellis.siso_f", stock, f"{target}x")
    for frame, buffer_items in (2048, 0), (2048, 1 << 17), (16384, 0):
        ours, stock = best_in_turns(
            *(
                step_rate(partial(fec_deployment, module, frame), [2], 4_000_000, buffer_items)
                for module in (dt, fec)
            )
        )
        name = f"cc_decoder, K=7, {frame} bits" + (", large buffer" if buffer_items else "")
        yield Row(name, "Mbit/s", ours, "fec.cc_decoder", stock, "2.5x")
    yield from kernel_rows()


def kernel_rows() -> Iterator[Row]:
    """The NumPy calls, with no scheduler, each beside its own one-lane target."""
    shapes = {f"{states}-state code": dt.Trellis.convolutional(code) for states, code in CODES.items()}
    shapes |= {
        "8-state ISI": dt.Trellis.isi([-1, 1], 4),
        "16-state QPSK ISI": dt.Trellis.isi([1, 1j, -1, -1j], 3),
    }
    searches = {"viterbi": dt.viterbi, "bcjr max-log": partial(dt.bcjr, max_log=True), "bcjr": dt.bcjr}
    for shape, machine in shapes.items():
        costs = np.random.default_rng(0).exponential(2, (16, FRAME, machine.outputs)).astype(np.float32)
        for name, search in searches.items():
            speeds = []
            for target, repeats in ("", 20), (_simd.targets()[-1], 2):
                _simd.force_target(target)
                speeds.append(16 * FRAME / cpu_seconds(partial(search, machine, costs), repeats) / 1e6)
            _simd.force_target("")
            yield Row(f"{name}, {shape}", "M steps/s", speeds[0], "without SIMD", speeds[1])
