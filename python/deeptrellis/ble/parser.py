"""Describes packets in the light of those before them: pointers, chains and connections."""

from collections import Counter, OrderedDict, deque
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from .advertising import ADVERTISING_ADDRESS, FIRST_PRIMARY_CHANNEL, parse_advertising, type_name
from .advertising_data import parse_advertising_data
from .connections import Connection, data_type_name, is_reply

Packet = dict[str, Any]

MAX_POINTERS = 1024
MAX_LINKS = 1024
MAX_CHAIN_BYTES = 1650  # The specification's limit.
TEST_MODE_ADDRESS = "71764129"
_CLOCK_TOLERANCE, _TIMING_TOLERANCE = 600e-6, 40e-6
# How long a chain that has left the band may take to come back into it.
_CHAIN_PATIENCE = 0.1


@dataclass(eq=False)
class _Pointer:
    source: Packet
    data: bytes | None  # None once a fragment has been missed.
    earliest: float
    latest: float

    def continues(self, packet: Packet) -> bool:
        return self.source["access_address"] == packet["access_address"] and all(
            packet[key] == self.source[key]
            for key in ("set_id", "data_id")
            if key in packet and key in self.source
        )

    def leads_to(self, packet: Packet) -> bool:
        target = self.source["aux_pointer"]
        return (
            self.earliest <= packet["time"] <= self.latest
            and target["channel"] == packet["channel"]
            and target["phy"] == (packet["phy"] if packet["phy"] in ("1M", "2M") else "coded")
            and self.continues(packet)
        )

    @property
    def is_chain(self) -> bool:
        return bool(self.source["channel"] < FIRST_PRIMARY_CHANNEL)


def _remember(table: OrderedDict[str, Any], key: str, value: Any) -> None:
    table[key] = value
    table.move_to_end(key)
    if len(table) > MAX_LINKS:
        table.popitem(last=False)


class Parser:
    """Give it packets in time order. channels are those received, or None if that is not known."""

    def __init__(self, channels: Collection[int] | None = None) -> None:
        self.counts: Counter[str] = Counter(pointers=0, pointers_followed=0, pointers_out_of_band=0)
        self._channels = channels
        self._pointers: deque[_Pointer] = deque(maxlen=MAX_POINTERS)
        self._connections: OrderedDict[str, Connection] = OrderedDict()
        self._periodic_advertisers: OrderedDict[str, str | None] = OrderedDict()
        self._scan_requests: dict[int, Packet] = {}

    def describe(self, packet: Packet) -> Packet:
        """Adds type and whatever else can be told to the receiver's metadata, and returns it."""
        pdu, address = bytes.fromhex(packet["pdu"]), packet["access_address"].lower()
        periodic = packet.get("link") == "periodic" or address in self._periodic_advertisers
        if len(pdu) < 2:
            packet["type"] = "UNKNOWN"
        elif address == ADVERTISING_ADDRESS or periodic:
            self._describe_advertising(packet, pdu, periodic)
        elif address == TEST_MODE_ADDRESS:
            packet["type"] = "TEST"
        elif address in self._connections or (packet["crc_ok"] and pdu[0] & 3):
            # Having missed the start, we cannot tell whether control PDUs are encrypted.
            connection = self._connections.get(address) or Connection(encrypted=True)
            _remember(self._connections, address, connection)
            connection.describe(packet, pdu)
        else:
            packet["type"] = data_type_name(pdu, readable=False)
        return packet

    def _describe_advertising(self, packet: Packet, pdu: bytes, periodic: bool) -> None:
        packet["type"] = "AUX_SYNC_IND" if periodic else type_name(pdu, packet["channel"])
        if not packet["crc_ok"]:
            return
        fields, fragment = parse_advertising(pdu)
        packet |= fields
        data: bytes | None = fragment
        if packet["type"] in ("AUX_ADV_IND", "AUX_SYNC_IND"):
            data = self._join(packet, fragment)
            packet.setdefault("data_complete", data is not None and "aux_pointer" not in packet)
        if data:
            packet["data"] = data.hex()
            packet |= parse_advertising_data(data)
        if periodic and (advertiser := self._periodic_advertisers.get(packet["access_address"].lower())):
            packet.setdefault("address", advertiser)
        if packet["type"] == "AUX_SCAN_REQ":
            self._scan_requests[packet["channel"]] = packet
        if "aux_pointer" in packet:
            self._expect(packet, data)
        if link := packet.get("connection"):
            connection = Connection(packet["address"], packet["target_address"])
            _remember(self._connections, link["access_address"], connection)
        if link := packet.get("sync_info"):
            _remember(self._periodic_advertisers, link["access_address"], packet.get("address"))

    def _expect(self, packet: Packet, data: bytes | None) -> None:
        target = packet["aux_pointer"]
        self.counts["pointers"] += 1
        if self._channels is not None:
            target["in_band"] = target["channel"] in self._channels
            self.counts["pointers_out_of_band"] += not target["in_band"]
        offset = target["offset_us"] * 1e-6
        due, slack = packet["time"] + offset, offset * _CLOCK_TOLERANCE + _TIMING_TOLERANCE
        self._pointers.append(_Pointer(packet, data, due - slack, due + target["unit_us"] * 1e-6 + slack))

    def _join(self, packet: Packet, fragment: bytes) -> bytes | None:
        """Settles the packet's type. Returns its chain's data so far, or None if some was missed."""
        alive = [p for p in self._pointers if packet["time"] <= p.latest + _CHAIN_PATIENCE * p.is_chain]
        # The pointers on all three primary channels lead to the same packet.
        leading = [pointer for pointer in alive if pointer.leads_to(packet)]
        self._pointers = deque((pointer for pointer in alive if pointer not in leading), MAX_POINTERS)
        self.counts["pointers_followed"] += len(leading)
        if leading:
            pointer = leading[-1]
            self._inherit(packet, pointer)
            packet["pointer_sample"] = pointer.source.get("sample", 0)
            if not pointer.is_chain:
                return fragment
            if pointer.data is None or len(pointer.data) + len(fragment) > MAX_CHAIN_BYTES:
                return None
            return pointer.data + fragment
        if is_reply(packet, self._scan_requests.get(packet["channel"])):
            packet["type"] = "AUX_SCAN_RSP"
        elif packet["type"] == "AUX_ADV_IND" and "data_id" in packet and "address" not in packet:
            for pointer in alive:
                overdue = pointer.latest < packet["time"] and "data_id" in pointer.source
                if pointer.is_chain and overdue and pointer.continues(packet):
                    self._pointers.remove(pointer)
                    self._inherit(packet, pointer)
                    return None
        return fragment

    @staticmethod
    def _inherit(packet: Packet, pointer: _Pointer) -> None:
        if pointer.is_chain:
            packet["type"] = "AUX_CHAIN_IND"
        for key in ("address", "address_type"):
            if key in pointer.source:
                packet.setdefault(key, pointer.source[key])
