# SPDX-License-Identifier: GPL-3.0-or-later
"""Describes packets in the light of those before them. What missed packets leave in doubt is left out."""

from collections import Counter, OrderedDict
from collections.abc import Collection
from typing import Any

from ..._ble import announcements
from .advertising import (
    ADVERTISING_ADDRESS,
    CONNECT,
    CONNECT_RESPONSE,
    EXTENDED,
    SCANNABLE,
    Advertising,
    parse_advertising,
    type_name,
)
from .advertising_data import overruns, parse_advertising_data
from .chains import Chains, Pointer, joined
from .ciphers import resolver
from .connections import Connection, data_type_name, end_of, is_one_space
from .keys import Keys
from .links import Links
from .periodic import CONVINCED, Responses, Train
from .recent import remember
from .timing import Schedule

Packet = dict[str, Any]

TEST_MODE_ADDRESS = "71764129"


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
        self.links = Links(self.keys.ltks)
        self._drones: OrderedDict[str, Packet] = OrderedDict()
        self._chains = Chains(channels)
        self.counts: Counter[str] = self._chains.counts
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
        elif isinstance(link := self.links.link_of(packet, pdu, address), Connection):
            if plain := link.describe(packet, pdu):
                self.links.follow_control(packet, plain, link)
        elif isinstance(link, Train):
            self._describe_periodic(packet, pdu, link)
        elif isinstance(link, Responses):
            self._describe_response(packet, pdu, link)
        elif link:
            link.describe(packet, pdu)
        else:
            packet["type"] = data_type_name(pdu)
        self._name_devices(packet)
        if "remote_id" in packet and "address" in packet:
            self._identify_drone(packet["remote_id"], packet["address"])
        return packet

    def _identify_drone(self, fields: Packet, address: str) -> None:
        """A legacy advertisement holds one message. Of two types of identifier, the first is used."""
        known = self._drones.get(address, {})
        if "id" not in fields:
            fields |= known
        elif known.get("id_type") in (None, fields.get("id_type")):
            known = {key: fields[key] for key in ("id", "id_type") if key in fields}
        remember(self._drones, address, known)

    def _name_devices(self, packet: Packet) -> None:
        for prefix in ("", "target_") if self._resolve else ():
            address = packet.get(f"{prefix}address", ""), packet.get(f"{prefix}address_type", "")
            if self._resolve and all(address) and (name := self._resolve(*address)):
                packet[f"{prefix}device"] = name
                self.devices_heard.add(name)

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
        if packet["crc_ok"] and code == EXTENDED and "malformed" not in packet:
            self._time_train(packet, train)
            train.audio |= {stream["stream"]: stream for stream in packet.get("audio_streams", ())}
            if links := announcements(pdu, "periodic"):
                self.links.open_group(packet, pdu, train, links)

    @staticmethod
    def _time_train(packet: Packet, train: Train) -> None:
        if train.subevents:
            packet |= train.subevents.of_train(packet["time"])
        elif not (train.interval or train.has_subevents) and packet["type"] == "AUX_SYNC_IND":
            train.schedule = train.schedule or Schedule(int(packet["access_address"], 16))
            if measured := train.schedule.see_event(packet["time"], packet["channel"]):
                packet["parameters"] = measured

    def _describe_response(self, packet: Packet, pdu: bytes, responses: Responses) -> None:
        is_response = pdu[0] & 15 == EXTENDED or not packet["crc_ok"]
        packet["type"] = "AUX_SYNC_SUBEVENT_RSP" if is_response else type_name(pdu, 0)
        self._describe_advertising(packet, pdu, None)
        if responses.subevents and is_response:
            packet |= responses.subevents.of_response(packet["time"])

    def _describe_advertising(self, packet: Packet, pdu: bytes, train: Train | None) -> None:
        if not packet["crc_ok"]:
            return
        parsed = parse_advertising(pdu)
        packet |= parsed.fields
        data: bytes | None = parsed.data
        before = None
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
        self.links.see_advertising(packet, pdu, parsed, before.source if before else {})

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
