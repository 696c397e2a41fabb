# SPDX-License-Identifier: GPL-3.0-or-later
"""Drone Remote ID broadcasts (ASTM F3411), with the layout of the Open Drone ID library."""

import struct
from collections.abc import Iterable
from typing import Any

SERVICE_UUID = "fffa"
_APPLICATION_CODE = 0x0D
_MESSAGE_BYTES = 25
_BASIC_ID, _LOCATION, _SELF_ID, _SYSTEM, _OPERATOR_ID, _PACK = 0, 1, 3, 4, 5, 15
_ID_TYPES = {1: "serial_number", 2: "registration", 3: "utm_uuid", 4: "session"}
_STATUSES = {1: "ground", 2: "airborne", 3: "emergency", 4: "failure"}


def _text(field: bytes) -> str | None:
    return field.partition(b"\0")[0].decode("utf-8", "replace") or None


def _position(field: bytes, prefix: str = "") -> dict[str, float]:
    latitude, longitude = (value / 1e7 for value in struct.unpack("<ii", field))
    if (latitude, longitude) == (0, 0) or abs(latitude) > 90 or abs(longitude) > 180:
        return {}
    return {f"{prefix}latitude": latitude, f"{prefix}longitude": longitude}


def _metres(field: bytes) -> float | None:
    code = int.from_bytes(field, "little")
    return code / 2 - 1000 if code else None


def _basic_id(message: bytes) -> dict[str, Any]:
    id_type = _ID_TYPES.get(message[1] >> 4)
    binary = {"utm_uuid": message[2:18], "session": message[2:22]}.get(id_type or "")
    identifier = binary.hex() if binary else _text(message[2:22])
    return {"id": identifier, "id_type": id_type} if identifier else {}


def _location(message: bytes) -> dict[str, Any]:
    flags, direction, speed, climb = struct.unpack_from("<BBBb", message, 1)
    direction += 180 if flags & 2 else 0
    speed = speed * 0.75 + 63.75 if flags & 1 else speed * 0.25
    return {
        "status": _STATUSES.get(flags >> 4),
        **_position(message[5:13]),
        "pressure_altitude_m": _metres(message[13:15]),
        "altitude_m": _metres(message[15:17]),
        "height_m": _metres(message[17:19]),
        "direction_deg": direction if direction <= 360 else None,
        "speed_m_s": speed if speed < 255 else None,
        "climb_m_s": climb / 2 if abs(climb) < 126 else None,
    }


def _message(message: bytes) -> dict[str, Any]:
    kind = message[0] >> 4
    if kind == _BASIC_ID:
        return _basic_id(message)
    if kind == _LOCATION:
        return _location(message)
    if kind == _SELF_ID:
        return {"description": _text(message[2:25])}
    if kind == _SYSTEM:
        return _position(message[2:10], "operator_")
    if kind == _OPERATOR_ID:
        return {"operator_id": _text(message[2:22])}
    return {}


def _messages(service_data: bytes) -> list[bytes] | None:
    if len(service_data) < 5 or service_data[0] != _APPLICATION_CODE:
        return None
    messages, count = service_data[2:], 1
    if messages[0] >> 4 == _PACK:
        if messages[1] != _MESSAGE_BYTES:
            return None
        messages, count = messages[3:], messages[2]
    count = min(count, len(messages) // _MESSAGE_BYTES)
    return [messages[index * _MESSAGE_BYTES :][:_MESSAGE_BYTES] for index in range(count)]


def parse_remote_id(service_data: Iterable[bytes]) -> dict[str, Any] | None:
    """The fields of messages and packs, without those sent as unknown. None if none is Remote ID.

    Of messages of one kind, the first gives the keys, and `repeated` lists the fields of them all.
    """
    packs = [pack for pack in map(_messages, service_data) if pack is not None]
    by_kind: dict[int, list[dict[str, Any]]] = {}
    for message in (message for pack in packs for message in pack):
        if known := {key: value for key, value in _message(message).items() if value is not None}:
            by_kind.setdefault(message[0] >> 4, []).append(known)
    fields = {key: value for first, *_ in by_kind.values() for key, value in first.items()}
    if repeated := [message for messages in by_kind.values() if len(messages) > 1 for message in messages]:
        fields["repeated"] = repeated
    return fields if packs else None
