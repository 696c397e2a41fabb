# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps the packets of chosen devices and links, with the packets that belong to them."""

import math
import re
from collections import OrderedDict, deque
from collections.abc import Collection
from dataclasses import dataclass

from .advertising import ADVERTISING_ADDRESS
from .chains import arrival_window
from .keys import Texts, listed, quoted
from .links import opened_links
from .parser import Packet
from .recent import remember

MAX_HELD = 4096
# Longer than any auxiliary pointer. A stream that pauses this long should call flush().
LONGEST_HOLD_SECONDS = 3.0
LINK_KINDS = ("advertising", "connection", "periodic", "bis", "cis", "unknown")
IDENTITY_KEYS = ("address", "target_address", "device", "target_device")
_EMPTY = ("LL_EMPTY", "BIS_EMPTY", "CIS_EMPTY", "CIS_NULL")


def identities(texts: Texts, devices: Collection[str] = ()) -> set[str]:
    """Addresses in the form that packets have, and those of the IRKs' names that are among the texts."""

    def identity(text: str) -> str:
        if text in devices:
            return text
        digits = re.sub(r"[:-]", "", text)
        if not re.fullmatch(r"[0-9a-fA-F]{12}", digits):
            raise ValueError(
                f"{quoted(text)} is not a device address such as c0:ff:ee:00:00:01, nor the name of an IRK"
            )
        return bytes.fromhex(digits).hex(":")

    return {
        identity(word) for text in listed(texts) for word in ([text] if text in devices else text.split())
    }


def _link_name(text: str) -> str:
    if text.lower() in LINK_KINDS:
        return text.lower()
    if not re.fullmatch(r"(0x)?[0-9a-f]{1,8}", text.lower()):
        raise ValueError(f"{quoted(text)} is neither an access address nor one of {', '.join(LINK_KINDS)}")
    return f"{int(text, 16):08x}"


class _Selection:
    """One test of packets, whose verdict passes on to the packets and links that a chosen packet leads to."""

    def __init__(self, *, takes_unannounced: bool = False) -> None:
        self._takes_unannounced = takes_unannounced
        self._chosen: OrderedDict[str, None] = OrderedDict()
        self._links: OrderedDict[str, tuple[str | None, bool]] = OrderedDict()

    def _verdict(self, address: str, crc_init: str | None) -> bool | None:
        if address not in self._links:
            return None
        self._links.move_to_end(address)
        known_start, is_chosen = self._links[address]
        return is_chosen if crc_init in (None, known_start) else None

    def takes(self, packet: Packet, passes: bool) -> bool:
        link, crc_init = packet["access_address"].lower(), packet.get("crc_init")
        origins = [f"sample {packet.get('pointer_sample')}"]
        if "connection" in packet:
            origins.append(f"device {packet['target_address']}")
        if packet["type"] == "AUX_CHAIN_IND" and "address" in packet:
            origins.append(f"device {packet['address']}")
        takes = passes or any(origin in self._chosen for origin in origins)
        if link != ADVERTISING_ADDRESS:
            verdict = self._verdict(link, crc_init)
            takes |= self._takes_unannounced if verdict is None else verdict
            if passes:
                remember(self._links, link, (crc_init, True))
        for address, start in opened_links(packet):
            remember(self._links, address, (start, takes or bool(self._verdict(address, start))))
        if takes and "aux_pointer" in packet:
            remember(self._chosen, f"sample {packet.get('sample', 0)}", None)
        if passes and "address" in packet and "target_address" not in packet:
            remember(self._chosen, f"device {packet['address']}", None)
        return takes


def _may_lead_to_its_device(packet: Packet) -> bool:
    is_pointer = packet["type"] == "ADV_EXT_IND" and "data_id" in packet and "aux_pointer" in packet
    return bool(is_pointer and packet["aux_pointer"].get("in_band", True))


@dataclass
class _Held:
    """is_kept is None for an ADV_EXT_IND whose auxiliary packet has yet to show whose it is."""

    packet: Packet
    is_kept: bool | None
    earliest: float = 0.0
    latest: float = 0.0

    def leads_to(self, packet: Packet) -> bool:
        return (
            self.is_kept is None
            and self.earliest <= packet["time"] <= self.latest
            and self.packet["aux_pointer"]["channel"] == packet["channel"]
            and all(self.packet[key] == packet.get(key) for key in ("set_id", "data_id"))
        )


