# SPDX-License-Identifier: GPL-3.0-or-later
"""Follows auxiliary pointers, and joins the data of chains (Core Specification, Vol 6, Part B, 2.3.4)."""

from collections import Counter, deque
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from .advertising import FIRST_PRIMARY_CHANNEL, SCANNABLE, Advertising
from .hopping import CLOCK_TOLERANCE

Packet = dict[str, Any]

MAX_POINTERS = 1024
MAX_CHAIN_BYTES = 1650  # The specification's limit.
_TIMING_TOLERANCE = 40e-6
_SHORTEST_PAUSE, _SHORTEST_INTERVAL = 300e-6, 20e-3
# How long a chain that has left the band may take to come back into it.
_CHAIN_PATIENCE = 0.1
# A scannable AUX_ADV_IND and a scan request, at S=8.
_LONGEST_SCAN = 4.5e-3


def arrival_window(packet: Packet) -> tuple[float, float]:
    """The earliest and the latest time of the packet that this one points to."""
    target = packet["aux_pointer"]
    offset = target["offset_us"] * 1e-6
    due, slack = packet["time"] + offset, offset * CLOCK_TOLERANCE + _TIMING_TOLERANCE
    return due - slack, due + target["unit_us"] * 1e-6 + slack


@dataclass(eq=False)
class Pointer:
    source: Packet
    data: bytes | None  # None once a fragment has been missed.
    earliest: float
    latest: float
    # Until then, a packet of this set without an address is not the head of the set's next chain.
    next_head: float
    is_scannable: bool

    @property
    def is_chain(self) -> bool:
        return bool(self.source["channel"] < FIRST_PRIMARY_CHANNEL)

    @property
    def expiry(self) -> float:
        return max(self.latest, min(self.latest + _CHAIN_PATIENCE, self.next_head))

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

    def was_missed_before(self, packet: Packet) -> bool:
        return packet["time"] > self.earliest + _SHORTEST_PAUSE and self.continues(packet)


class Chains:
    """Give it packets in time order. channels are those received, or None if that is not known."""

    def __init__(self, channels: Collection[int] | None) -> None:
        self.channels = channels
        self.counts: Counter[str] = Counter(pointers=0, pointers_followed=0, pointers_out_of_band=0)
        self._pointers: deque[Pointer] = deque(maxlen=MAX_POINTERS)

    def expect(self, packet: Packet, parsed: Advertising, data: bytes | None, before: Pointer | None) -> None:
        """Takes note of a packet's aux_pointer. before is the earlier pointer of its chain."""
        target = packet["aux_pointer"]
        self.counts["pointers"] += 1
        if self.channels is not None:
            target["in_band"] = target["channel"] in self.channels
            self.counts["pointers_out_of_band"] += not target["in_band"]
        earliest, latest = arrival_window(packet)
        if packet["channel"] >= FIRST_PRIMARY_CHANNEL:
            next_head = earliest + _SHORTEST_INTERVAL
        elif "address" in parsed.fields:
            next_head = float("inf")
        else:
            next_head = before.next_head if before else 0.0
        self._pointers.append(Pointer(packet, data, earliest, latest, next_head, parsed.mode == SCANNABLE))

    def pointer_to(self, packet: Packet, parsed: Advertising) -> Pointer | None:
        alive = [pointer for pointer in self._pointers if packet["time"] <= pointer.expiry]
        # The pointers on all three primary channels lead to the same packet. No fragment has an address.
        leading = [p for p in alive if p.leads_to(packet) and not (p.is_chain and "address" in parsed.fields)]
        self._pointers = deque((pointer for pointer in alive if pointer not in leading), MAX_POINTERS)
        self.counts["pointers_followed"] += len(leading)
        return leading[-1] if leading else None

    def missed_pointers(self, packet: Packet) -> list[Pointer]:
        """Those of the packet's advertising set whose own packet should have come by now."""
        return [
            pointer
            for pointer in self._pointers
            if "data_id" in packet and "data_id" in pointer.source and pointer.was_missed_before(packet)
        ]

    def follows_scannable(self, packet: Packet) -> bool:
        """Whether a pointer to a scannable advertisement has just fallen due on this packet's channel."""
        return any(
            pointer.is_scannable
            and pointer.source["aux_pointer"]["channel"] == packet["channel"]
            and pointer.was_missed_before(packet)
            and packet["time"] < pointer.latest + _LONGEST_SCAN
            for pointer in self._pointers
        )


def joined(pointer: Pointer, fragment: bytes) -> bytes | None:
    """The data so far of the chain that the pointer continues with this fragment; None if some was missed."""
    if not pointer.is_chain:
        return fragment
    if pointer.data is None or len(pointer.data) + len(fragment) > MAX_CHAIN_BYTES:
        return None
    return pointer.data + fragment
