# SPDX-License-Identifier: GPL-3.0-or-later
"""The layout of advertising PDUs (Core Specification, Vol 6, Part B, 2.3)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..._ble import Announcement, announcements

ADVERTISING_ADDRESS = "8e89bed6"
FIRST_PRIMARY_CHANNEL = 37
CONNECT, EXTENDED, CONNECT_RESPONSE = 5, 7, 8
SCANNABLE = 2

_LEGACY_TYPES = ("ADV_IND", "ADV_DIRECT_IND", "ADV_NONCONN_IND", "SCAN_REQ", "SCAN_RSP", "CONNECT_IND")
_PRIMARY_TYPES = dict(enumerate((*_LEGACY_TYPES, "ADV_SCAN_IND", "ADV_EXT_IND")))
_DECISION, _LONGEST_LEGACY = 9, 37
_SECONDARY_TYPES = {3: "AUX_SCAN_REQ", 5: "AUX_CONNECT_REQ", 7: "AUX_ADV_IND", 8: "AUX_CONNECT_RSP"}
_WITH_DATA, _WITH_TARGET = (0, 2, 4, 6), (1, 3, 5)
_TX_RANDOM, _RX_RANDOM = 0x40, 0x80
# The extended header's optional fields in the order of their flags, with their lengths.
_EXTENDED_FIELDS = {"address": 6, "target": 6, "cte": 1, "adi": 2, "aux": 3, "sync": 18, "power": 1}
_HAS_SYNC_INFO = 0x20
_AUX_PHYS = {0: "1M", 1: "2M", 2: "coded"}


class Advertising(NamedTuple):
    """fields are output keys. mode and controller_data are an extended header's AdvMode and ACAD."""

    fields: dict[str, Any]
    data: bytes = b""
    mode: int = 0
    controller_data: bytes = b""
    links: Sequence[Announcement] = ()


def type_name(pdu: bytes, channel: int) -> str:
    """The name as far as the PDU alone tells: AUX_ADV_IND shares its code with three others."""
    code = pdu[0] & 15
    if code == _DECISION and channel >= FIRST_PRIMARY_CHANNEL:
        return "ADV_DECISION_IND"
    secondary = _SECONDARY_TYPES.get(code) if channel < FIRST_PRIMARY_CHANNEL else None
    return secondary or _PRIMARY_TYPES.get(code, f"RESERVED_{code}")


def _address(key: str, field: bytes, is_random: int) -> dict[str, Any]:
    return {key: field[::-1].hex(":"), f"{key}_type": "random" if is_random else "public"}


def _little(field: bytes) -> int:
    return int.from_bytes(field, "little")


def link_keys(link: Announcement) -> dict[str, Any]:
    return {"access_address": f"{link.access_address:08x}", "crc_init": f"{link.crc_init:06x}"}


def link_fields(key: str, links: Sequence[Announcement]) -> dict[str, Any]:
    """Of a connection, or of a train and perhaps its responses."""
    if not links:
        return {}
    fields = {key: link_keys(links[0]) | {"interval_ms": round(links[0].interval * 1e3, 2)}}
    return fields | {"responses": link_keys(links[1])} if links[1:] else fields


def _aux_pointer(field: bytes) -> dict[str, Any]:
    unit = 300 if field[0] & 0x80 else 30
    offset, phy = _little(field[1:]) & 0x1FFF, _AUX_PHYS.get(field[2] >> 5)
    # An offset of zero says that the rest will never be sent.
    if not offset or phy is None or field[0] & 63 >= FIRST_PRIMARY_CHANNEL:
        return {"data_complete": False}
    return {
        "aux_pointer": {"channel": field[0] & 63, "phy": phy, "offset_us": offset * unit, "unit_us": unit}
    }


def _extended_field(name: str, field: bytes, header: int) -> dict[str, Any]:
    if name == "address":
        return _address("address", field, header & _TX_RANDOM)
    if name == "target":
        return _address("target_address", field, header & _RX_RANDOM)
    if name == "adi":
        return {"set_id": field[1] >> 4, "data_id": _little(field) & 0xFFF}
    if name == "aux":
        return _aux_pointer(field)
    if name == "power":
        return {"tx_power_dbm": int.from_bytes(field, "little", signed=True)}
    return {}


def _parse_extended(pdu: bytes) -> Advertising:
    header, payload = pdu[0], pdu[2:]
    if not payload or (end := 1 + (payload[0] & 63)) > len(payload):
        return Advertising({"malformed": True})
    fields: dict[str, Any] = {}
    present, start = (payload[1] if end > 1 else 0), 2
    for bit, (name, length) in enumerate(_EXTENDED_FIELDS.items()):
        if present >> bit & 1:
            if start + length > end:
                return Advertising({"malformed": True})
            fields |= _extended_field(name, payload[start : start + length], header)
            start += length
    links = announcements(pdu) if present & _HAS_SYNC_INFO else []
    fields |= link_fields("sync_info", links)
    return Advertising(fields, payload[end:], payload[0] >> 6, payload[start:end], links)


def parse_advertising(pdu: bytes) -> Advertising:
    """Takes a PDU of two bytes or more."""
    header, payload = pdu[0], pdu[2:]
    code = header & 15
    if code in (EXTENDED, CONNECT_RESPONSE):
        return _parse_extended(pdu)
    if code not in _PRIMARY_TYPES:
        return Advertising({})
    shortest = 34 if code == CONNECT else 12 if code in _WITH_TARGET else 6
    if len(payload) < shortest:
        return Advertising({"malformed": True})
    fields = _address("address", payload[:6], header & _TX_RANDOM)
    if len(payload) > (_LONGEST_LEGACY if code in _WITH_DATA else shortest):
        fields["malformed"] = True
    if code in _WITH_TARGET:
        fields |= _address("target_address", payload[6:12], header & _RX_RANDOM)
    if code == CONNECT:
        links = announcements(pdu)
        return Advertising(fields | link_fields("connection", links), links=links)
    return Advertising(fields, payload[6:] if code in _WITH_DATA else b"")
