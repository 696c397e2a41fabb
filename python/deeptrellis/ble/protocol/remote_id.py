# SPDX-License-Identifier: GPL-3.0-or-later
"""Drone Remote ID broadcasts (ASTM F3411), with the layout of the Open Drone ID library."""

import struct
from collections.abc import Iterable, Sequence
from typing import Any

SERVICE_UUID = "fffa"
_APPLICATION_CODE = 0x0D
_MESSAGE_BYTES = 25
_BASIC_ID, _LOCATION, _SELF_ID, _SYSTEM, _OPERATOR_ID, _PACK = 0, 1, 3, 4, 5, 15
_ID_TYPES = {1: "serial_number", 2: "registration", 3: "utm_uuid", 4: "session"}
_STATUSES = {1: "ground", 2: "airborne", 3: "emergency", 4: "failure"}
_AIRCRAFT = """
    aeroplane multirotor gyroplane hybrid_lift ornithopter glider kite free_balloon captive_balloon airship
    parachute rocket tethered ground_obstacle other
""".split()  # noqa: SIM905
_OPERATOR_LOCATIONS = {0: "takeoff", 1: "live", 2: "fixed"}
# What the codes from 1 up stand for. 0 is unknown.
_HORIZONTAL_M = (18520, 7408, 3704, 1852, 926, 555.6, 185.2, 92.6, 30, 10, 3, 1)
_VERTICAL_M, _SPEED_M_S = (150, 45, 25, 10, 3, 1), (10, 3, 1, 0.3)
_TENTHS_AN_HOUR, _START_OF_2019 = 36_000, 1_546_300_800


def _meaning(code: int, meanings: Sequence[Any]) -> Any:
    return meanings[code - 1] if 0 < code <= len(meanings) else None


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
    named = {"id": identifier, "id_type": id_type} if identifier else {}
    return named | {"aircraft_type": _meaning(message[1] & 15, _AIRCRAFT)}


def _location(message: bytes) -> dict[str, Any]:
    flags, direction, speed, climb = struct.unpack_from("<BBBb", message, 1)
    direction += 180 if flags & 2 else 0
    speed = speed * 0.75 + 63.75 if flags & 1 else speed * 0.25
    tenths = int.from_bytes(message[21:23], "little")
    return {
        "status": _STATUSES.get(flags >> 4),
        **_position(message[5:13]),
        "pressure_altitude_m": _metres(message[13:15]),
        "altitude_m": _metres(message[15:17]),
        "height_m": _metres(message[17:19]),
        "direction_deg": direction if direction <= 360 else None,
        "speed_m_s": speed if speed < 255 else None,
        "climb_m_s": climb / 2 if abs(climb) < 126 else None,
        "horizontal_accuracy_m": _meaning(message[19] & 15, _HORIZONTAL_M),
        "vertical_accuracy_m": _meaning(message[19] >> 4, _VERTICAL_M),
        "speed_accuracy_m_s": _meaning(message[20] & 15, _SPEED_M_S),
        "pressure_accuracy_m": _meaning(message[20] >> 4, _VERTICAL_M),
        # A transmitter with no clock sends zeros.
        "timestamp_s": tenths / 10 if tenths <= _TENTHS_AN_HOUR and any(message[19:24]) else None,
        "timestamp_accuracy_s": (message[23] & 15) / 10 or None,
    }


def _system(message: bytes) -> dict[str, Any]:
    position, seconds = _position(message[2:10], "operator_"), int.from_bytes(message[20:24], "little")
    return {
        **position,
        "operator_location_type": _OPERATOR_LOCATIONS.get(message[1] & 3) if position else None,
        "operator_altitude_m": _metres(message[18:20]),
        "system_time": seconds + _START_OF_2019 if seconds else None,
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
        return _system(message)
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
