# SPDX-License-Identifier: GPL-3.0-or-later
"""Decrypts a link with the keys that were given, and finds its packet counters again after a gap."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from . import control
from .ciphers import MIC_BYTES, Session

ENDS = ("central", "peripheral")
_CONNECTION_HEADER = 0xE3  # Without NESN, SN and MD.
_SHORTEST_EXCHANGE = 300e-6
# Each counter that is tried passes the MIC of a packet that is not its own once in 2^32.
_LEAST_COUNTERS, _LEAST_COUNTERS_OF_PROVEN_KEY, MOST_COUNTERS = 1 << 13, 1 << 16, 1 << 20
_NEXT_COUNTERS, _COUNTERS_AT_ONCE = 3, 2048
# After this many failures in a row, only the 16th, the 32nd and so on are searched for.
_PATIENCE = 8


class Decrypted(NamedTuple):
    payload: bytes
    sender: str
    counter: int


class Outcome(Enum):
    """What became of an encrypted connection."""

    DECRYPTED = auto()
    NO_KEY_GIVEN = auto()
    NO_KEY_FITS = auto()
    START_MISSED = auto()


class Counters:
    """Each end's last packet counter, under the one of several sessions whose MICs turn out to hold."""

    def __init__(self, sessions: Sequence[Session], time: float, *, is_proven: bool = False) -> None:
        self._sessions = sessions
        self._last = dict.fromkeys(ENDS, (0, time))
        self.proven = sessions[0] if is_proven else None
        self.heard: set[str] = set()
        self._failures = 0

    def _reach(self, end: str, time: float) -> int:
        least = _LEAST_COUNTERS_OF_PROVEN_KEY if self.proven else _LEAST_COUNTERS // len(self._sessions)
        possible = (time - self._last[end][1]) / _SHORTEST_EXCHANGE
        return int(max(least, min(possible, MOST_COUNTERS / len(self._sessions))))

    def _search(self, header: int, payload: bytes, time: float) -> tuple[Session, str, int] | None:
        reach = max(self._reach(end, time) for end in ENDS)
        done = 0
        while done < reach:
            count = min(max(done, 64), _COUNTERS_AT_ONCE)
            for session in self._sessions:
                for end, (last, _) in self._last.items():
                    counters = range(last + done, last + done + count)
                    if (counter := session.find_counter(header, payload, end, counters)) is not None:
                        return session, end, counter
            done += count
        return None

    def _attempt(
        self, header: int, payload: bytes, time: float, session: Session, end: str, counter: int
    ) -> Decrypted | None:
        if (plain := session.decrypt(header, payload, end, counter)) is None:
            return None
        self._sessions, self.proven, self._failures = [session], session, 0
        self._last[end] = counter, time
        self.heard.add(end)
        return Decrypted(plain, end, counter)

    def decrypt(self, header: int, payload: bytes, time: float, likely: str | None) -> Decrypted | None:
        """likely is the end that seems to have sent it. The MIC decides."""
        is_worth_a_search = self._failures < _PATIENCE or not self._failures & (self._failures - 1)
        for session in self._sessions if self.proven or is_worth_a_search else ():
            for end in ENDS[::-1] if likely == "peripheral" else ENDS:
                for step in (1, 0, *range(2, _NEXT_COUNTERS)):
                    if found := self._attempt(header, payload, time, session, end, self._last[end][0] + step):
                        return found
        if is_worth_a_search and (place := self._search(header, payload, time)):
            return self._attempt(header, payload, time, *place)
        self._failures += 1
        return None


class Decryptor:
    """Of one connection. Give it the PDUs with a good CRC, or only the control PDUs among them."""

    def __init__(self, ltks: Sequence[bytes]) -> None:
        self._ltks = ltks
        self._request = self._response = b""
        self._counters: Counters | None = None
        self.outcome: Outcome | None = None

    @property
    def session(self) -> Session | None:
        return self._counters.proven if self._counters else None

    def _start(self, request: bytes, response: bytes, time: float) -> None:
        self._request, self._response, self._counters = request, response, None
        if request and response and self._ltks:
            self._counters = Counters(
                [Session.started_by(key, request, response) for key in self._ltks], time
            )

    def _takes_start(self, payload: bytes, time: float) -> bool:
        """Whether this control PDU is one of the two that hold the session's random numbers."""
        if not control.is_legal(payload) or payload[0] not in (control.ENC_REQ, control.ENC_RSP):
            return False
        if payload[0] == control.ENC_REQ:
            self._start(payload, b"", time)
        else:  # A request that was answered already belongs to an earlier session.
            self._start(b"" if self._response else self._request, payload, time)
        return True

    def _see_short(self, opcode: int, time: float) -> None:
        is_running = self._counters is not None and "peripheral" in self._counters.heard
        if (
            opcode == control.PAUSE_ENC_RSP
            or (opcode == control.START_ENC_REQ and is_running)
            or (opcode in control.REFUSALS and not self.session)
        ):
            self._start(b"", b"", time)

    def see(self, header: int, payload: bytes, time: float, likely: str | None = None) -> Decrypted | bool:
        """The plain text; else whether keys were tried and none fits."""
        is_control = header & 3 == control.LLID
        if len(payload) <= MIC_BYTES:
            if is_control and payload:
                self._see_short(payload[0], time)
            return False
        if payload in (self._request, self._response):
            return False
        counters = self._counters
        if counters and (found := counters.decrypt(header & _CONNECTION_HEADER, payload, time, likely)):
            self.outcome = Outcome.DECRYPTED
            return found
        if is_control and self._takes_start(payload, time):
            return False
        is_plain = control.is_legal(payload) if is_control else control.opens_l2cap(payload)
        # The middle of an L2CAP message may be anything.
        if not is_plain and (counters or header & 3 != 1) and not self.session:
            has_start = self._request and self._response
            self.outcome = (
                Outcome.NO_KEY_FITS
                if counters
                else Outcome.NO_KEY_GIVEN
                if has_start
                else Outcome.START_MISSED
            )
        return counters is not None and not (is_plain and self.outcome is None)
