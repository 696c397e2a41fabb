# SPDX-License-Identifier: GPL-3.0-or-later
"""The Bluetooth LE receiver in a simulated office, on ten channels at once."""

from dataclasses import dataclass
from typing import Literal

from ... import ble
from ...ble.protocol.advertising import ADVERTISING_ADDRESS
from ...ble.protocol.parser import Packet
from ...ble.scene import office
from ..tally import Batch, Tally, rate

METRICS = {
    "per": "LE 1M advertisements lost",
    "coded": "LE Coded advertisements lost",
    "links": "Packets of connections lost",
    "wrong": "Wrong packets with a good CRC, for each sent",
}
_SAME_START = 20e-6


@dataclass(frozen=True)
class Settings:
    receiver: Literal["auto", "formula", "model", "learned"] = "auto"
    find_links: bool = False
    wifi_share: float = office.WIFI_SHARE
    seconds: float = 0.5
    antennas: Literal[1, 2] = 1

    def __post_init__(self) -> None:
        if not (0 <= self.wifi_share <= 1 and 0.01 <= self.seconds <= 5):
            raise ValueError("wifi_share must be 0 to 1, and seconds 0.01 to 5")


def _among(packet: Packet, others: list[Packet]) -> bool:
    return any(
        abs(packet["time"] - other["time"]) < _SAME_START
        and all(packet[key] == other[key] for key in ("pdu", "channel", "access_address"))
        for other in others
    )


def _metric(packet: Packet) -> str:
    if packet["access_address"] != ADVERTISING_ADDRESS:
        return "links"
    return "per" if packet["phy"] == "1M" else "coded"


def score(sent: list[Packet], heard: list[Packet]) -> dict[str, Tally]:
    tallies = dict.fromkeys(METRICS, rate(0, 0))
    for packet in sent:
        tallies[_metric(packet)] += rate(not _among(packet, heard), 1)
    # What the radio folded in from outside the band was sent too, but is not listed.
    wrong = sum(not _among(packet, sent) for packet in heard if "alias_of" not in packet)
    return tallies | {"wrong": rate(min(wrong, len(sent)), len(sent))}


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    samples, sent = office.office(
        settings.seconds, int(batch.rng().integers(1 << 32)), settings.wifi_share, settings.antennas
    )
    heard = ble.receive(
        samples,
        office.SAMP_RATE,
        freq=office.FREQ,
        detector=settings.receiver,
        find_links=settings.find_links,
    )
    return score(sent, heard)
