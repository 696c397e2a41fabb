"""Marker detectors beside NumPy vectorised over drift, and the LDPC decoder beside gr-fec's."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, fec, gr
from gnuradio.deeptrellis import marker
from gnuradio.deeptrellis.io.model_file import read_model
from gnuradio.deeptrellis.marker.layout import Layout
from gnuradio.deeptrellis.marker.matrices import BUILT_IN
from numpy.lib.stride_tricks import sliding_window_view

from .measure import Row, cpu_seconds, flowgraph_cpu_seconds

CODE, P, SIGMA, DRIFT = "seeded-273-191", 0.008, 10**-0.35, 16
WIDTH = 2 * DRIFT + 1
TRUTH = {"p_ins": P, "p_del": P, "sigma": SIGMA}
LAYOUT = Layout(273)


def _chances(frame: np.ndarray, gain: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each sent symbol and drift: of bit 0, of bit 1, and of what was sent."""
    padded = np.zeros((2, LAYOUT.sent_bits + 3 * DRIFT))
    padded[:, DRIFT : DRIFT + len(frame)] = 1 / (1 + np.exp(np.outer([-gain, gain], frame)))
    zero, one = sliding_window_view(padded, WIDTH, axis=1)[:, : LAYOUT.sent_bits]
    prior = (1 + LAYOUT.pattern[:, None]) / 2
    return zero, one, prior * zero + (1 - prior) * one


def numpy_detector(frame: np.ndarray, w: np.ndarray, exact: bool) -> np.ndarray:
    """Two small matrix products for each step; all else is done for the whole frame at once."""
    up, down, same = np.eye(WIDTH, k=-1), np.eye(WIDTH, k=1), np.eye(WIDTH)
    runs = np.linalg.inv(same - P / 2 * up) if exact else same
    before, after = np.zeros((2, LAYOUT.sent_bits + 1, WIDTH))
    before[0], after[-1, DRIFT + len(frame) - LAYOUT.sent_bits] = runs[:, DRIFT], 1
    heard, lost = runs @ (w[0] * up + w[2] * same), runs @ down * w[1]
    for j, fit in enumerate(_chances(frame, w[10])[2]):
        row = heard @ (fit * before[j]) + lost @ before[j]
        before[j + 1] = row / row.sum()
    heard, lost = runs.T @ (w[3] * down + w[5] * same), runs.T @ up * w[4]
    for j, fit in reversed(list(enumerate(_chances(frame, w[11])[2]))):
        row = heard @ (fit * after[j + 1]) + lost @ after[j + 1]
        after[j] = row / row.sum()
    zero, one, _ = _chances(frame, w[12])
    deleted, through = (before[:-1, 1:] * after[1:, :-1]).sum(1), before[:-1] * after[1:]
    odds = (w[8] * deleted + w[9] * (through * one).sum(1)) / (
        w[6] * deleted + w[7] * (through * zero).sum(1)
    )
    return np.log(odds[LAYOUT.data_positions])


def _each(work: Callable[[np.ndarray], object], frames: list[np.ndarray]) -> None:
    for frame in frames:
        work(frame)


def _megabits(bits: int, work: Callable[[], object]) -> float:
    return bits / cpu_seconds(work, repeats=5) / 1e6


def _stock_ldpc_speed(symbols: np.ndarray) -> float:
    length, checks = BUILT_IN[CODE]()
    columns = [[n for n, bits in enumerate(checks) if bit in bits] for bit in range(length)]
    weights = [[len(each) for each in side] for side in (columns, checks)]
    lines = [[length, len(checks)], [max(side) for side in weights], *weights]
    lines += [[index + 1 for index in each] for each in columns + checks]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "code.alist"
        path.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))

        def chain() -> list[Any]:
            decoder = fec.decoder(fec.ldpc_decoder.make(str(path), 0.55, 30), gr.sizeof_float, gr.sizeof_char)
            return [blocks.vector_source_f(symbols.ravel()), decoder, blocks.null_sink(gr.sizeof_char)]

        return 191 * len(symbols) / flowgraph_cpu_seconds(chain) / 1e6


def rows() -> Iterator[Row]:
    rng, code, codec, ldpc = np.random.default_rng(0), marker.Code(273), marker.Codec(CODE), marker.Ldpc(CODE)
    messages, channel = rng.integers(0, 2, (1000, 191)), marker.Channel(**TRUTH)
    frames = [channel.transmit(sent, seed=rng) for sent in codec.encode(messages)]
    sent, gain = 1 - 2 * P, 2 / SIGMA**2
    exact = np.array([0, P, sent, 0, P, sent, P, sent, P, sent, gain, gain, gain])
    detectors: dict[str, tuple[dict[str, Any], np.ndarray]] = {
        "forward-backward": (TRUTH, exact),
        "FBNet": ({"model": "fbnet"}, read_model("fbnet").weights()["w"]),
    }
    speeds = {}
    for name, (options, w) in detectors.items():
        peer = partial(numpy_detector, w=w, exact=options is TRUTH)
        np.testing.assert_allclose(
            code.detect(frames[0], max_drift=DRIFT, **options), peer(frames[0]), atol=1e-3
        )
        speeds[name] = _megabits(273 * len(frames), partial(code.detect, frames, max_drift=DRIFT, **options))
        slow = _megabits(273 * 20, partial(_each, peer, frames[:20]))
        yield Row(f"{name}, drift 16", "Mbit/s", speeds[name], "NumPy", slow, "ratio 50, 5 Mbit/s")
    gru = _megabits(273 * 90, lambda: code.detect(frames[:90], model="fbgru"))
    yield Row("FBGRU", "Mbit/s", gru, "forward-backward", speeds["forward-backward"])

    symbols = rng.normal(2.0 * ldpc.encode(messages) - 1, 0.55).astype(np.float32)
    stock = _stock_ldpc_speed(symbols[:100])
    yield Row(
        "LDPC (273,191)",
        "Mbit/s",
        _megabits(messages.size, lambda: ldpc.decode(symbols * 6.6)),
        "gr-fec",
        stock,
    )
    for name, rounds in (("one pass", 1), ("up to 8 rounds", 8)):
        whole = _megabits(messages.size, partial(codec.decode, frames, rounds=rounds, **TRUTH))
        yield Row(f"detector and LDPC, {name}", "Mbit/s", whole, "gr-fec's LDPC alone", stock, "1 Mbit/s")

    def cells(data_bits: int, max_drift: int) -> float:
        long = marker.Code(data_bits)
        frame = channel.transmit(long.insert(rng.integers(0, 2, data_bits)), seed=rng)
        return _megabits(
            long.sent_bits * (2 * max_drift + 1), lambda: long.detect(frame, max_drift=max_drift, **TRUTH)
        )

    yield Row(
        "40,000 bits, drift 511", "Mcell/s", cells(40_000, 511), "20,000 bits, drift 255", cells(20_000, 255)
    )
