"""A polar code in white noise, decoded by belief propagation or by gr-fec's successive cancellation."""

from dataclasses import dataclass
from typing import Literal

from ...polar.training import simulate
from ..polar_link import CodeSettings, cached_decoder, require_sizes, stock_decode
from ..tally import Batch, Tally, frame_rate, mean, rate

METRICS = {"fer": "Frame error rate", "ber": "Bit error rate", "iterations": "Iterations"}


@dataclass(frozen=True, kw_only=True)
class Settings(CodeSettings):
    ebn0_db: float
    decoder: Literal["bp", "stock"] = "bp"
    model: str | None = None
    early_stop: bool = False
    list_size: int = 8
    frames: int = 10_000

    def __post_init__(self) -> None:
        require_sizes(self, self.frames, self.ebn0_db)
        if not 1 <= self.list_size <= 256:
            raise ValueError("list_size must be from 1 to 256")


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    code, extra = settings.code(), {}
    messages, soft = simulate(code, settings.ebn0_db, settings.frames, batch.rng())
    if settings.decoder == "stock":
        bits = stock_decode(code, soft, settings.list_size)
    else:
        bits, _, iterations = cached_decoder(settings, settings.model, settings.early_stop).decode(soft)[:3]
        extra["iterations"] = mean(iterations)
    wrong = bits != messages
    return {"fer": rate(wrong.any(axis=1).sum(), len(wrong)), "ber": frame_rate(wrong), **extra}
