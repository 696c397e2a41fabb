# SPDX-License-Identifier: GPL-3.0-or-later
"""What a run learnt of its links that no single packet shows, in words."""

from collections import Counter, OrderedDict
from collections.abc import Iterator
from typing import Any

from .decryption import Outcome
from .lines import parameters_text
from .parser import Packet, Parser
from .recent import remember

_LINKS_LISTED = 8
REASONS = {
    Outcome.NO_KEY_GIVEN: "no long-term key was given (--ltk)",
    Outcome.NO_KEY_FITS: "no given key fits (keys are written most significant byte first)",
    Outcome.START_MISSED: (
        "LL_ENC_REQ and LL_ENC_RSP, which start encryption, were not both received, and no key decrypts "
        "without them. Restrict the central's channel map to the received channels, and connect again"
    ),
}


def _some(addresses: list[str]) -> str:
    more = len(addresses) - _LINKS_LISTED
    return ", ".join(addresses[:_LINKS_LISTED]) + f" and {more:,} more" * (more > 0)


class Findings:
    """Give it each chosen packet as soon as the parser has described it."""

    def __init__(self, parser: Parser) -> None:
        self._parser = parser
        self._measured: OrderedDict[str, dict[str, Any]] = OrderedDict()
        self._outcomes: OrderedDict[str, Outcome] = OrderedDict()
        self._mics: Counter[bool] = Counter()

    def see(self, packet: Packet) -> str | None:
        """Returns a sentence when a connection turns out to stay encrypted."""
        address = packet["access_address"].lower()
        if packet.get("parameters", {}).get("measured"):
            remember(self._measured, address, packet["parameters"])
        if "mic_ok" in packet:
            self._mics[packet["mic_ok"]] += 1
        outcome = self._parser.links.outcome_of(address)
        if outcome is None or outcome == self._outcomes.get(address):
            return None
        remember(self._outcomes, address, outcome)
        return f"connection {address} stays encrypted: {REASONS[outcome]}" if outcome in REASONS else None

    def _with(self, outcome: Outcome) -> list[str]:
        return [address for address, known in self._outcomes.items() if known == outcome]

    def lines(self) -> Iterator[str]:
        for address, fields in list(self._measured.items())[:_LINKS_LISTED]:
            yield f"Link {address}: {parameters_text(fields)}."
        if self._mics[True]:
            failed = f"; {self._mics[False]:,} failed the integrity check" * bool(self._mics[False])
            yield f"Packets decrypted: {self._mics[True]:,}{failed}."
        for outcome, reason in REASONS.items():
            if addresses := self._with(outcome):
                yield f"Still encrypted: {_some(addresses)}, since {reason}."
        if self._parser.keys.ltks and not self._outcomes and not self._mics:
            yield "No encrypted connection was received, so no LTK was used."
        for name in sorted(self._parser.keys.devices - self._parser.devices_heard):
            yield f"The IRK named {name} resolved no address (keys are written most significant byte first)."
