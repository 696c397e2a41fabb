# SPDX-License-Identifier: GPL-3.0-or-later
"""A polar code in white noise, under belief propagation, our list decoder or gr-fec's decoders."""

from dataclasses import dataclass
from typing import Literal

from ...polar import Code, NrCode
from ...polar.code import ITERATIONS
from ...polar.training import simulate
from ..polar_link import CodeSettings, cached_decoder, require_sizes, stock_decode
from ..tally import Batch, Tally, frame_rate, mean, rate

METRICS = {"fer": "Frame error rate", "ber": "Bit error rate", "iterations": "Iterations"}


@dataclass(frozen=True, kw_only=True)
class Settings(CodeSettings):
    ebn0_db: float
    decoder: Literal["bp", "list", "stock"] = "bp"
    model: str | None = None
    early_stop: bool = False
    list_size: int = 8
    frames: int = 10_000
    # One of 5G's codes, in place of the one that CodeSettings describes.
    nr: Literal["pbch", "pdcch", "uplink"] | None = None
    payload_bits: int = 32
    sent_bits: int = 864

    def code(self) -> Code:
        return NrCode(self.payload_bits, self.sent_bits, self.nr) if self.nr else super().code()

    def __post_init__(self) -> None:
        require_sizes(self, self.frames, self.ebn0_db)
        if not 1 <= self.list_size <= 256:
            raise ValueError("list_size must be from 1 to 256")
        if self.nr and self.decoder == "stock":
            raise ValueError("gr-fec's decoders do not take 5G's codes")
        if self.decoder == "list":
            self.code()._chosen_decoder(ITERATIONS, self.model, self.early_stop, self.list_size)


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    code, extra = settings.code(), {}
    messages, soft = simulate(code, settings.ebn0_db, settings.frames, batch.rng())
    if settings.decoder == "stock":
        bits = stock_decode(code, soft, settings.list_size)
    elif settings.decoder == "list":
        bits = code.decode(soft, list_size=settings.list_size, early_stop=settings.early_stop)
    else:
        decoder = cached_decoder(settings, settings.model, settings.early_stop)
        bits, _, iterations = code._run(decoder, soft, soft_output=False)[:3]
        extra["iterations"] = mean(iterations)
    wrong = bits != messages
    return {"fer": rate(wrong.any(axis=1).sum(), len(wrong)), "ber": frame_rate(wrong), **extra}
