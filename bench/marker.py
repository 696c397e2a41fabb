# SPDX-License-Identifier: GPL-3.0-or-later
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

from .measure import Row, best_in_turns, cpu_seconds

CODE, P, SIGMA, DRIFT = "seeded-273-191", 0.008, 10**-0.35, 16
LDPC_SIGMA = 0.55  # 3.7 dB of Eb/N0.
WIDTH = 2 * DRIFT + 1
TRUTH: dict[str, Any] = {"p_ins": P, "p_del": P, "sigma": SIGMA}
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


def _write_alist(path: Path) -> None:
    length, checks = BUILT_IN[CODE]()
    columns = [[n for n, bits in enumerate(checks) if bit in bits] for bit in range(length)]
    weights = [[len(each) for each in side] for side in (columns, checks)]
    lines = [[length, len(checks)], [max(side) for side in weights], *weights]
    lines += [[index + 1 for index in each] for each in columns + checks]
    path.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))


def _stock_ldpc(alist: Path, soft: np.ndarray) -> tuple[np.ndarray, float]:
    """gr-fec's messages and its Mbit/s. It does not scale by `sigma`, so `soft` must be true LLRs."""
    try:
        definition = fec.ldpc_decoder.make(str(alist), LDPC_SIGMA, 30)
    except TypeError:  # Later releases have dropped `sigma`.
        definition = fec.ldpc_decoder.make(str(alist), 30)
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    decoder = fec.decoder(definition, gr.sizeof_float, gr.sizeof_char)
    graph.connect(blocks.vector_source_f(soft.ravel()), decoder, sink)
    seconds = cpu_seconds(graph.run, repeats=1)
    return np.reshape(sink.data(), (-1, 191)), len(sink.data()) / seconds / 1e6


def _require_decoded(who: str, found: np.ndarray, sent: np.ndarray, most_wrong: float) -> None:
    wrong = np.mean(found != sent[: len(found)])
    if len(found) < 0.99 * len(sent) or not wrong <= most_wrong:
        raise RuntimeError(
            f"{who} decoded {len(found)} of {len(sent)} frames, with {wrong:.1%} of bits wrong"
        )


def _ldpc_row(messages: np.ndarray, rng: np.random.Generator) -> Row:
    ldpc = marker.Ldpc(CODE)
    symbols = 2.0 * ldpc.encode(messages) - 1
    soft = (2 / LDPC_SIGMA**2 * rng.normal(symbols, LDPC_SIGMA)).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder:
        _write_alist(alist := Path(folder) / "code.alist")
        # gr-fec takes other bits of a codeword as its message, so it is asked which they are.
        expected = _stock_ldpc(alist, 10 * symbols)[0]
        _require_decoded("gr-fec", _stock_ldpc(alist, soft)[0], expected, 0.003)
        _require_decoded("our LDPC decoder", ldpc.decode(soft)[0], messages, 0.003)
        ours, stock = best_in_turns(
            lambda: _megabits(messages.size, lambda: ldpc.decode(soft)),
            lambda: _stock_ldpc(alist, soft)[1],
            turns=3,
        )
    return Row("LDPC (273,191)", "Mbit/s", ours, "gr-fec", stock)


def rows() -> Iterator[Row]:
    rng, code, codec = np.random.default_rng(0), marker.Code(273), marker.Codec(CODE)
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
        yield Row(f"{name}, drift 16", "Mbit/s", speeds[name], "NumPy", slow)
    words = marker.Ldpc(CODE).encode(messages[:90])
    for name, options in (
        ("forward-backward", TRUTH),
        *((each, {"model": each}) for each in ("fbnet", "fbgru")),
    ):
        _require_decoded(name, code.detect(frames[:90], **options) > 0, words, 0.05)
    gru = _megabits(273 * 90, lambda: code.detect(frames[:90], model="fbgru"))
    yield Row("FBGRU", "Mbit/s", gru, "forward-backward", speeds["forward-backward"])

    yield _ldpc_row(messages, rng)
    whole = []
    for rounds in (8, 1):
        decode = partial(codec.decode, frames, rounds=rounds, **TRUTH)
        _require_decoded(f"the decoder with {rounds} rounds", decode()[0], messages, 0.005)
        whole.append(_megabits(messages.size, decode))
    yield Row("detector and LDPC, up to 8 rounds", "Mbit/s", whole[0], "one pass", whole[1])

    def cells(data_bits: int, max_drift: int) -> float:
        long = marker.Code(data_bits)
        frame = channel.transmit(long.insert(rng.integers(0, 2, data_bits)), seed=rng)
        return _megabits(
            long.sent_bits * (2 * max_drift + 1), lambda: long.detect(frame, max_drift=max_drift, **TRUTH)
        )

    yield Row(
        "40,000 bits, drift 511", "Mcell/s", cells(40_000, 511), "20,000 bits, drift 255", cells(20_000, 255)
    )
