# SPDX-License-Identifier: GPL-3.0-or-later
"""Describes packets in the light of those before them. What missed packets leave in doubt is left out."""

from collections import Counter, OrderedDict
from collections.abc import Collection
from typing import Any

from . import parameters
from .advertising import (
    ADVERTISING_ADDRESS,
    CONNECT,
    CONNECT_RESPONSE,
    EXTENDED,
    FIRST_PRIMARY_CHANNEL,
    SCANNABLE,
    Advertising,
    parse_advertising,
    type_name,
)
from .advertising_data import overruns, parse_advertising_data
from .chains import Chains, Pointer, joined
from .ciphers import resolver
from .connections import Connection, data_type_name, end_of, is_one_space
from .decryption import Outcome
from .hopping import CLOCK_TOLERANCE, SLOT
from .keys import Keys
from .periodic import CONVINCED, Train, evidence_of_train
from .recent import MAX_LINKS as MAX_LINKS
from .recent import remember
from .timing import Grid

Packet = dict[str, Any]

TEST_MODE_ADDRESS = "71764129"
_OFFERS_ALGORITHM_2 = 0x20


def opened_links(packet: Packet) -> list[tuple[str, str]]:
    """The access address and the CRC start of each link that a described packet announces."""
    links = [packet[key] for key in ("connection", "sync_info", "responses", "cis") if key in packet]
    links += packet.get("big", {}).get("streams", ())
    return [(link["access_address"], link["crc_init"]) for link in links]


def _owner(packet: Packet, key: str = "address") -> Packet:
    return {f"address{suffix}": packet[key + suffix] for suffix in ("", "_type") if key + suffix in packet}


def _inherit_address(packet: Packet, pointers: list[Pointer]) -> None:
    sources = [pointer.source for pointer in pointers if "address" in pointer.source]
    if len({source["address"] for source in sources}) == 1:
        for key in ("address", "address_type"):
            if key in sources[0]:
                packet.setdefault(key, sources[0][key])


