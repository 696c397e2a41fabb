# SPDX-License-Identifier: GPL-3.0-or-later
"""The polar decoders beside gr-fec and PyTorch, and the blind equaliser beside the stock CMA."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from gnuradio import blocks, digital, fec, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import polar
from gnuradio.deeptrellis.polar.training import simulate
from gnuradio.deeptrellis.polar.twin import TorchDecoder, torch
from gnuradio.deeptrellis.sim.polar_link import random_channel, stock_decoder

from .measure import Row, best_in_turns, cpu_seconds, flowgraph_cpu_seconds

CODE = polar.Code(64, info_bits=32, crc="crc6")
MODEL = "polar64-crc"
LISTS = (
    (64, 32, "crc6", 8),
    (512, 56, "crc24c", 8),
    (1024, 512, "crc11", 8),
    (256, 128, "crc11", 2),
    (256, 128, "crc11", 32),
)
UNIT = "k frames/s"
EBN0_DB, MAX_FRAME_ERRORS = 4, 0.05


def _source(values: np.ndarray, repeat: bool = False) -> Any:
    make = blocks.vector_source_c if np.iscomplexobj(values) else blocks.vector_source_f
    return make(values.ravel().tolist(), repeat)


def _output(values: np.ndarray, block: Any, sink: Any) -> np.ndarray:
    graph = gr.top_block()
    graph.connect(_source(values), block, sink)
    graph.run()
    return np.array(sink.data())


def _stream_rate(values: np.ndarray, count: int, make: Callable[[], Any], out_size: int) -> float:
    item = gr.sizeof_gr_complex if np.iscomplexobj(values) else gr.sizeof_float
    return count / flowgraph_cpu_seconds(
        lambda: [_source(values, True), blocks.head(item, count), make(), blocks.null_sink(out_size)],
        repeats=1,
    )


def _require_decoded(name: str, bits: np.ndarray, messages: np.ndarray) -> None:
    """gr-fec gives the CRC after each message."""
    found = bits.reshape(len(messages), -1)[:, : messages.shape[1]]
    if (errors := (found != messages).any(axis=1).mean()) > MAX_FRAME_ERRORS:
        raise RuntimeError(f"{name} does not decode: {errors:.1%} of its frames are wrong")


def _deployed(
    make: Callable[[], Any], messages: np.ndarray, soft: np.ndarray, frames: int
) -> Callable[[], float]:
    """Checks a definition, and returns what measures its thousands of frames a second in fec.decoder."""

    def block() -> Any:
        return fec.decoder(make(), gr.sizeof_float, gr.sizeof_char)

    _require_decoded(make().alias(), _output(soft, block(), blocks.vector_sink_b()), messages)
    width = soft.shape[1]
    return lambda: _stream_rate(soft, width * frames, block, gr.sizeof_char) / width / 1e3


def _called(
    decode: Callable[[np.ndarray], Any], messages: np.ndarray, soft: np.ndarray
) -> Callable[[], float]:
    _require_decoded("the function", np.asarray(decode(soft)), messages)
    return lambda: len(soft) / cpu_seconds(lambda: decode(soft)) / 1e3


def _list_rows(rng: np.random.Generator) -> Iterator[Row]:
    for length, info_bits, crc, size in LISTS:
        code = polar.Code(length, info_bits=info_bits, crc=crc)
        messages, soft = simulate(code, EBN0_DB, 2**16 // length, rng)
        frames = 2**22 // length
        ours, stock = best_in_turns(
            _deployed(partial(dt.polar_list_decoder.make, code, list_size=size), messages, soft, frames),
            _deployed(partial(stock_decoder, code, size), messages, soft, frames // (16 * size) + 32),
            turns=3,
        )
        yield Row(
            f"list of {size}, ({length},{info_bits}), in fec.decoder",
            UNIT,
            ours,
            "fec.polar_decoder_sc_list",
            stock,
        )
    code = polar.NrCode(32, 864, "pbch")
    signal = simulate(code, EBN0_DB + 2, 1000, rng)
    listed, propagated = best_in_turns(
        _called(code.decode, *signal),
        _called(partial(code.decode, iterations=50, early_stop=True), *signal),
        turns=3,
    )
    yield Row("list of 8, 5G broadcast block", UNIT, listed, "our BP, stopping early", propagated)


def _growing_rows(rng: np.random.Generator) -> Iterator[Row]:
    """Noise takes every try, and so costs a little more than a fixed list does on any frame."""

    def on_noise(decode: Callable[[np.ndarray], Any], width: int, frames: int) -> Callable[[], float]:
        noise = rng.standard_normal((frames, width), dtype=np.float32)
        return lambda: frames / cpu_seconds(lambda: decode(noise)) / 1e3

    code, levels = polar.Code(1024, info_bits=523, crc="crc11"), (1.5, 2.5, 4)
    decode = partial(code.decode, list_size=32)
    noise, *rates = best_in_turns(
        on_noise(decode, 1024, 100),
        *(_called(decode, *simulate(code, ebn0_db, 2000, rng)) for ebn0_db in levels),
        turns=2,
    )
    for ebn0_db, rate in zip(levels, rates, strict=True):
        yield Row(f"list of 32, (1024,523), at {ebn0_db} dB", UNIT, rate, "the same on noise", noise)

    control = polar.NrCode(40, 432, "pdcch")
    one, many, any_rnti = best_in_turns(
        on_noise(partial(control.decode, early_stop=True), 432, 2000),
        on_noise(partial(control.search, rntis=range(100)), 432, 2000),
        on_noise(control.search, 432, 2000),
        turns=2,
    )
    yield Row("empty PDCCH candidates, 100 RNTIs", UNIT, many, "one RNTI", one)
    yield Row("empty PDCCH candidates, any RNTI", UNIT, any_rnti, "one RNTI", one)


def _propagation_rows(rng: np.random.Generator) -> Iterator[Row]:
    messages, soft = simulate(CODE, EBN0_DB, 50_000, rng)
    torch.set_num_threads(1)
    twin = TorchDecoder(CODE, torch.tensor(CODE._weights(MODEL)))

    @torch.inference_mode()
    def in_torch(frames: np.ndarray) -> Any:
        return twin.decode(torch.from_numpy(frames))

    few = messages[:1024], soft[:1024]
    ours, many, single, stock, *batches = best_in_turns(
        _called(partial(CODE.decode, model=MODEL), messages, soft),
        _deployed(partial(dt.polar_bp_decoder.make, CODE, model=MODEL, frames=64), *few, 128_000),
        _deployed(partial(dt.polar_bp_decoder.make, CODE, model=MODEL), *few, 10_000),
        _deployed(partial(stock_decoder, CODE, 1), *few, 20_000),
        *(_called(in_torch, messages[:batch], soft[:batch]) for batch in (400, 1200, 3600)),
        turns=3,
    )
    name = "weighted BP (64,32), 5 iterations"
    yield Row(name, UNIT, ours, "PyTorch at its best batch", max(batches))
    yield Row(name, UNIT, ours, "fec.polar_decoder_sc", stock)
    yield Row("  in fec.decoder, 64 at a time", UNIT, many, "fec.polar_decoder_sc", stock)
    yield Row("  in fec.decoder, 1 at a time", UNIT, single, "fec.polar_decoder_sc", stock)


def _require_equalized(soft: np.ndarray, sent: np.ndarray) -> None:
    """CMA knows neither the sign nor the delay. Without an equaliser, a fifth of the symbols are wrong."""
    signs, count = np.sign(soft.real), len(soft) - 8
    agreement = max(abs(np.mean(signs[delay:][:count] * sent[:count])) for delay in range(8))
    if agreement < 0.75:
        raise RuntimeError(
            f"an equaliser does not open the eye: {(1 - agreement) / 2:.1%} of symbols are wrong"
        )


def _equalizer_rows(rng: np.random.Generator) -> Iterator[Row]:
    sent = 2.0 * CODE.encode(rng.integers(0, 2, (40 * 100, 26))).reshape(40, -1) - 1
    noise = rng.normal(0, 0.4, sent.size)
    steady = np.convolve(sent.ravel(), [0.5, -0.72, -0.48])[: sent.size] + noise
    fading = np.concatenate([np.convolve(part, random_channel(rng))[: len(part)] for part in sent]) + noise

    def cma() -> Any:
        return digital.linear_equalizer(
            5, 1, digital.adaptive_algorithm_cma(digital.constellation_bpsk(), 1e-3, 1)
        )

    _require_equalized(_output(steady + 0j, cma(), blocks.vector_sink_c()), sent.ravel())
    cases = {
        "M=100": (steady, 100),
        "M=100, complex": (steady * np.exp(1j) + 1j * noise[::-1], 100),
        "M=100, a new channel each window": (fading, 100),
        "M=100, searching in noise": (noise, 100),
        "M=10": (steady, 10),
        "M=1": (steady, 1),
    }
    rates = [partial(_stream_rate, steady + 0j, sent.size, cma, gr.sizeof_gr_complex)]
    for samples, frames in cases.values():
        make = partial(
            dt.blind_equalizer, CODE, is_complex=np.iscomplexobj(samples), frames=frames, model=MODEL
        )
        if samples is not noise:
            _require_equalized(_output(samples, make(), blocks.vector_sink_f()), sent.ravel())
        rates.append(partial(_stream_rate, samples, sent.size, make, gr.sizeof_float))
    stock, *ours = best_in_turns(*rates, turns=2)
    for name, rate in zip(cases, ours, strict=True):
        yield Row(f"equaliser, {name}", "Msymbol/s", rate / 1e6, "stock CMA", stock / 1e6)


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    yield from _list_rows(rng)
    yield from _growing_rows(rng)
    yield from _propagation_rows(rng)
    yield from _equalizer_rows(rng)
