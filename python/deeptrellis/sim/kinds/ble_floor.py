# SPDX-License-Identifier: GPL-3.0-or-later
"""The Bluetooth LE receiver beside a plain discriminator, on the same samples from faulty equipment."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from ...ble.scene.faults import Faults, random_faults
from ..tally import Batch, Tally, rate
from . import ble

METRICS = {
    "below_floor": "Lost, of the packets that the discriminator gets",
    "per": "Packet error rate",
    "plain_per": "The discriminator's packet error rate",
}


@dataclass(frozen=True)
class Settings:
    snr_db: float
    phy: Literal["1M", "2M", "S2", "S8"] = "1M"
    receiver: Literal["auto", "formula", "model", "learned"] = "auto"
    faults: Faults | None = None  # By default each batch draws its own mix.
    payload_bytes: int = 37
    packets: int = 10
    samp_rate: float = 4e6

    def __post_init__(self) -> None:
        self.link(Faults())

    def link(self, faults: Faults) -> ble.Settings:
        values: dict[str, Any] = vars(self) | {"faults": faults}
        return ble.Settings(**values)


def faults_of(settings: Settings, batch: Batch) -> Faults:
    faults = settings.faults or random_faults(batch.rng(1))
    if settings.faults is None and faults.filter_hz:
        cutoff = faults.filter_hz * (2 if settings.phy == "2M" else 1)
        return replace(faults, filter_hz=min(cutoff, 0.45 * settings.samp_rate))
    return faults


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    link, rng = settings.link(faults_of(settings, batch)), batch.rng()
    pdus = ble.random_pdus(link, rng)
    samples, sent = ble.air(link, pdus, rng), {pdu.hex() for pdu in pdus}
    ours = sent & {packet["pdu"] for packet in ble.heard_in(samples, link)}
    tallies = {"per": rate(len(sent - ours), len(sent))}
    if settings.phy in ("S2", "S8"):  # The discriminator has no decoder, so every packet counts.
        return tallies | {"below_floor": tallies["per"]}
    plain = sent & {packet["pdu"] for packet in ble.heard_in(samples, replace(link, receiver="plain"))}
    return tallies | {
        "below_floor": rate(len(plain - ours), len(plain)),
        "plain_per": rate(len(sent - plain), len(sent)),
    }
