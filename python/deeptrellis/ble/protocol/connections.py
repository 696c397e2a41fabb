# SPDX-License-Identifier: GPL-3.0-or-later
"""Describes the PDUs of a connection, and works out which end sent each where that can be known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from . import control, parameters
from .control import UNNAMED, Encryption, Missed
from .decryption import Decrypted, Decryptor
from .hopping import CLOCK_TOLERANCE, SLOT
from .timing import Grid, Schedule

_CONTINUATION, _MORE_DATA, _HAS_CTE_INFO = 1, 0x10, 0x20
_INTER_FRAME_SPACE, _SPACE_TOLERANCE = 150e-6, 25e-6
_SHORTEST_TURN = 44e-6 + _INTER_FRAME_SPACE
_SHORTEST_PAUSE = 5e-3  # Between idle events, whose interval is at least 7.5 ms.
_OTHER_END = {"central": "peripheral", "peripheral": "central"}
_SURE = 2


def payload_of(pdu: bytes) -> bytes:
    """Of a data PDU, whose header has a third byte if it announces a constant tone."""
    return pdu[3:] if pdu[0] & _HAS_CTE_INFO and len(pdu) > pdu[1] + 2 else pdu[2:]


def end_of(packet: dict[str, Any]) -> float:
    return float(packet["time"] + packet.get("duration", 0.0))


def is_one_space(seconds: float) -> bool:
    return abs(seconds - _INTER_FRAME_SPACE) < _SPACE_TOLERANCE


def decryption_keys(result: Decrypted | bool) -> dict[str, Any]:
    if isinstance(result, Decrypted):
        return {"mic_ok": True, "plaintext": result.payload.hex(), "sender": result.sender}
    return {"mic_ok": False} if result else {}


def data_type_name(pdu: bytes) -> str:
    """As far as the header tells, which is never encrypted."""
    kind = pdu[0] & 3
    if kind == control.LLID:
        return UNNAMED
    if kind == _CONTINUATION and not payload_of(pdu):
        return "LL_EMPTY"
    return "LL_DATA" if kind else "UNKNOWN"


class _Turn(NamedTuple):
    channel: int
    end: float
    parity: int | None  # SN xor NESN; None after a bad CRC.
    has_more: bool
    sender: str | None
    may_open: bool  # Its event, for all that we know.
    closes: bool  # Its event, for certain.


@dataclass
class _Ends:
    """Tells the central from the peripheral.

    The central opens each event at an anchor point, and then the two ends alternate. Each end's SN xor NESN
    stays the same from packet to packet, retransmissions included, and differs from the other's: the
    central's starts as 0. They change places only when one end refuses a packet for lack of room. So this
    parity names the sender, and timing checks it: when the two disagree, no sender is named until further
    events have settled it. On a link that has been seen to refuse packets, parity alone names nobody.
    """

    interval: float | None
    votes: int  # For a central of parity 0, or if negative, of parity 1.
    _anchor: float = -math.inf
    _has_refusals: bool = False

    def _vote(self, central_parity: int, weight: int = 1) -> None:
        self.votes = max(-_SURE, min(self.votes + (-weight if central_parity else weight), _SURE))

    def learn(self, sender: str, parity: int) -> None:
        self._vote(parity ^ (sender == "peripheral"), 2 * _SURE)

    def set_interval(self, interval: float | None) -> None:
        if interval != self.interval:
            self.interval, self._anchor = interval, -math.inf

    def _by_parity(self, parity: int | None) -> str | None:
        if parity is None or abs(self.votes) < _SURE:
            return None
        return "central" if parity == (self.votes < 0) else "peripheral"

    def _phase(self, time: float) -> tuple[float, float] | None:
        """Seconds from the nearest anchor point, and their uncertainty; None if that is too large."""
        elapsed, period = time - self._anchor, self.interval or SLOT
        slack = _SPACE_TOLERANCE + abs(elapsed) * CLOCK_TOLERANCE
        if slack > _SHORTEST_TURN / 2:
            return None
        return (elapsed + period / 2) % period - period / 2, slack

    def by_time(self, time: float) -> str | None:
        if time < self._anchor + _SHORTEST_PAUSE or not (timing := self._phase(time)):
            return None
        phase, slack = timing
        if abs(phase) <= slack:
            return "central"
        is_second = self.interval and _SHORTEST_TURN - slack < phase < 2 * _SHORTEST_TURN - slack
        return "peripheral" if is_second else None

    def sender_after_pause(self, time: float, parity: int | None, may_open: bool) -> str | None:
        by_time = self.by_time(time)
        if parity is None:
            return by_time if abs(self.votes) == _SURE else None
        if by_time:
            if self._by_parity(parity) == _OTHER_END[by_time]:
                self.votes = 0
            self._vote(parity ^ (by_time == "peripheral"))
        sender = self._by_parity(parity)
        if sender == "central" and may_open:
            timing = self._phase(time)
            if timing is None or timing[0] <= timing[1]:  # Else its event began before it.
                self._anchor = time
        return sender if by_time or not self._has_refusals else None

    def sender_of_reply(self, last: _Turn, parity: int | None, has_more: bool) -> str | None:
        if parity is not None and last.parity is not None:
            # Two packets that have nothing more to send are nearly always a whole event.
            if last.may_open and parity != last.parity and not (has_more or last.has_more):
                self._vote(last.parity)
                return self._by_parity(parity)
            if parity == last.parity:
                self.votes, self._has_refusals = 0, True
        if not last.sender:
            return None if self._has_refusals else self._by_parity(parity)
        sender = _OTHER_END[last.sender]
        if parity is not None:
            self.learn(sender, parity)
        return sender


class Connection:
    """owners maps each end to its address keys. grid gives the first event, if the request was received."""

    def __init__(
        self,
        access_address: int,
        ltks: Sequence[bytes] = (),
        owners: dict[str, dict[str, Any]] | None = None,
        grid: Grid | None = None,
    ) -> None:
        self.owners = owners or {}
        self.schedule = Schedule(access_address, grid, counts_events=grid is not None)
        self.decryptor = Decryptor(ltks)
        self.stream_request = b""  # The last LL_CIS_REQ.
        self._first_event = grid.anchor + grid.uncertainty if grid else None
        self._last: _Turn | None = None
        self._ends = _Ends(self.interval, _SURE if grid else 1)
        self._encryption = Encryption(is_suspected=grid is None)

    @property
    def interval(self) -> float | None:
        return self.schedule.grid.interval if self.schedule.grid else None

    def _missed_before(self, time: float, header: int) -> Missed:
        if self._last is None:
            if self._first_event is None or time > self._first_event:
                return Missed.EVENTS
            return Missed.PACKETS if header & 0x0C else Missed.NOTHING
        if not self.interval or time - self._last.end > 1.5 * self.interval:
            return Missed.EVENTS
        return (
            Missed.NOTHING if self._last.closes and self._ends.by_time(time) == "central" else Missed.PACKETS
        )

    def _read(self, packet: dict[str, Any], pdu: bytes) -> bytes:
        """Names and decrypts the PDU. Returns its plain payload if it is a whole control PDU."""
        name, payload = data_type_name(pdu), payload_of(pdu)
        if not packet["crc_ok"]:
            self._encryption.miss(Missed.PACKETS)
        elif payload:
            result = self.decryptor.see(pdu[0], payload, packet["time"], packet.get("sender"))
            packet |= decryption_keys(result)
            if isinstance(result, Decrypted):
                self._encryption.see_ciphertext()
                payload = result.payload
                name = control.name_of(payload) if name == UNNAMED else name
            elif name == UNNAMED:
                name = self._encryption.name(payload, packet.get("sender"))
            elif name == "LL_DATA":
                self._encryption.see_data(payload)
        packet["type"] = name
        is_named = pdu[0] & 3 == control.LLID and name != UNNAMED
        return payload if is_named and len(payload) == control.LENGTHS[payload[0]] else b""

    def _take_parameters(self, packet: dict[str, Any], plain: bytes) -> None:
        if fields := parameters.of_control(packet["type"], plain[1:]):
            packet["parameters"] = fields
        if "interval_ms" in fields:
            seconds = (fields[key] / 1e3 for key in ("interval_ms", "window_offset_ms", "window_ms"))
            self.schedule.update(fields["instant"], *seconds)

    def describe(self, packet: dict[str, Any], pdu: bytes) -> bytes:
        """Returns the plain payload of a whole control PDU, and nothing of any other."""
        self.schedule.advance(packet["time"])
        self._ends.set_interval(self.interval)
        time, channel, last, is_good = packet["time"], packet["channel"], self._last, packet["crc_ok"]
        parity = (pdu[0] >> 2 ^ pdu[0] >> 3) & 1 if is_good else None
        has_more = not is_good or bool(pdu[0] & _MORE_DATA)
        pause = time - last.end if last and last.channel == channel else math.inf
        may_open, closes = pause > _SHORTEST_PAUSE, False
        if last and is_one_space(pause):
            sender = self._ends.sender_of_reply(last, parity, has_more)
            closes = sender == "peripheral" and not (has_more or last.has_more)
        else:
            self._encryption.miss(self._missed_before(time, pdu[0]))
            may_open &= self._ends.by_time(time) != "peripheral"
            sender = self._ends.sender_after_pause(time, parity, may_open)
        if sender:
            packet["sender"] = sender
        plain = self._read(packet, pdu)
        if parity is not None and packet.get("mic_ok"):
            sender = packet["sender"]
            self._ends.learn(sender, parity)
        tone = 8e-6 * (pdu[2] & 31) if len(payload_of(pdu)) < len(pdu) - 2 else 0.0
        self._last = _Turn(channel, end_of(packet) + tone, parity, has_more, sender, may_open, closes)
        packet |= self.owners.get(sender or "", {})
        opens = may_open and is_good and sender != "peripheral"
        if opens and (measured := self.schedule.see_event(time, channel)):
            packet["parameters"] = measured
        if plain:
            self._take_parameters(packet, plain)
        return plain
