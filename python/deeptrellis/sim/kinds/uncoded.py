# SPDX-License-Identifier: GPL-3.0-or-later
"""Uncoded BPSK in white noise: the smallest kind, and a check of the simulator against theory."""

from dataclasses import dataclass

from ..tally import Batch, Tally, mean, rate

METRICS = {"ber": "Bit error rate", "noise_power": "Noise power"}


@dataclass(frozen=True)
class Settings:
    ebn0_db: float
    bits: int = 100_000

    def __post_init__(self) -> None:
        if not 1 <= self.bits <= 10_000_000 or abs(self.ebn0_db) > 200:
            raise ValueError("bits must be from 1 to 10,000,000, and ebn0_db within 200 dB of zero")


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    noise = batch.rng().normal(0, (2 * 10 ** (settings.ebn0_db / 10)) ** -0.5, settings.bits)
    return {"ber": rate(int((1 + noise < 0).sum()), settings.bits), "noise_power": mean(noise**2)}
