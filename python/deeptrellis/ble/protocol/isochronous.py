# SPDX-License-Identifier: GPL-3.0-or-later
"""LE Audio's streams, broadcast and connected (Core Specification, Vol 6, Part B, 2.6, 4.4.6 and 4.5.13)."""

import math
from dataclasses import dataclass, field
from typing import Any

from ..._ble import Announcement
from .advertising import link_keys
from .ciphers import MIC_BYTES, Session
from .connections import decryption_keys, end_of, is_one_space
from .decryption import ENDS, Counters
from .hopping import SLOT
from .parameters import PHYS, used_channels
from .timing import Grid

Packet = dict[str, Any]

_PLAIN_BIG_INFO_BYTES = 33
BIG_INFO, BIG_INFO_BYTES = 0x2C, (_PLAIN_BIG_INFO_BYTES, 57)
# By opcode and length, which an encrypted one does not have.
_BIG_CONTROL = {(0, 8): "BIG_CHANNEL_MAP_IND", (1, 4): "BIG_TERMINATE_IND"}
_NULL, _CIS_HEADER = 0x40, 0xA3  # The second is without NESN, SN, CIE and NPI.


def _bits(fields: bytes, first: int, count: int) -> int:
    return int.from_bytes(fields, "little") >> first & (1 << count) - 1


@dataclass
class BroadcastGroup:
    """What one BIGInfo says. source has the keys that every packet of the group inherits."""

    info: bytes
    grid: Grid
    source: Packet
    audio: dict[int, Packet]

    def output_keys(self, links: list[Announcement]) -> Packet:
        return {
            "streams": [
                link_keys(link) | {"stream": link.crc_init & 0xFF} for link in [*links[1:], links[0]]
            ],
            "interval_ms": round(self.grid.interval * 1e3, 2),
            "subevents": _bits(self.info, 32, 5),
            "max_pdu": self.info[11],
            "sdu_interval_us": _bits(self.info, 136, 20),
            "max_sdu": _bits(self.info, 156, 12),
            "channels": used_channels(self.info[23:28]),
            "phy": PHYS.get(1 << (self.info[27] >> 5), "reserved"),
            "framed": bool(self.info[32] >> 7),
            "encrypted": len(self.info) > _PLAIN_BIG_INFO_BYTES,
        }

    def payload_number(self, stream: int, time: float) -> int | None:
        """An event sends its burst of payloads some times over, and then bursts of later events."""
        widths = ((32, 5), (37, 3), (40, 20), (60, 4), (64, 20), (84, 4), (224, 39))
        subevents, burst, step_us, ahead, spacing_us, repeats, first = (
            _bits(self.info, *at) for at in widths
        )
        place = burst and self.grid.locate(time, (stream - 1) * spacing_us * 1e-6, step_us * 1e-6, subevents)
        if not place:
            return None
        group, index = divmod(place[1], burst)
        number = first + (place[0] + ahead * max(group - repeats + 1, 0)) * burst + index
        return number if number >= 0 else None


@dataclass
class BroadcastStream:
    """group is None for a stream that was found running. earlier serves until group's first event."""

    group: BroadcastGroup | None = None
    earlier: BroadcastGroup | None = None

    def describe(self, packet: Packet, pdu: bytes) -> None:
        payload, is_control = pdu[2:], pdu[0] & 3 == 3
        packet["type"] = "BIG_CONTROL" if is_control else "BIS_DATA" if payload else "BIS_EMPTY"
        if is_control and payload and packet["crc_ok"]:
            is_encrypted = self.group and len(self.group.info) > _PLAIN_BIG_INFO_BYTES
            packet["type"] = _BIG_CONTROL.get(
                (payload[0], 0 if is_encrypted else len(payload)), "BIG_CONTROL"
            )
        stream = packet["stream"] = int(packet.get("crc_init", "0"), 16) & 0xFF
        if not self.group:
            return
        packet |= self.group.source
        if stream in self.group.audio:
            packet["audio_streams"] = [self.group.audio[stream]]
        for group in filter(None, (self.group, self.earlier)) if stream and packet["crc_ok"] else ():
            if (number := group.payload_number(stream, packet["time"])) is not None:
                packet["payload_number"] = number
                break


