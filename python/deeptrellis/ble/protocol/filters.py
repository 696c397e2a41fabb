# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps the packets of chosen devices, with the auxiliary and connection packets that belong to them."""

import math
import re
from collections import OrderedDict, deque
from collections.abc import Iterable

from .advertising import ADVERTISING_ADDRESS
from .parser import Packet, remember

MAX_HELD = 64


def device_address(text: str) -> str:
    """In the form that packets have, from hex digits in pairs, with or without colons or hyphens."""
    digits = re.sub(r"[:-]", "", text.strip())
    if not re.fullmatch(r"[0-9a-fA-F]{12}", digits):
        raise ValueError(f"{text!r} is not a device address such as c0:ff:ee:00:00:01")
    return bytes.fromhex(digits).hex(":")


class _Selection:
    """One test of packets, whose verdict passes on to the packets and links that a chosen packet leads to."""

    def __init__(self) -> None:
        self._chosen: OrderedDict[str, None] = OrderedDict()

    def takes(self, packet: Packet, passes: bool) -> bool:
        link = packet["access_address"].lower()
        names = [f"link {link}"] if link != ADVERTISING_ADDRESS else []
        origins = [*names, f"sample {packet.get('pointer_sample')}"]
        if "connection" in packet:
            origins.append(f"device {packet['target_address']}")
        if packet["type"] == "AUX_CHAIN_IND" and "address" in packet:
            origins.append(f"device {packet['address']}")
        if not (passes or any(origin in self._chosen for origin in origins)):
            return False
        names += [
            f"link {packet[key]['access_address']}" for key in ("connection", "sync_info") if key in packet
        ]
        if "aux_pointer" in packet:
            names.append(f"sample {packet.get('sample', 0)}")
        if passes and "address" in packet and "target_address" not in packet:
            names.append(f"device {packet['address']}")
        for name in names:
            remember(self._chosen, name, None)
        return True


class PacketFilter:
    """Give it described packets in time order. With neither addresses nor a level it keeps them all."""

    def __init__(self, addresses: str | Iterable[str] = (), min_level_db: float | None = None) -> None:
        texts = addresses.replace(",", " ").split() if isinstance(addresses, str) else addresses
        self._addresses = set(map(device_address, texts))
        if min_level_db is not None and not math.isfinite(min_level_db):
            raise ValueError(f"the least level must be a number of decibels, not {min_level_db}")
        self._min_level_db = min_level_db
        self._by_address, self._by_level = _Selection(), _Selection()
        self._held: deque[Packet] = deque(maxlen=MAX_HELD)
        self.left_out = 0

    def _takes(self, packet: Packet) -> bool:
        takes = True
        if self._addresses:
            is_named = not self._addresses.isdisjoint((packet.get("address"), packet.get("target_address")))
            takes = self._by_address.takes(packet, is_named)
        if self._min_level_db is not None:
            takes &= self._by_level.takes(packet, packet.get("level_db", -math.inf) >= self._min_level_db)
        return takes

    def kept(self, packet: Packet) -> list[Packet]:
        """The packet if it is kept, after the ADV_EXT_IND packets that turn out to be its device's."""
        if not self._takes(packet):
            self.left_out += 1
            if packet["type"] == "ADV_EXT_IND" and "data_id" in packet:
                self._held.append(packet)
            return []
        pointers = []
        if any(held.get("sample") == packet.get("pointer_sample") for held in self._held):
            same_set = ("set_id", "data_id")
            pointers = [held for held in self._held if all(held[key] == packet.get(key) for key in same_set)]
        self._held.clear()  # They could no longer come in order of time.
        self.left_out -= len(pointers)
        return [*pointers, packet]
