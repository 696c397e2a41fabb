# SPDX-License-Identifier: GPL-3.0-or-later
"""The BLE Receiver's PDUs as plain dicts, for the blocks that follow it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import pdu
from ..ble.protocol.parser import Packet, Parser

_REQUIRED = ("time", "channel", "phy", "access_address", "pdu", "crc", "crc_ok")
_HEX_KEYS = ("data", "service_data", "manufacturer_data", "plaintext")
# Text that whoever transmits may choose. All other text comes from short lists.
_TEXT_KEYS = (
    *("address", "target_address", "name", "broadcast_name", "service_uuids"),
    *("id", "operator_id", "description", "program", "language"),
)
_LINK_KEYS = ("access_address", "crc_init")


def _vector(data: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(data, np.uint8)


def as_vectors(value: Any, key: str = "", *, data: bool, text: bool) -> Any:
    """The parser's keys with their hex data, their free text or both as bytes, which GNU Radio can free."""
    if isinstance(value, list):
        return [as_vectors(each, key, data=data, text=text) for each in value]
    if isinstance(value, dict):
        keys = {name: key if key in _HEX_KEYS else name for name in value}
        fields = {name: as_vectors(each, keys[name], data=data, text=text) for name, each in value.items()}
        if text and key == "service_data":  # A dict's keys would have to be text.
            return [[_vector(uuid.encode()), each] for uuid, each in fields.items()]
        return fields
    if data and key in _HEX_KEYS:
        return _vector(bytes.fromhex(value))
    return _vector(value.encode()) if text and key in (*_TEXT_KEYS, *_LINK_KEYS) else value


def _as_text(value: Any, key: str) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == np.uint8:
        return value.tobytes().hex() if key in _HEX_KEYS else value.tobytes().decode("utf-8", "replace")
    if isinstance(value, Mapping):
        return {name: _as_text(each, key if key in _HEX_KEYS else name) for name, each in value.items()}
    if isinstance(value, list) and key == "service_data" and all(isinstance(each, list) for each in value):
        return {_as_text(uuid, "uuid"): _as_text(each, key) for uuid, each in value}
    return [_as_text(each, key) for each in value] if isinstance(value, list) else value


def packet_of(message: pdu.Pmt) -> Packet:
    packet = {key: value for key, value in pdu.as_dict(message).items() if not key.startswith("burst_")}
    if missing := [key for key in _REQUIRED if key not in packet]:
        raise ValueError(f"the PDU's metadata lacks {', '.join(missing)}: it must come from a BLE Receiver")
    if not packet.pop("raw_text", False):
        return packet
    # pdu.as_dict has turned the outermost byte vectors into hex.
    return {
        key: bytes.fromhex(value).decode()
        if key in _TEXT_KEYS and isinstance(value, str)
        else _as_text(value, key)
        for key, value in packet.items()
    }


def described_packet(message: pdu.Pmt, parser: Parser) -> Packet:
    """Parses the packet, unless a BLE Parser upstream has."""
    packet = packet_of(message)
    return packet if "type" in packet else parser.describe(packet)
