# SPDX-License-Identifier: GPL-3.0-or-later
"""The common fields of advertising data (Core Specification Supplement, Part A)."""

from collections.abc import Iterator
from typing import Any

from . import broadcast_audio, remote_id

_FLAGS, _SHORT_NAME, _NAME, _TX_POWER, _APPEARANCE = 0x01, 0x08, 0x09, 0x0A, 0x19
_BROADCAST_NAME, _MANUFACTURER = 0x30, 0xFF
# For each type, the bytes in a UUID.
_UUID_LISTS = {0x02: 2, 0x03: 2, 0x04: 4, 0x05: 4, 0x06: 16, 0x07: 16}
_SERVICE_DATA = {0x16: 2, 0x20: 4, 0x21: 16}
# Assigned Numbers reach 0x3D, with room left here for more.
_LAST_ASSIGNED = 0x4F


def _uuid(field: bytes) -> str:
    digits = field[::-1].hex()
    if len(field) < 16:
        return digits
    return "-".join((digits[:8], digits[8:12], digits[12:16], digits[16:20], digits[20:]))


def fields_of(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and value of each field, up to the first that is empty or runs past the end."""
    start = 0
    while start < len(data) and data[start] and (end := start + 1 + data[start]) <= len(data):
        yield data[start + 1], data[start + 2 : end]
        start = end


def overruns(data: bytes) -> bool:
    """Whether a field runs past the end."""
    end = sum(len(value) + 2 for _, value in fields_of(data))
    return end < len(data) and data[end] > 0


def is_well_formed(data: bytes, *, may_be_cut: bool) -> bool:
    """Whether data is fields of assigned types and zero padding, as the middle of a field rarely is."""
    fields = list(fields_of(data))
    rest = data[sum(len(value) + 2 for _, value in fields) :]
    kinds = [kind for kind, _ in fields]
    if any(rest):
        if not (may_be_cut and rest[0]):
            return False
        kinds += rest[1:2]
    return bool(kinds or not data) and all(
        0 < kind <= _LAST_ASSIGNED or kind == _MANUFACTURER for kind in kinds
    )


def _single_value(kind: int, value: bytes) -> tuple[str, Any] | None:
    if kind in (_NAME, _SHORT_NAME, _BROADCAST_NAME):
        return "name", value.rstrip(b"\0").decode("utf-8", "replace")
    if kind == _FLAGS and value:
        return "flags", value[0]
    if kind == _TX_POWER and value:
        return "tx_power_dbm", int.from_bytes(value[:1], "little", signed=True)
    if kind == _APPEARANCE and len(value) == 2:
        return "appearance", int.from_bytes(value, "little")
    return None


def _table_entry(kind: int, value: bytes) -> tuple[str, str, bytes] | None:
    width = 2 if kind == _MANUFACTURER else _SERVICE_DATA.get(kind)
    if not width or len(value) < width:
        return None
    return (
        "manufacturer_data" if kind == _MANUFACTURER else "service_data",
        _uuid(value[:width]),
        value[width:],
    )


def parse_advertising_data(data: bytes) -> dict[str, Any]:
    """A key holds one value. Where its field comes more than once, `repeated` lists every value in order."""
    fields: dict[str, Any] = {}
    values: dict[str, list[Any]] = {}
    tables: dict[str, dict[str, list[str]]] = {}
    for kind, value in fields_of(data):
        if single := _single_value(kind, value):
            values.setdefault(single[0], []).append(single[1])
            if kind not in (_SHORT_NAME, _BROADCAST_NAME) or "name" not in fields:
                fields[single[0]] = single[1]
            if kind == _BROADCAST_NAME:
                fields["broadcast_name"] = single[1]
        elif entry := _table_entry(kind, value):
            tables.setdefault(entry[0], {}).setdefault(entry[1], []).append(entry[2].hex())
        elif width := _UUID_LISTS.get(kind):
            uuids = [_uuid(value[start : start + width]) for start in range(0, len(value) - width + 1, width)]
            fields.setdefault("service_uuids", []).extend(uuids)

    repeated: dict[str, Any] = {key: listed for key, listed in values.items() if len(listed) > 1}
    for key, table in tables.items():
        fields[key] = {name: "".join(parts) for name, parts in table.items()}
        if several := {name: parts for name, parts in table.items() if len(parts) > 1}:
            repeated[key] = several
    services = tables.get("service_data", {})
    for announcement in services.get(broadcast_audio.ANNOUNCEMENT_UUID, ()):
        if streams := broadcast_audio.parse_streams(bytes.fromhex(announcement)):
            fields["audio_streams"] = streams
    for identifier in services.get(broadcast_audio.BROADCAST_ID_UUID, ()):
        fields["broadcast_id"] = int.from_bytes(bytes.fromhex(identifier)[:3], "little")
    broadcasts = services.get(remote_id.SERVICE_UUID, ())
    if broadcasts and (drone := remote_id.parse_remote_id(map(bytes.fromhex, broadcasts))) is not None:
        fields["remote_id"] = drone
    return fields | {"repeated": repeated} if repeated else fields
