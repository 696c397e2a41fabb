# SPDX-License-Identifier: GPL-3.0-or-later
"""The links that the parser knows of, and the packets that open them."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

from ..._ble import Announcement, announcements
from . import parameters
from .advertising import (
    ADVERTISING_ADDRESS,
    FIRST_PRIMARY_CHANNEL,
    Advertising,
    link_fields,
    link_keys,
    parse_advertising,
)
from .advertising_data import fields_of
from .connections import Connection, end_of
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
from .periodic import RESPONSE_TIMING, Responses, Train, evidence_of_train
from .recent import remember
from .timing import Grid

Packet = dict[str, Any]
_Link = Connection | Train | Responses | BroadcastStream | ConnectedStream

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


class Links:
    def __init__(self, ltks: Sequence[bytes]) -> None:
        self._ltks = ltks
        self._offers: dict[int, tuple[str, bool]] = {}
        self._links: OrderedDict[str, _Link] = OrderedDict()
        # Apart, so that no number of unanswered requests pushes out a link in use.
        self._announced: OrderedDict[str, _Link] = OrderedDict()
        self._crc_starts: OrderedDict[str, str] = OrderedDict()

    def outcome_of(self, address: str) -> Outcome | None:
        link = self._links.get(address)
        return link.decryptor.outcome if isinstance(link, Connection) else None

    def _known(self, address: str, crc_init: str | None) -> _Link | None:
        """An address that comes back with another CRC start is another link."""
        if crc_init not in (None, self._crc_starts.get(address, crc_init)):
            return None
        return self._announced.get(address) or self._links.get(address)

    def _announce(self, announcement: Announcement, link: _Link) -> None:
        address, crc_init = link_keys(announcement).values()
        remember(self._announced, address, link)
        remember(self._crc_starts, address, crc_init)

    def link_of(self, packet: Packet, pdu: bytes, address: str) -> _Link | None:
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
                link = Connection(int(address, 16), self._ltks)
        if link:
            remember(self._links, address, link)
            if "crc_init" in packet:
                remember(self._crc_starts, address, packet["crc_init"])
        return link

    def see_advertising(self, packet: Packet, pdu: bytes, parsed: Advertising, before: Packet) -> None:
        """before is the earlier packet of its chain, or empty."""
        if packet["type"] in ("ADV_IND", "ADV_DIRECT_IND") and "address" in packet:
            self._offers[packet["channel"]] = packet["address"], bool(pdu[0] & _OFFERS_ALGORITHM_2)
        if "connection" in packet:
            self._open_connection(packet, pdu, parsed.links[0])
        elif "sync_info" in packet and packet["access_address"].lower() == ADVERTISING_ADDRESS:
            first, timing = parsed.links[0], dict(fields_of(parsed.controller_data)).get(RESPONSE_TIMING, b"")
            grid = Grid(first.interval, packet["time"] + first.earliest, 0, first.uncertainty)
            self._open_train(parsed.links, _owner(packet), grid, timing).names |= _broadcast_names(packet)
        elif "sync_info" in before:
            opened = self._known(*opened_links(before)[0])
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
        self._announce(link, Connection(link.access_address, self._ltks, ends, grid))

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

    def open_group(self, packet: Packet, pdu: bytes, train: Train, links: list[Announcement]) -> None:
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

    def follow_control(self, packet: Packet, plain: bytes, connection: Connection) -> None:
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
