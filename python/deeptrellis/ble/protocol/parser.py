# SPDX-License-Identifier: GPL-3.0-or-later
"""Describes packets in the light of those before them. What missed packets leave in doubt is left out."""

from collections import Counter, OrderedDict
from collections.abc import Collection, Sequence
from typing import Any

from ..._ble import Announcement, announcements
from . import parameters
from .advertising import (
    ADVERTISING_ADDRESS,
    CONNECT,
    CONNECT_RESPONSE,
    EXTENDED,
    FIRST_PRIMARY_CHANNEL,
    SCANNABLE,
    Advertising,
    link_fields,
    link_keys,
    parse_advertising,
    type_name,
)
from .advertising_data import fields_of, overruns, parse_advertising_data
from .chains import Chains, Pointer, joined
from .ciphers import resolver
from .connections import Connection, data_type_name, end_of, is_one_space
from .decryption import Outcome
from .hopping import CLOCK_TOLERANCE, SLOT
from .isochronous import (
    BIG_INFO,
    BIG_INFO_BYTES,
    BroadcastGroup,
    BroadcastStream,
    ConnectedStream,
    stream_interval,
    stream_request_keys,
)
from .keys import Keys
from .periodic import CONVINCED, RESPONSE_TIMING, Responses, Train, evidence_of_train
from .recent import MAX_LINKS as MAX_LINKS
from .recent import remember
from .timing import Grid, Schedule

Packet = dict[str, Any]
_Link = Connection | Train | Responses | BroadcastStream | ConnectedStream

TEST_MODE_ADDRESS = "71764129"
_OFFERS_ALGORITHM_2 = 0x20
# What a link of each of the receiver's kinds may be. One that was not announced is the first.
_KINDS: dict[str | None, tuple[Any, ...]] = {
    "periodic": (Train, Responses),
    "bis": (BroadcastStream,),
    "cis": (ConnectedStream,),
}


def opened_links(packet: Packet) -> list[tuple[str, str]]:
    """The access address and the CRC start of each link that a described packet announces."""
    links = [packet[key] for key in ("connection", "sync_info", "responses", "cis") if key in packet]
    links += packet.get("big", {}).get("streams", ())
    return [(link["access_address"], link["crc_init"]) for link in links]


def _owner(packet: Packet, key: str = "address") -> Packet:
    return {f"address{suffix}": packet[key + suffix] for suffix in ("", "_type") if key + suffix in packet}


def _broadcast_names(packet: Packet) -> Packet:
    return {key: packet[key] for key in ("broadcast_name", "broadcast_id") if key in packet}


