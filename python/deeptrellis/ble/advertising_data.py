"""The common fields of advertising data (Core Specification Supplement, Part A)."""

from typing import Any

from . import remote_id

_FLAGS, _SHORT_NAME, _NAME, _TX_POWER, _APPEARANCE = 0x01, 0x08, 0x09, 0x0A, 0x19
_BROADCAST_NAME, _MANUFACTURER = 0x30, 0xFF
# For each type, the bytes in a UUID.
_UUID_LISTS = {0x02: 2, 0x03: 2, 0x04: 4, 0x05: 4, 0x06: 16, 0x07: 16}
_SERVICE_DATA = {0x16: 2, 0x20: 4, 0x21: 16}


def _uuid(field: bytes) -> str:
    digits = field[::-1].hex()
    if len(field) < 16:
        return digits
    return "-".join((digits[:8], digits[8:12], digits[12:16], digits[16:20], digits[20:]))


def _add_field(fields: dict[str, Any], kind: int, value: bytes) -> None:
    if kind == _NAME or (kind in (_SHORT_NAME, _BROADCAST_NAME) and "name" not in fields):
        fields["name"] = value.rstrip(b"\0").decode("utf-8", "replace")
    elif kind == _FLAGS and value:
        fields["flags"] = value[0]
    elif kind == _TX_POWER and value:
        fields["tx_power_dbm"] = int.from_bytes(value[:1], signed=True)
    elif kind == _APPEARANCE and len(value) == 2:
        fields["appearance"] = int.from_bytes(value, "little")
    elif kind == _MANUFACTURER and len(value) >= 2:
        maker, company = fields.setdefault("manufacturer_data", {}), value[1::-1].hex()
        maker[company] = maker.get(company, "") + value[2:].hex()
    elif width := _UUID_LISTS.get(kind):
        uuids = [_uuid(value[start : start + width]) for start in range(0, len(value) - width + 1, width)]
        fields.setdefault("service_uuids", []).extend(uuids)
    elif (width := _SERVICE_DATA.get(kind)) and len(value) >= width:
        service, data = _uuid(value[:width]), value[width:]
        fields.setdefault("service_data", {})[service] = data.hex()
        if service == remote_id.SERVICE_UUID and (drone := remote_id.parse_remote_id(data)) is not None:
            fields.setdefault("remote_id", {}).update(drone)


def parse_advertising_data(data: bytes) -> dict[str, Any]:
    """The fields up to the first that is empty or runs past the end."""
    fields: dict[str, Any] = {}
    start = 0
    while start < len(data) and data[start] and (end := start + 1 + data[start]) <= len(data):
        _add_field(fields, data[start + 1], data[start + 2 : end])
        start = end
    return fields
