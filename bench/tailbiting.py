"""The tail-biting decoders on LTE's (87,29,13) code."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from gnuradio import trellis
from gnuradio.deeptrellis.tailbiting import Code, Decoder
from gnuradio.deeptrellis.tailbiting.channel import draw_frames

from .measure import Row, best_in_turns, cpu_seconds
from .trellis import step_rate


def rows() -> Iterator[Row]:
    code, rng = Code(13), np.random.default_rng(0)
    soft, noise = draw_frames(code, rng, 50_000, 1).soft, rng.normal(0, 2, (500, code.coded_bits))

    def speed(decoder: Decoder, frames: np.ndarray) -> float:
        return len(frames) / cpu_seconds(partial(decoder.decode, frames)) / 1e3

    steps, unit = 3 * code.word_bits, "k frames/s"
    make_stock = partial(trellis.viterbi_b, trellis.fsm(1, 3, code.polynomials), steps, -1, 0)
    circular, stock_steps = best_in_turns(
        partial(speed, Decoder(code, "cva"), soft), step_rate(make_stock, [8], 300_000)
    )
    stock, longest = stock_steps * 1e3 / steps, Decoder(code, "list", list_size=256)
    yield Row("circular Viterbi", unit, circular, "trellis.viterbi_b, 3 repetitions", stock, "25x")
    yield Row(
        "gated ensemble at 1 dB", unit, speed(Decoder(code, "wcvae"), soft), "our CVA", circular, "0.5x"
    )
    yield Row("list of 256 at 1 dB", unit, speed(longest, soft), "our CVA", circular, "0.5x")
    yield Row("list of 256 on noise, its worst case", unit, speed(longest, noise), "our CVA", circular)