class PacketFilter:
    """Give it described packets in time order. With no arguments it keeps them all.

    devices are the names of the IRKs, which addresses may hold.
    """

    def __init__(
        self,
        addresses: Texts = (),
        min_level_db: float | None = None,
        *,
        names: Texts = (),
        links: Texts = (),
        hide_empty: bool = False,
        devices: Collection[str] = (),
    ) -> None:
        self._addresses = identities(addresses, devices)
        self._names = [name.casefold() for name in listed(names)]
        self._links = {_link_name(word) for text in listed(links) for word in text.split()}
        if min_level_db is not None and not math.isfinite(min_level_db):
            raise ValueError(f"the least level must be a number of decibels, not {min_level_db}")
        self._min_level_db, self._hide_empty = min_level_db, hide_empty
        # A link whose announcement was missed may be anyone's.
        self._by_owner = _Selection(takes_unannounced=True)
        self._by_level, self._by_link = _Selection(), _Selection()
        self._named: OrderedDict[str, None] = OrderedDict()
        self._held: deque[_Held] = deque()
        self._pointers: list[_Held] = []
        self.left_out = 0
        self.chose_last = False  # Whether the latest packet passed, or would have if it were not empty.

    def _is_of_a_chosen_device(self, packet: Packet) -> bool:
        involved = [packet[key] for key in IDENTITY_KEYS if key in packet]
        involved += filter(None, [packet.get("sync_info", {}).get("address")])
        heard = [packet[key].casefold() for key in ("name", "broadcast_name") if key in packet]
        if any(name in text for name in self._names for text in heard):
            if owner := packet.get("device") or packet.get("address"):
                remember(self._named, owner, None)
            return True
        return any(each in self._addresses or each in self._named for each in involved)

    def _is_of_a_chosen_link(self, packet: Packet) -> bool:
        is_on_it = self._by_link.takes(packet, packet["access_address"].lower() in self._links)
        opens_it = any(address in self._links for address, _ in opened_links(packet))
        return is_on_it or opens_it or packet.get("link") in self._links

    def _takes(self, packet: Packet) -> bool:
        takes = True
        if self._addresses or self._names:
            takes &= self._by_owner.takes(packet, self._is_of_a_chosen_device(packet))
        if self._links:
            takes &= self._is_of_a_chosen_link(packet)
        if self._min_level_db is not None:
            takes &= self._by_level.takes(packet, packet.get("level_db", -math.inf) >= self._min_level_db)
        return takes

    def kept(self, packet: Packet) -> list[Packet]:
        """The packets that are now known to be kept, in order of time.

        An ADV_EXT_IND has no address, so it waits for its auxiliary packet, and later packets wait behind it.
        """
        self.chose_last = self._takes(packet)
        takes = self.chose_last and not (self._hide_empty and packet["type"] in _EMPTY)
        self.left_out += not takes
        if "pointer_sample" in packet:
            for pointer in self._pointers:
                if pointer.leads_to(packet):
                    pointer.is_kept = takes
                    self.left_out -= takes
        if takes:
            self._held.append(_Held(packet, True))
        elif _may_lead_to_its_device(packet):
            self._held.append(_Held(packet, None, *arrival_window(packet)))
            self._pointers.append(self._held[-1])
        return self._release(packet["time"])

    def _release(self, now: float) -> list[Packet]:
        released = []
        while self._held:
            first = self._held[0]
            is_open = first.is_kept is None and first.packet["time"] <= now <= first.latest
            if is_open and len(self._held) <= MAX_HELD:
                break
            first.is_kept = bool(self._held.popleft().is_kept)
            released += [first.packet] * first.is_kept
        self._pointers = [pointer for pointer in self._pointers if pointer.is_kept is None]
        return released

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def flush(self) -> list[Packet]:
        """The kept packets that wait. A pointer ahead of them may still come out, late."""
        released = [held.packet for held in self._held if held.is_kept]
        self._held = deque(self._pointers)
        return released