def _is_settled(link: Connection | Train) -> bool:
    return isinstance(link, Connection) or bool(link.interval)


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
        self._drones: OrderedDict[str, Packet] = OrderedDict()
        self._chains = Chains(channels)
        self.counts: Counter[str] = self._chains.counts
        self._links: OrderedDict[str, _Link] = OrderedDict()
        # Apart, so that no number of unanswered requests pushes out a link in use.
        self._announced: OrderedDict[str, _Link] = OrderedDict()
        self._crc_starts: OrderedDict[str, str] = OrderedDict()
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
            if plain := link.describe(packet, pdu):
                self._follow_control(packet, plain, link)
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

    def outcome_of(self, address: str) -> Outcome | None:
        link = self._links.get(address)
        return link.decryptor.outcome if isinstance(link, Connection) else None

    def _name_devices(self, packet: Packet) -> None:
        for prefix in ("", "target_") if self._resolve else ():
            address = packet.get(f"{prefix}address", ""), packet.get(f"{prefix}address_type", "")
            if self._resolve and all(address) and (name := self._resolve(*address)):
                packet[f"{prefix}device"] = name
                self.devices_heard.add(name)

    def _known(self, address: str, crc_init: str | None) -> _Link | None:
        """An address that comes back with another CRC start is another link."""
        if crc_init not in (None, self._crc_starts.get(address, crc_init)):
            return None
        return self._announced.get(address) or self._links.get(address)

    def _announce(self, announcement: Announcement, link: _Link) -> None:
        address, crc_init = link_keys(announcement).values()
        remember(self._announced, address, link)
        remember(self._crc_starts, address, crc_init)

    def _link_of(self, packet: Packet, pdu: bytes, address: str) -> _Link | None:
        link, kind = self._known(address, packet.get("crc_init")), packet.get("link")
        self._announced.pop(address, None)
        if kind in _KINDS:
            link = link if isinstance(link, _KINDS[kind]) else _KINDS[kind][0]()
        elif isinstance(link, Responses | BroadcastStream | ConnectedStream) and kind != "connection":
            # Given by its access address, or announced too late for the receiver.
            packet["link"] = next(name for name, kinds in _KINDS.items() if isinstance(link, kinds))
        elif packet["crc_ok"] and not (isinstance(link, Connection | Train) and _is_settled(link)):
            link = link if isinstance(link, Train) else None
            # Nothing has said what kind of link this is, so its PDUs must show it.
            if kind != "connection" and (evidence := evidence_of_train(pdu)):
                link = link or Train(evidence=0)
                link.evidence += evidence
            elif pdu[0] & 3:
                link = Connection(int(address, 16), self.keys.ltks)
        if link:
            remember(self._links, address, link)
            if "crc_init" in packet:
                remember(self._crc_starts, address, packet["crc_init"])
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
        if packet["crc_ok"] and code == EXTENDED and "malformed" not in packet:
            self._time_train(packet, train)
            train.audio |= {stream["stream"]: stream for stream in packet.get("audio_streams", ())}
            if links := announcements(pdu, "periodic"):
                self._open_group(packet, pdu, train, links)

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
        if "connection" in packet:
            self._open_connection(packet, pdu, parsed.links[0])
        elif parsed.links and not train:
            first, timing = parsed.links[0], dict(fields_of(parsed.controller_data)).get(RESPONSE_TIMING, b"")
            grid = Grid(first.interval, packet["time"] + first.earliest, 0, first.uncertainty)
            self._open_train(parsed.links, _owner(packet), grid, timing).names |= _broadcast_names(packet)
        elif before and "sync_info" in before.source:
            opened = self._known(*opened_links(before.source)[0])
            if isinstance(opened, Train):
                opened.names |= _broadcast_names(packet)

    def _channel_selection(self, request: Packet, pdu: bytes) -> int | None:
        """Algorithm 2 is used if both ends offer it."""
        if request["channel"] < FIRST_PRIMARY_CHANNEL:
            return 2
        advertiser, is_offered = self._offers.get(request["channel"], (None, False))
        if pdu[0] & _OFFERS_ALGORITHM_2 and advertiser != request["target_address"]:
            return None
        return 2 if pdu[0] & _OFFERS_ALGORITHM_2 and is_offered else 1

    def _open_connection(self, packet: Packet, pdu: bytes, link: Announcement) -> None:
        packet["parameters"] = parameters.of_request(pdu, self._channel_selection(packet, pdu))
        # A request on a secondary channel delays the window by one more slot, or two if it is coded.
        delay = 0 if packet["channel"] >= FIRST_PRIMARY_CHANNEL else 1 if packet["phy"] in ("1M", "2M") else 2
        start = end_of(packet) + link.earliest + delay * SLOT
        grid = Grid(link.interval, start, 0, link.uncertainty, CLOCK_TOLERANCE) if link.interval else None
        ends = {"central": _owner(packet), "peripheral": _owner(packet, "target_address")}
        self._announce(link, Connection(link.access_address, self.keys.ltks, ends, grid))

    def _open_train(
        self, links: Sequence[Announcement], advertiser: Packet, grid: Grid | None, response_timing: bytes
    ) -> Train:
        known = self._known(*link_keys(links[0]).values())
        train = known if isinstance(known, Train) else Train()
        train.advertiser = advertiser or train.advertiser
        train.learn(links[0].interval, grid, response_timing)
        self._announce(links[0], train)
        for link in links[1:]:
            self._announce(link, Responses(train.subevents))
        return train

    def _open_group(self, packet: Packet, pdu: bytes, train: Train, links: list[Announcement]) -> None:
        info = next(
            value
            for kind, value in fields_of(parse_advertising(pdu).controller_data)
            if kind == BIG_INFO and len(value) in BIG_INFO_BYTES
        )
        grid = Grid(links[0].interval, packet["time"] + links[0].earliest, 0, links[0].uncertainty)
        group = BroadcastGroup(info, grid, train.advertiser | train.names, train.audio)
        packet["big"] = group.output_keys(links)
        for link in links:
            known = self._known(*link_keys(link).values())
            self._announce(
                link, BroadcastStream(group, known.group if isinstance(known, BroadcastStream) else None)
            )

    def _follow_control(self, packet: Packet, plain: bytes, connection: Connection) -> None:
        """Takes note of the train or the stream that a control PDU hands over."""
        if packet["type"] == "LL_CIS_REQ":
            connection.stream_request = plain
        crc_init = int(packet.get("crc_init", "0"), 16)
        if not (links := announcements(bytes([3, len(plain)]) + plain, "connection", crc_init)):
            return
        link, after_event = links[0], connection.schedule.after_event
        if packet["type"] == "LL_CIS_IND":
            known = self._known(*link_keys(link).values())
            if isinstance(known, ConnectedStream) and known.indication == plain:  # Sent again.
                stream = known
            else:
                request, connection.stream_request = connection.stream_request, b""
                grid = after_event(
                    int.from_bytes(plain[14:], "little"), stream_interval(request), link.earliest
                )
                session = connection.decryptor.session
                session = session and session.of_stream(link.access_address)
                stream = ConnectedStream(connection.owners, request, plain, grid, session)
            packet["cis"] = link_keys(link) | (stream_request_keys(stream.request) if stream.request else {})
            self._announce(link, stream)
            return
        advertiser = {
            "address": plain[27:33][::-1].hex(":"),
            "address_type": "random" if plain[25] & 0x10 else "public",
        }
        packet |= link_fields("sync_info", links)
        packet["sync_info"] |= advertiser
        counter = int.from_bytes(plain[21:23], "little")
        self._open_train(
            links,
            advertiser,
            after_event(counter, link.interval, link.earliest, link.uncertainty),
            plain[35:],
        )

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
