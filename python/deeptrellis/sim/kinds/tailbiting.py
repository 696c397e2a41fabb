# SPDX-License-Identifier: GPL-3.0-or-later
"""Tail-biting decoders on LTE's code and CRC, with BPSK in white noise."""

from dataclasses import dataclass
from functools import lru_cache

from ...tailbiting import Decoder
from ...tailbiting.channel import authors_states, draw_frames
from ..tally import Batch, Tally, mean, rate

METRICS = {
    "fer": "Frame error rate",
    "runs": "Viterbi runs",
    "undetected": "Wrong frames that pass the CRC",
    "false_accepts": "Noise frames that pass the CRC",
}


@dataclass(frozen=True)
class Settings:
    snr_db: float  # 1 / sigma^2
    method: str
    message_bits: int = 13
    frames: int = 5000
    list_size: int | None = None
    model: str | None = None
    experts: int | None = None
    gate: bool | None = None
    paper: bool | None = None
    genie: bool = False  # Tell the decoder the start state.
    state: int | None = None  # Send only from this state, in the authors' numbering, to its own expert.
    noise_only: bool = False  # Send nothing, and count what passes the CRC.
    masks: int = 1  # Accept this many CRC masks. The frames are sent with one of them.

    def __post_init__(self) -> None:
        if not 1 <= self.frames <= 100_000 or abs(self.snr_db) > 100:
            raise ValueError("frames must be from 1 to 100,000, and snr_db within 100 dB of zero")
        if self.state is not None and not 0 <= self.state < 64:
            raise ValueError(f"state must be from 0 to 63, not {self.state}")
        if self.genie and self.method not in ("list", "ml"):
            raise ValueError("only the methods list and ml can have a genie")
        if not 1 <= self.masks <= 4096:
            raise ValueError(f"masks must be from 1 to 4096, not {self.masks}")
        self.decoder()

    def decoder(self) -> Decoder:
        expert = (self.state or 0) * (self.experts or 8) // 64 if self.method == "wcva" else None
        names = "message_bits", "method", "list_size", "model", "experts", "gate", "paper"
        # An odd factor spreads the masks over all 16 bits, and keeps them apart.
        masks = tuple(0x9E37 * index % 65536 for index in range(self.masks))
        return _decoder(expert=expert, crc_masks=masks, **{name: getattr(self, name) for name in names})


_decoder = lru_cache(maxsize=32)(Decoder)


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    decoder, rng, count = settings.decoder(), batch.rng(), settings.frames
    if settings.noise_only:
        noise = rng.normal(0, 2 * 10 ** (settings.snr_db / 20), (count, decoder.code.coded_bits))
        report = decoder.report(noise)
        return {"false_accepts": rate(int(report.crc_ok.sum()), count), "runs": mean(report.viterbi_runs)}
    only = None if settings.state is None else authors_states(decoder.code)[settings.state]
    frames = draw_frames(decoder.code, rng, count, settings.snr_db, only)
    report = decoder.report(frames.soft, start_states=frames.states if settings.genie else None)
    wrong = (report.bits != frames.words).any(1)
    return {
        "fer": rate(int(wrong.sum()), count),
        "runs": mean(report.viterbi_runs),
        "undetected": rate(int((wrong & report.crc_ok).sum()), count),
    }
