# SPDX-License-Identifier: GPL-3.0-or-later
"""What the user asked of a reception."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..ble.protocol.filters import PacketFilter
from ..ble.protocol.keys import Keys
from ..io.samples import SampleFormat


@dataclass(frozen=True)
class Settings:
    """None leaves a value to the recording or the radio. receiver holds the BLE Receiver's other options."""

    sample_format: SampleFormat | None = None
    samp_rate: float | None = None
    freq: float | None = None
    channel: int | None = None
    antennas: int | None = None
    swap_iq: bool = False
    bad_crc: bool = False
    duration: float | None = None
    addresses: Sequence[str] = ()
    min_level_db: float | None = None
    names: Sequence[str] = ()
    links: Sequence[str] = ()
    hide_empty: bool = False
    keys: Keys = field(default_factory=Keys)
    receiver: dict[str, Any] = field(default_factory=dict)

    def packet_filter(self) -> PacketFilter:
        return PacketFilter(
            self.addresses,
            self.min_level_db,
            names=self.names,
            links=self.links,
            hide_empty=self.hide_empty,
            devices=self.keys.devices,
        )


def hertz(value: float) -> str:
    """As it would be typed after a flag."""
    return f"{value / 1e6:.10g}e6"