class Parser:
    """Give it packets in time order. channels are those received, or None if that is not known."""

    def __init__(self, channels: Collection[int] | None = None, keys: Keys | None = None) -> None:
        self.keys = keys or Keys()
        self.devices_heard: set[str] = set()
        self._resolve = resolver(self.keys.irks) if self.keys.irks else None
        self._offers: dict[int, tuple[str, bool]] = {}
        self._chains = Chains(channels)
        self.counts: Counter[str] = self._chains.counts
        self._links: OrderedDict[str, Connection | Train] = OrderedDict()
        # Apart, so that no number of unanswered requests pushes out a link in use.
        self._announced: OrderedDict[str, Connection | Train] = OrderedDict()
        self._scannable_sets: OrderedDict[str, int | None] = OrderedDict()
        self._scan_request_ends: dict[int, float] = {}

    def set_channels(self, channels: Collection[int] | None) -> None:
        self._chains.channels = channels

    def describe(self, packet: Packet) -> Packet:
        """Adds type and whatever else can be told to the receiver's metadata, and returns it."""
        pdu, address = bytes.fromhex(packet["pdu"]), packet["access_address"].lower()
        if len(pdu) < 2:
            packet["type"] = "UNKNOWN"
        elif address == ADVERTISING_ADDRESS:
            packet["type"] = type_name(pdu, packet["channel"])
            self._describe_advertising(packet, pdu, None)
        elif address == TEST_MODE_ADDRESS:
            packet["type"] = "TEST"
        elif isinstance(link := self._link_of(packet, pdu, address), Connection):
            link.describe(packet, pdu)
        elif link:
            self._describe_periodic(packet, pdu, link)
        else:
            packet["type"] = data_type_name(pdu)
        self._name_devices(packet)
        return packet

    def outcome_of(self, address: str) -> Outcome | None:
        link = self._links.get(address)
        return link.decryptor.outcome if isinstance(link, Connection) else None

    def _name_devices(self, packet: Packet) -> None:
        for prefix in ("", "target_") if self._resolve else ():
            address = packet.get(f"{prefix}address"), packet.get(f"{prefix}address_type")
            if self._resolve and all(address) and (name := self._resolve(*address)):
                packet[f"{prefix}device"] = name
                self.devices_heard.add(name)

    def _link_of(self, packet: Packet, pdu: bytes, address: str) -> Connection | Train | None:
        link, kind = self._announced.pop(address, None) or self._links.get(address), packet.get("link")
        if kind == "periodic":
            link = link if isinstance(link, Train) else Train()
        elif packet["crc_ok"] and not isinstance(link, Connection) and not (link and link.interval):
            # Nothing has said what kind of link this is, so its PDUs must show it.
            if kind != "connection" and (evidence := evidence_of_train(pdu)):
                link = link or Train(evidence=0)
                link.evidence += evidence
            elif pdu[0] & 3:
                link = Connection(int(address, 16), self.keys.ltks)
        if link:
            remember(self._links, address, link)
        return link

    def _describe_periodic(self, packet: Packet, pdu: bytes, train: Train) -> None:
        code = pdu[0] & 15
        if train.evidence < CONVINCED or (
            packet["crc_ok"] and code not in (EXTENDED, CONNECT, CONNECT_RESPONSE)
        ):
            packet["type"] = "UNKNOWN"
            return
        if packet["crc_ok"] and code != EXTENDED:
            packet["type"], train.has_subevents = type_name(pdu, 0), True
        else:
            packet["type"] = "AUX_SYNC_IND"
        self._describe_advertising(packet, pdu, train)
        train.has_chains |= "aux_pointer" in packet
        if packet["crc_ok"] and code == EXTENDED and "address" not in packet:
            packet |= train.advertiser

    def _describe_advertising(self, packet: Packet, pdu: bytes, train: Train | None) -> None:
        if not packet["crc_ok"]:
            return
        parsed = parse_advertising(pdu)
        packet |= parsed.fields
        data: bytes | None = parsed.data
        before = None
        if packet["type"] in ("ADV_IND", "ADV_DIRECT_IND") and "address" in packet:
            self._offers[packet["channel"]] = packet["address"], bool(pdu[0] & _OFFERS_ALGORITHM_2)
        if packet["type"] in ("AUX_ADV_IND", "AUX_SYNC_IND") and "malformed" not in packet:
            data, before = self._place(packet, parsed, train)
            packet.setdefault("data_complete", data is not None and "aux_pointer" not in packet)
        if data:
            packet["data"] = data.hex()
            packet |= parse_advertising_data(data)
        if overruns(parsed.controller_data) or (
            data and packet.get("data_complete", True) and overruns(data)
        ):
            packet["malformed"] = True
        if packet["type"] == "AUX_SCAN_REQ":
            self._scan_request_ends[packet["channel"]] = end_of(packet)
        if parsed.mode == SCANNABLE and "address" in packet:
            remember(self._scannable_sets, packet["address"], packet.get("set_id"))
        if "aux_pointer" in packet:
            self._chains.expect(packet, parsed, data, before)
        if parsed.link:
            self._open_link(packet, pdu, parsed)

    def _channel_selection(self, request: Packet, pdu: bytes) -> int | None:
        """Algorithm 2 is used if both ends offer it."""
        if request["channel"] < FIRST_PRIMARY_CHANNEL:
            return 2
        advertiser, is_offered = self._offers.get(request["channel"], (None, False))
        if pdu[0] & _OFFERS_ALGORITHM_2 and advertiser != request["target_address"]:
            return None
        return 2 if pdu[0] & _OFFERS_ALGORITHM_2 and is_offered else 1

    def _open_link(self, packet: Packet, pdu: bytes, parsed: Advertising) -> None:
        assert parsed.link
        address = f"{parsed.link.access_address:08x}"
        if "connection" in packet:
            link = parsed.link
            packet["parameters"] = parameters.of_request(pdu, self._channel_selection(packet, pdu))
            # A request on a secondary channel delays the window by one more slot, or two if it is coded.
            delay = (
                0 if packet["channel"] >= FIRST_PRIMARY_CHANNEL else 1 if packet["phy"] in ("1M", "2M") else 2
            )
            start = end_of(packet) + link.earliest + delay * SLOT
            grid = Grid(link.interval, start, 0, link.uncertainty, CLOCK_TOLERANCE) if link.interval else None
            ends = {"central": _owner(packet), "peripheral": _owner(packet, "target_address")}
            remember(self._announced, address, Connection(link.access_address, self.keys.ltks, ends, grid))
            return
        known = self._links.get(address)
        train = known if isinstance(known, Train) else Train()
        train.advertiser, train.evidence = _owner(packet) or train.advertiser, CONVINCED
        train.learn(parsed, packet["time"])
        remember(self._announced, address, train)

    def _place(
        self, packet: Packet, parsed: Advertising, train: Train | None
    ) -> tuple[bytes | None, Pointer | None]:
        """Settles which of the four PDUs with one type code this is.

        Returns its chain's data so far, or None if some may have been missed; and the chain's last pointer.
        """
        if pointer := self._chains.pointer_to(packet, parsed):
            packet["type"] = "AUX_CHAIN_IND" if pointer.is_chain else packet["type"]
            packet["pointer_sample"] = pointer.source.get("sample", 0)
            _inherit_address(packet, [pointer])
            return joined(pointer, parsed.data), pointer
        if train:
            opens = train.opens_event(parsed, packet["time"])
            if not opens:
                packet["type"] = "UNKNOWN" if opens is None else "AUX_CHAIN_IND"
            return parsed.data if opens else None, None
        if is_one_space(packet["time"] - self._scan_request_ends.get(packet["channel"], -1.0)):
            packet["type"] = "AUX_SCAN_RSP"
        elif not parsed.mode and not parsed.fields.keys() & {"address", "target_address", "sync_info"}:
            missed = self._chains.missed_pointers(packet)
            packet["type"] = "AUX_CHAIN_IND" if missed else "UNKNOWN"
            _inherit_address(packet, missed)
            return None, missed[-1] if missed else None
        elif not parsed.mode and (self._is_scannable(packet) or self._chains.follows_scannable(packet)):
            packet["type"] = "AUX_SCAN_RSP"
        return parsed.data, None

    def _is_scannable(self, packet: Packet) -> bool:
        address = packet.get("address", "")
        return address in self._scannable_sets and packet.get("set_id") in (
            None,
            self._scannable_sets[address],
        )