def stream_request_keys(request: bytes) -> Packet:
    """Of an LL_CIS_REQ's payload."""
    keys: Packet = {"group": request[1], "stream": request[2], "interval_ms": _bits(request, 208, 16) * 1.25}
    keys |= {"subevents": request[19], "framed": bool(request[6] >> 7)}
    for index, end in enumerate(ENDS):
        keys[end] = {
            "phy": PHYS.get(request[3 + index], "reserved"),
            "max_sdu": _bits(request, 40 + 16 * index, 12),
            "sdu_interval_us": _bits(request, 72 + 24 * index, 20),
            "max_pdu": _bits(request, 120 + 16 * index, 16),
            "burst": _bits(request, 184 + 4 * index, 4),
            "flush_timeout": request[24 + index],
        }
    return keys


def stream_interval(request: bytes) -> float:
    return _bits(request, 208, 16) * SLOT


@dataclass
class ConnectedStream:
    """request and indication are the payloads of its LL_CIS_REQ and LL_CIS_IND, if they were received."""

    owners: dict[str, Packet] = field(default_factory=dict)
    request: bytes = b""
    indication: bytes = b""
    grid: Grid | None = None
    session: Session | None = None
    _counters: Counters | None = None
    _least: dict[str, int] = field(default_factory=lambda: dict.fromkeys(ENDS, 0))
    _last: tuple[int, float] = (-1, -math.inf)

    def _place(self, packet: Packet) -> tuple[str | None, tuple[int, int] | None]:
        """The sender, the event and the subevent. The central opens each subevent, and has one reply."""
        time, (channel, end) = packet["time"], self._last
        is_reply = channel == packet["channel"] and is_one_space(time - end)
        self._last = packet["channel"], -math.inf if is_reply else end_of(packet)
        if not self.grid:
            return "peripheral" if is_reply else None, None
        count, step = self.request[19], _bits(self.request, 160, 20) * 1e-6
        step = step if count > 1 and step else self.grid.interval
        if not is_reply and packet["crc_ok"] and (place := self.grid.locate(time, 0, step, count)):
            return "central", place
        event, phase = self.grid.position(time)
        if 4 * self.grid.slack(time) > step or phase >= count * step or not packet["crc_ok"]:
            return "peripheral" if is_reply else None, None
        return "peripheral", (event, int(phase // step))

    def _payload_number(self, header: int, sender: str, event: int, subevent: int) -> int | None:
        """The only one that is due, not yet flushed, and odd or even as the SN bit says."""
        keys, count = stream_request_keys(self.request)[sender], self.request[19]
        burst, timeout = keys["burst"], keys["flush_timeout"]

        def may_be(number: int) -> bool:
            ready, index = divmod(number, burst)
            flushed = ready + timeout - 1, count - count // burst * (burst - 1 - index)
            has_had_its_turn = ready < event or index <= subevent
            return number % 2 == header >> 3 & 1 and has_had_its_turn and (event, subevent) < flushed

        first = max(self._least[sender], (event - timeout + 1) * burst)
        numbers = list(filter(may_be, range(first, (event + 1) * burst)))
        self._least[sender] = numbers[0] if numbers else 0
        return numbers[0] if len(numbers) == 1 else None

    def describe(self, packet: Packet, pdu: bytes) -> None:
        payload, is_null = pdu[2:], pdu[0] & _NULL
        packet["type"] = "CIS_NULL" if is_null else "CIS_DATA" if payload else "CIS_EMPTY"
        if self.request:
            packet["stream"] = self.request[2]
        sender, place = self._place(packet)
        if sender:
            packet["sender"] = sender
        number = self._payload_number(pdu[0], sender, *place) if sender and place and not is_null else None
        if self.session and packet["crc_ok"] and len(payload) > MIC_BYTES:
            self._counters = self._counters or Counters([self.session], packet["time"], is_proven=True)
            found = self._counters.decrypt(pdu[0] & _CIS_HEADER, payload, packet["time"], sender)
            packet |= decryption_keys(found or True)
            number = found.counter if found else number
        if number is not None:
            packet["payload_number"] = number
        packet |= self.owners.get(packet.get("sender", ""), {})
