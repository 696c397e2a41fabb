# SPDX-License-Identifier: GPL-3.0-or-later
"""Periodic advertising trains: recognising one, and telling each event's first packet from the rest."""

import math
from dataclasses import dataclass, field
from typing import Any

from ..._ble import announcements
from . import control
from .advertising import CONNECT, CONNECT_RESPONSE, EXTENDED, Advertising, parse_advertising
from .advertising_data import is_well_formed
from .hopping import CLOCK_TOLERANCE, SLOT
from .timing import Grid, Schedule

RESPONSE_TIMING = 0x32
_RESPONSE_SLOT_UNIT = 0.125e-3
_TIMING_TOLERANCE = 40e-6
# The shortest packet, and the shortest pause before the one that it points to.
_SOONEST_FRAGMENT = 344e-6
# A packet this far from every event's start is more likely a sign of lost samples than a chain's fragment.
_LONGEST_CHAIN = 0.05
CONVINCED = 2


def evidence_of_train(pdu: bytes) -> int:
    """0 if no train sends this PDU; 1 if a connection might too; else CONVINCED."""
    code = pdu[0] & 15
    if code == CONNECT:
        return CONVINCED if announcements(pdu, "unknown") else 0
    if code not in (EXTENDED, CONNECT_RESPONSE) or "malformed" in (parsed := parse_advertising(pdu)).fields:
        return 0
    if code == CONNECT_RESPONSE:
        return CONVINCED if "target_address" in parsed.fields else 0
    if parsed.mode or "sync_info" in parsed.fields or "target_address" in parsed.fields:
        return 0
    if announcements(pdu, "periodic"):
        return CONVINCED
    if parsed.data and is_well_formed(parsed.data, may_be_cut="aux_pointer" in parsed.fields):
        return CONVINCED
    return 0 if control.is_legal(pdu[2:]) else 1


@dataclass
class Subevents:
    """Of a train with responses. timing is the address of those, and the four numbers that place them."""

    grid: Grid
    timing: bytes

    def of_train(self, time: float) -> dict[str, int]:
        place = self.grid.locate(time, 0, self.timing[5] * SLOT, self.timing[4])
        return {"subevent": place[1]} if place else {}

    def of_response(self, time: float) -> dict[str, int]:
        count, step, delay, spacing = self.timing[4:8]
        slack, width = self.grid.slack(time), spacing * _RESPONSE_SLOT_UNIT
        if 2 * slack >= width:
            return {}
        subevent, phase = divmod(
            self.grid.position(time - delay * SLOT)[1], step * SLOT or self.grid.interval
        )
        if subevent >= count or phase % width > 2 * slack:
            return {}
        return {"subevent": int(subevent), "response_slot": int(phase // width)}


@dataclass
class Responses:
    """The link on which devices answer a train."""

    subevents: Subevents | None


@dataclass
class Train:
    """An event starts from anchor to anchor + uncertainty. Without its SyncInfo, interval is None."""

    advertiser: dict[str, Any] = field(default_factory=dict)
    interval: float | None = None
    anchor: float | None = None
    uncertainty: float = 0.0
    has_subevents: bool = False
    has_chains: bool = False
    evidence: int = CONVINCED
    subevents: Subevents | None = None
    schedule: Schedule | None = None  # While its interval is unknown.
    # What its advertiser has said of the LE Audio broadcast that it may announce.
    names: dict[str, Any] = field(default_factory=dict)
    audio: dict[int, dict[str, Any]] = field(default_factory=dict)

    def learn(self, interval: float, grid: Grid | None, response_timing: bytes) -> None:
        """From its SyncInfo. grid is None if the time from which that counts is not known."""
        self.interval, self.evidence = interval or None, CONVINCED
        if grid:
            self.anchor, self.uncertainty = grid.anchor, grid.uncertainty
        self.has_subevents |= bool(response_timing)
        if grid and interval and len(response_timing) == 8 and math.isfinite(grid.uncertainty):
            self.subevents = Subevents(grid, response_timing)

    def _by_time(self, time: float) -> bool | None:
        if self.anchor is None or not (self.interval or self.has_chains):
            return None
        slack = _TIMING_TOLERANCE + abs(time - self.anchor) * CLOCK_TOLERANCE
        phase, window = (time - self.anchor + slack) % (self.interval or SLOT), 2 * slack + self.uncertainty
        if phase > window:
            return False if phase < _LONGEST_CHAIN or self.has_chains else None
        return True if self.interval and window < _SOONEST_FRAGMENT else None

    def opens_event(self, parsed: Advertising, time: float) -> bool | None:
        """Whether a packet to which no pointer led is an AUX_SYNC_IND; None if that cannot be known."""
        if self.has_subevents:
            return True
        verdict = self._by_time(time)
        if verdict is None and is_well_formed(parsed.data, may_be_cut="aux_pointer" in parsed.fields):
            verdict = True
        if verdict:
            self.anchor, self.uncertainty = time, 0.0
        return None if verdict is False and not self.interval else verdict
