# SPDX-License-Identifier: GPL-3.0-or-later
"""The searches beside gr-trellis and gr-fec, as CPU time of whole flowgraphs, on noisy signals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from gnuradio import blocks, digital, fec, gr, trellis
from gnuradio import deeptrellis as dt

from .measure import Row, best_in_turns, cpu_seconds

FRAME = 1000
CODES = {states: dt.Trellis.convolutional(code) for states, code in [(8, [0o17, 0o13]), (64, [0o133, 0o171])]}
BPSK_ISI = dt.Trellis.isi([-1, 1], [0.8, 0.5, -0.3, 0.1])
QPSK_ISI = dt.Trellis.isi([1, 1j, -1, -1j], [0.9, 0.4j, -0.2])
SISO_TYPES = {"min-sum": trellis.TRELLIS_MIN_SUM, "sum-product": trellis.TRELLIS_SUM_PRODUCT}
MAX_ERROR_RATE = 0.01


@dataclass
class Signal:
    """Frames through a trellis, in noise that leaves a decoder few errors."""

    sent: np.ndarray
    samples: np.ndarray
    costs: np.ndarray
    priors: np.ndarray

    @classmethod
    def through(cls, machine: dt.Trellis, frames: int = 100) -> "Signal":
        rng = np.random.default_rng(0)
        sent = rng.integers(machine.inputs, size=(frames, FRAME))
        clean = np.asarray(machine.points)[machine.encode(sent)].reshape(frames, -1)
        deviation = 0.6 if clean.size > sent.size else 0.3
        noise = rng.normal(0, deviation, (2, *clean.shape))
        samples = clean + ((noise[0] + 1j * noise[1]) / 2**0.5 if np.iscomplexobj(clean) else noise[0])
        costs = dt.gaussian_costs(machine, samples, noise_var=deviation**2)
        return cls(sent, samples, costs, rng.uniform(0, 0.1, (*sent.shape, machine.inputs)))


def require_decoded(name: str, found: np.ndarray, sent: np.ndarray) -> None:
    """`found` has a symbol for each one sent, or a cost for each value of it."""
    symbols = found.reshape(sent.size, -1)
    errors = np.mean((symbols[:, 0] if symbols.shape[1] == 1 else symbols.argmin(1)) != sent.ravel())
    if errors > MAX_ERROR_RATE:
        raise RuntimeError(f"{name} does not decode: {errors:.1%} of its symbols are wrong")


def _source(values: np.ndarray, repeats: int = 1) -> Any:
    make = getattr(blocks, "vector_source_" + values.dtype.kind.replace("u", "b"))
    return make(values.ravel().tolist() * repeats)


def _graph(sources: list[Any], block: Any, sink: Any) -> Any:
    graph = gr.top_block()
    for port, source in enumerate(sources):
        graph.connect(source, (block, port))
    graph.connect(block, sink)
    return graph


def decoding_rate(
    make: Callable[[], Any], streams: list[np.ndarray], sent: np.ndarray, repeats: int
) -> Callable[[], float]:
    """Checks that a block decodes the streams, and returns what measures its millions of steps a second."""
    block = make()
    item_size = block.output_signature().sizeof_stream_item(0)
    sink = blocks.vector_sink_b() if item_size == 1 else blocks.vector_sink_f()
    _graph([_source(stream) for stream in streams], block, sink).run()
    require_decoded(block.name(), np.array(sink.data()), sent)
    sources = [_source(stream, repeats) for stream in streams]

    def once() -> float:
        for source in sources:
            source.rewind()
            source.set_max_output_buffer(0, -1)  # Or the last run's size would stay.
        block = make()
        graph = _graph(sources, block, blocks.null_sink(item_size))
        seconds = cpu_seconds(graph.run, repeats=1)
        graph.disconnect_all()
        return repeats * sent.size / seconds / 1e6

    return once


def _beside_stock(
    name: str,
    what: str,
    arguments: tuple[Any, ...],
    streams: list[np.ndarray],
    sent: np.ndarray,
    repeats: int,
) -> Row:
    """The stock block gets a twentieth of the input, and so about as long a run."""
    ours, stock = best_in_turns(
        decoding_rate(partial(getattr(dt, name), *arguments), streams, sent, repeats),
        decoding_rate(partial(getattr(trellis, name), *arguments), streams, sent, max(1, repeats // 20)),
    )
    return Row(f"{name}, {what}", "M steps/s", ours, "stock", stock)


def search_rows() -> Iterator[Row]:
    for what, machine in [
        ("8-state code", CODES[8]),
        ("64-state code", CODES[64]),
        ("8-state ISI", BPSK_ISI),
    ]:
        signal, frames = Signal.through(machine), (machine.to_fsm(), FRAME, 0, -1)
        yield _beside_stock("viterbi_b", what, frames, [signal.costs], signal.sent, 160 // machine.outputs)
    signal, frames = Signal.through(CODES[8]), (CODES[8].to_fsm(), FRAME, 0, -1)
    for what, kind in SISO_TYPES.items():
        streams, arguments = [signal.priors, signal.costs], (*frames, True, False, kind)
        yield _beside_stock("siso_f", f"8-state code, {what}", arguments, streams, signal.sent, 30)


def combined_rows() -> Iterator[Row]:
    def parts(machine: dt.Trellis) -> tuple[Signal, tuple[Any, ...], tuple[Any, ...]]:
        metric = 1, np.asarray(machine.points).tolist(), digital.TRELLIS_EUCLIDEAN
        return Signal.through(machine), (machine.to_fsm(), FRAME, 0, -1), metric

    signal, frames, metric = parts(QPSK_ISI)
    yield _beside_stock(
        "viterbi_combined_cb", "16-state QPSK ISI", (*frames, *metric), [signal.samples], signal.sent, 20
    )
    signal, frames, metric = parts(BPSK_ISI)
    yield _beside_stock(
        "viterbi_combined_fb", "8-state ISI", (*frames, *metric), [signal.samples], signal.sent, 40
    )
    for what, kind in SISO_TYPES.items():
        streams, arguments = [signal.priors, signal.samples], (*frames, True, False, kind, *metric)
        yield _beside_stock("siso_combined_f", f"8-state ISI, {what}", arguments, streams, signal.sent, 20)


def _definition(frame: int) -> tuple[Any, ...]:
    return frame, 7, 2, [109, 79], 0, -1, fec.CC_TERMINATED


def _deployment(module: Any, frame: int) -> Any:
    return fec.extended_decoder(module.cc_decoder.make(*_definition(frame)), None)


def _stock_on_bytes(frame: int) -> Any:
    return fec.decoder(fec.cc_decoder.make(*_definition(frame)), gr.sizeof_char, gr.sizeof_char)


def code_rows() -> Iterator[Row]:
    rng, code = np.random.default_rng(0), CODES[64]
    for frame in 2048, 16384:
        sent = rng.integers(2, size=((1 << 17) // frame, frame))
        clean = np.asarray(code.points)[code.encode(np.pad(sent, [(0, 0), (0, 6)]))]
        soft = clean + rng.normal(0, 0.6, clean.shape)
        levels = np.clip(48 * soft + 128, 0, 255).astype(np.uint8)
        block, deployed, stock, on_bytes = best_in_turns(
            decoding_rate(partial(dt.cc_decoder_fb, *_definition(frame)), [soft], sent, 24),
            *(decoding_rate(partial(_deployment, module, frame), [soft], sent, 24) for module in (dt, fec)),
            decoding_rate(partial(_stock_on_bytes, frame), [levels], sent, 24),
            turns=5,
        )
        yield Row(f"cc_decoder_fb, K=7, {frame} bits", "Mbit/s", block, "stock", stock)
        yield Row(f"cc_decoder_fb, K=7, {frame} bits", "Mbit/s", block, "stock, given bytes", on_bytes)
        yield Row(f"cc_decoder, K=7, {frame} bits", "Mbit/s", deployed, "stock", stock)


def numpy_rows() -> Iterator[Row]:
    """The NumPy calls, with no scheduler, on 32 frames at a time and on one."""
    shapes = {f"{states}-state code": code for states, code in CODES.items()}
    shapes |= {"8-state ISI": BPSK_ISI, "16-state QPSK ISI": QPSK_ISI}
    searches: dict[str, Callable[..., np.ndarray]] = {
        "viterbi": dt.viterbi,
        "bcjr max-log": partial(dt.bcjr, max_log=True),
        "bcjr": dt.bcjr,
    }
    for shape, machine in shapes.items():
        signal = Signal.through(machine, 32)
        for name, search in searches.items():
            speeds = []
            for frames in 32, 1:
                work = partial(search, machine, signal.costs[:frames], start=0)
                require_decoded(name, work(), signal.sent[:frames])
                speeds.append(frames * FRAME / cpu_seconds(work, 10) / 1e6)
            yield Row(f"{name}, {shape}", "M steps/s", speeds[0], "one frame a call", speeds[1])


def rows() -> Iterator[Row]:
    for part in search_rows, combined_rows, code_rows, numpy_rows:
        yield from part()
