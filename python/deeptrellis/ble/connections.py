"""Names the PDUs of a connection and works out which end sent each."""

from dataclasses import dataclass
from typing import Any

_CONTROL_NAMES = """
    CONNECTION_UPDATE_IND CHANNEL_MAP_IND TERMINATE_IND ENC_REQ ENC_RSP START_ENC_REQ START_ENC_RSP
    UNKNOWN_RSP FEATURE_REQ FEATURE_RSP PAUSE_ENC_REQ PAUSE_ENC_RSP VERSION_IND REJECT_IND
    PERIPHERAL_FEATURE_REQ CONNECTION_PARAM_REQ CONNECTION_PARAM_RSP REJECT_EXT_IND PING_REQ PING_RSP
    LENGTH_REQ LENGTH_RSP PHY_REQ PHY_RSP PHY_UPDATE_IND MIN_USED_CHANNELS_IND CTE_REQ CTE_RSP
    PERIODIC_SYNC_IND CLOCK_ACCURACY_REQ CLOCK_ACCURACY_RSP CIS_REQ CIS_RSP CIS_IND CIS_TERMINATE_IND
    POWER_CONTROL_REQ POWER_CONTROL_RSP POWER_CHANGE_IND SUBRATE_REQ SUBRATE_IND
"""
_CONTROL_TYPES = {opcode: f"LL_{name}" for opcode, name in enumerate(_CONTROL_NAMES.split())}
_CONTINUATION, _CONTROL, _HAS_CTE_INFO = 1, 3, 0x20
_INTER_FRAME_SPACE, _SPACE_TOLERANCE = 150e-6, 25e-6


def is_reply(packet: dict[str, Any], earlier: dict[str, Any] | None) -> bool:
    """Whether packet starts one inter-frame space after the earlier one ends, on the same channel."""
    if earlier is None or earlier["channel"] != packet["channel"]:
        return False
    space = packet["time"] - earlier["time"] - earlier.get("duration", 0.0)
    return bool(abs(space - _INTER_FRAME_SPACE) < _SPACE_TOLERANCE)


def data_type_name(pdu: bytes, *, readable: bool) -> str:
    """readable: the payload is known to be neither encrypted nor damaged."""
    kind, payload = pdu[0] & 3, pdu[3:] if pdu[0] & _HAS_CTE_INFO else pdu[2:]
    if kind == _CONTROL:
        return _CONTROL_TYPES.get(payload[0], "LL_CONTROL") if readable and payload else "LL_CONTROL"
    if kind == _CONTINUATION and not payload:
        return "LL_EMPTY"
    return "LL_DATA" if kind else "UNKNOWN"


@dataclass
class Connection:
    """The central opens each event, and then the two ends alternate.

    The first packet heard may yet be the peripheral's. Each end toggles SN and NESN together, so SN xor NESN
    tells the ends apart; it is 0 for the central at first, and is learnt again from each pair that is heard.
    """

    central: str | None = None
    peripheral: str | None = None
    encrypted: bool = False
    _central_parity: int = 0
    _last: dict[str, Any] | None = None
    _opening_parity: int | None = None

    def _sender(self, packet: dict[str, Any], parity: int) -> str:
        if self._last is None or not is_reply(packet, self._last):
            self._opening_parity = parity
            return "central" if parity == self._central_parity else "peripheral"
        if self._opening_parity is not None and packet["crc_ok"]:
            self._central_parity, self._opening_parity = self._opening_parity, None
        return "peripheral" if self._last["sender"] == "central" else "central"

    def describe(self, packet: dict[str, Any], pdu: bytes) -> None:
        packet["type"] = data_type_name(pdu, readable=packet["crc_ok"] and not self.encrypted)
        self.encrypted |= packet["type"] == "LL_START_ENC_REQ"
        parity = (pdu[0] >> 2 ^ pdu[0] >> 3) & 1 if packet["crc_ok"] else self._central_parity
        packet["sender"] = self._sender(packet, parity)
        self._last = packet
        if address := self.central if packet["sender"] == "central" else self.peripheral:
            packet["address"] = address
