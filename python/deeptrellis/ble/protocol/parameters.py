# SPDX-License-Identifier: GPL-3.0-or-later
"""A connection's parameters, as its request and its control PDUs give them."""

import struct
from typing import Any

_CLOCKS_PPM = (500, 250, 150, 100, 75, 50, 30, 20)
PHYS = {1: "1M", 2: "2M", 4: "coded"}


def used_channels(channel_map: bytes) -> list[int]:
    bits = int.from_bytes(channel_map, "little")
    return [channel for channel in range(37) if bits >> channel & 1]


def _timing(fields: bytes) -> dict[str, Any]:
    window, offset, interval, latency, timeout = struct.unpack_from("<B4H", fields)
    return {
        "interval_ms": interval * 1.25,
        "latency": latency,
        "timeout_ms": timeout * 10,
        "window_offset_ms": offset * 1.25,
        "window_ms": window * 1.25,
    }


def of_request(pdu: bytes, channel_selection: int | None) -> dict[str, Any]:
    fields = _timing(pdu[21:]) | {
        "channels": used_channels(pdu[30:35]),
        "clock_ppm": _CLOCKS_PPM[pdu[35] >> 5],
    }
    if channel_selection:
        fields["channel_selection"] = channel_selection
    return fields if channel_selection == 2 else fields | {"hop": pdu[35] & 31}


def of_control(name: str, fields: bytes) -> dict[str, Any]:
    """fields follow the opcode, and have its length."""
    instant = {"instant": int.from_bytes(fields[-2:], "little")}
    if name == "LL_CONNECTION_UPDATE_IND":
        return _timing(fields) | instant
    if name == "LL_CHANNEL_MAP_IND":
        return {"channels": used_channels(fields[:5])} | instant
    if name == "LL_PHY_UPDATE_IND":
        ends = zip(("central_phy", "peripheral_phy"), fields, strict=False)
        changed = {key: PHYS[code] for key, code in ends if code in PHYS}
        return changed and changed | instant
    if name == "LL_SUBRATE_IND":
        factor, _, latency, _, timeout = struct.unpack("<5H", fields)
        return {"subrate": factor, "latency": latency, "timeout_ms": timeout * 10}
    if name in ("LL_LENGTH_REQ", "LL_LENGTH_RSP"):
        keys = ("max_rx_bytes", "max_rx_us", "max_tx_bytes", "max_tx_us")
        return dict(zip(keys, struct.unpack("<4H", fields), strict=True))
    return {}
