# SPDX-License-Identifier: GPL-3.0-or-later
"""The tail-biting decoders on LTE's (87,29,13) code, beside circular Viterbi made from gr-trellis."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from gnuradio import blocks, gr, trellis
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis.tailbiting import Code, Decoder
from gnuradio.deeptrellis.tailbiting.channel import Frames, draw_frames

from .measure import Row, best_in_turns, cpu_seconds

CODE = Code(13)
SNR_DB, MAX_FRAME_ERRORS = 1, 0.015  # Circular Viterbi loses 0.005 of these frames.


def _require_decoded(name: str, words: np.ndarray, sent: np.ndarray) -> None:
    if (errors := (words != sent).any(axis=1).mean()) > MAX_FRAME_ERRORS:
        raise RuntimeError(f"{name} does not decode: {errors:.1%} of its frames are wrong")


def _rate(decoder: Decoder, soft: np.ndarray) -> float:
    return len(soft) / cpu_seconds(partial(decoder.decode, soft)) / 1e3


def _our_rate(decoder: Decoder, frames: Frames) -> Callable[[], float]:
    _require_decoded(decoder.method, decoder.decode(frames.soft)[0], frames.words)
    return partial(_rate, decoder, frames.soft)


def _stock_rate(frames: Frames, count: int = 2000) -> Callable[[], float]:
    """The stock block is given its costs ready made, for three repetitions of each frame."""
    costs = np.tile(np.reshape(dt.bit_costs(frames.soft[:count], 3), (count, -1)), 3)
    source = blocks.vector_source_f(costs.ravel().tolist())

    def once() -> float:
        source.rewind()
        graph, sink = gr.top_block(), blocks.vector_sink_b()
        search = trellis.viterbi_b(trellis.fsm(1, 3, CODE.polynomials), 3 * CODE.word_bits, -1, 0)
        graph.connect(source, search, sink)
        seconds = cpu_seconds(graph.run, repeats=1)
        graph.disconnect_all()
        _require_decoded(search.name(), np.reshape(sink.data(), (count, 3, -1))[:, 1], frames.words[:count])
        return count / seconds / 1e3

    return once


def rows() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    frames, noise = draw_frames(CODE, rng, 20_000, SNR_DB), rng.normal(0, 2, (100, CODE.coded_bits))
    longest = Decoder(CODE, "list", list_size=256)
    rates: dict[str, Callable[[], float]] = {
        "circular Viterbi": _our_rate(Decoder(CODE, "cva"), frames),
        f"gated ensemble at {SNR_DB} dB": _our_rate(Decoder(CODE, "wcvae"), frames),
        f"list of 256 at {SNR_DB} dB": _our_rate(longest, frames),
        "list of 256 on noise, its worst case": partial(_rate, longest, noise),
    }
    *ours, stock = best_in_turns(*rates.values(), _stock_rate(frames), turns=5)
    for name, rate in zip(rates, ours, strict=True):
        yield Row(name, "k frames/s", rate, "trellis.viterbi_b, 3 repetitions", stock)
