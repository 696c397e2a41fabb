"""Polar belief propagation beside PyTorch and gr-fec, and the blind equaliser beside the stock CMA."""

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


def _stream_rate(values: np.ndarray, count: int, make: Callable[[], Any], out_size: int) -> float:
    source = blocks.vector_source_c if np.iscomplexobj(values) else blocks.vector_source_f
    item = gr.sizeof_gr_complex if np.iscomplexobj(values) else gr.sizeof_float
    data = values.ravel().tolist()
    return count / flowgraph_cpu_seconds(
        lambda: [source(data, True), blocks.head(item, count), make(), blocks.null_sink(out_size)]
    )


def _decoder_rows(rng: np.random.Generator) -> Iterator[Row]:
    soft = simulate(CODE, 3, 200_000, rng)[1]

    def deployed(make: Callable[[], Any], frames: int) -> float:
        return _stream_rate(soft[:4096], 64 * frames, lambda: fec.decoder(make(), 4, 1), 1) / 64e6

    torch.set_num_threads(1)
    twin = TorchDecoder(CODE, torch.tensor(CODE._weights(MODEL)))

    def twin_rate(batch: int) -> float:
        with torch.inference_mode():
            return batch / cpu_seconds(lambda: twin.decode(torch.from_numpy(soft[:batch])), repeats=3) / 1e6

    ours, best_torch = best_in_turns(
        lambda: len(soft) / cpu_seconds(lambda: CODE.decode(soft, model=MODEL)) / 1e6,
        lambda: max(twin_rate(batch) for batch in (400, 1200, 3600)),
    )
    stock = deployed(lambda: stock_decoder(CODE, 1), 50_000)
    name, unit = "weighted BP (64,32), 5 iterations", "M frames/s"
    yield Row(name, unit, ours, "PyTorch at its best batch", best_torch, "20")
    yield Row(name, unit, ours, "fec.polar_decoder_sc", stock, "6")
    for frames in (64, 1):
        rate = deployed(
            partial(dt.polar_bp_decoder.make, CODE, model=MODEL, frames=frames),
            20_000 if frames == 1 else 320_000,
        )
        yield Row(f"  in fec.decoder, {frames} at a time", unit, rate, "fec.polar_decoder_sc", stock)


def _equalizer_rows(rng: np.random.Generator) -> Iterator[Row]:
    sent = 2.0 * CODE.encode(rng.integers(0, 2, (40 * 100, 26))).reshape(40, -1) - 1
    noise = rng.normal(0, 0.4, sent.size)
    steady = np.convolve(sent.ravel(), [0.5, -0.72, -0.48])[: sent.size] + noise
    fading = np.concatenate([np.convolve(part, random_channel(rng))[: len(part)] for part in sent]) + noise
    count = 640_000

    def cma() -> Any:
        return digital.linear_equalizer(
            5, 1, digital.adaptive_algorithm_cma(digital.constellation_bpsk(), 1e-3, 1)
        )

    stock = _stream_rate(steady + 0j, count, cma, gr.sizeof_gr_complex) / 1e6
    cases = {
        "M=100": (steady, 100),
        "M=100, complex": (steady * np.exp(1j) + 1j * noise[::-1], 100),
        "M=100, a new channel each window": (fading, 100),
        "M=100, searching in noise": (noise, 100),
        "M=10": (steady, 10),
        "M=1": (steady, 1),
    }
    for name, (samples, frames) in cases.items():
        options = {"is_complex": np.iscomplexobj(samples), "frames": frames, "model": MODEL}
        rate = _stream_rate(samples, count, partial(dt.blind_equalizer, CODE, **options), 4) / 1e6
        yield Row(f"equaliser, {name}", "Msymbol/s", rate, "stock CMA", stock, "1 Msymbol/s")


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    yield from _decoder_rows(rng)
    yield from _equalizer_rows(rng)
