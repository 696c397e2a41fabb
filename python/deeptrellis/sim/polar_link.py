# SPDX-License-Identifier: GPL-3.0-or-later
"""What the polar experiments share: the code, the paper's multipath channel and gr-fec's decoders."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..polar import Code

# Table III of Teng and Chen.
_DISTANCES, _PATH_LOSS_EXPONENT = np.array([1.5, 2.0, 2.7]), 2
PATHS = len(_DISTANCES)


@dataclass(frozen=True, kw_only=True)
class CodeSettings:
    """With no info_positions, the code takes info_bits (or half its length) in 5G's order."""

    length: int = 64
    info_bits: int | None = None
    info_positions: tuple[int, ...] = ()
    crc: str | None = "crc6"
    iterations: int = 5

    def code(self) -> Code:
        if self.info_positions:
            return Code(self.length, self.info_positions, info_bits=self.info_bits, crc=self.crc)
        count = self.length // 2 if self.info_bits is None else self.info_bits
        return Code(self.length, info_bits=count, crc=self.crc)


@lru_cache(maxsize=16)
def cached_decoder(settings: CodeSettings, model: str | None, early_stop: bool = False) -> Any:
    return settings.code()._decoder(settings.iterations, model, early_stop)


def require_sizes(settings: CodeSettings, frames: int, ebn0_db: float) -> None:
    most = (1 << 22) // settings.code().sent_bits
    if not 1 <= frames <= most or not abs(ebn0_db) <= 50:
        raise ValueError(f"frames must be from 1 to {most:,}, and Eb/N0 within 50 dB of zero")


def random_channel(rng: np.random.Generator) -> NDArray[np.float64]:
    """Eq. 24, at unit power."""
    taps = _DISTANCES**-_PATH_LOSS_EXPONENT * rng.standard_normal(PATHS)
    return taps / np.linalg.norm(taps)


def stock_decoder(code: Code, list_size: int) -> Any:
    """gr-fec's successive-cancellation decoder, with a list if list_size is above 1. It knows no CRC."""
    from gnuradio import fec

    frozen = list(code.frozen_positions)
    arguments = (code.length, len(code.info_positions), frozen, [0] * len(frozen))
    if list_size == 1:
        return fec.polar_decoder_sc.make(*arguments)
    return fec.polar_decoder_sc_list.make(list_size, *arguments)


def stock_decode(code: Code, soft: NDArray[np.float32], list_size: int) -> NDArray[np.uint8]:
    from gnuradio import blocks, fec, gr

    graph, sink = gr.top_block(), blocks.vector_sink_b()
    decoder = fec.decoder(stock_decoder(code, list_size), gr.sizeof_float, gr.sizeof_char)
    chain = [blocks.vector_source_f(soft.ravel().tolist()), decoder, sink]
    graph.connect(*chain)
    graph.run()
    return np.array(sink.data(), np.uint8).reshape(len(soft), -1)[:, : code.message_bits]
