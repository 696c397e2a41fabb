# SPDX-License-Identifier: GPL-3.0-or-later
"""pcap with link type 256, LINKTYPE_BLUETOOTH_LE_LL_WITH_PHDR."""

import math
import struct
from typing import Any

from ..phy import link_layer

LINK_TYPE = 256
FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, LINK_TYPE)

_DEWHITENED, _SIGNAL_VALID, _NOISE_VALID, _REFERENCE_VALID = 0x0001, 0x0002, 0x0004, 0x0010
_CRC_CHECKED, _CRC_VALID = 0x0400, 0x0800
_AUXILIARY = 1 << 7
_DIRECTIONS = {"central": 2 << 7, "peripheral": 3 << 7}
_AUXILIARY_TYPES = {"AUX_CHAIN_IND": 1 << 12, "AUX_SYNC_IND": 2 << 12, "AUX_SCAN_RSP": 3 << 12}
# Flags, and the coding indicator that follows the access address.
_PHYS = {"1M": (0, b""), "2M": (1 << 14, b""), "S8": (2 << 14, b"\0"), "S2": (2 << 14, b"\1")}


def _decibels(value: float) -> int:
    return round(min(max(value, -128), 127))


def packet_record(packet: dict[str, Any], unix_time: float) -> bytes:
    phy_flags, coding_indicator = _PHYS[packet["phy"]]
    flags = _DEWHITENED | _REFERENCE_VALID | _CRC_CHECKED | phy_flags
    if packet["crc_ok"]:
        flags |= _CRC_VALID
    if packet.get("type", "").startswith("AUX_"):
        flags |= _AUXILIARY | _AUXILIARY_TYPES.get(packet["type"], 0)
    else:
        flags |= _DIRECTIONS.get(packet.get("sender", ""), 0)
    level, snr = packet.get("level_db", math.nan), packet.get("snr_db", math.nan)
    signal = noise = 0
    if math.isfinite(level):
        flags, signal = flags | _SIGNAL_VALID, _decibels(level)
    if math.isfinite(level - snr):
        flags, noise = flags | _NOISE_VALID, _decibels(level - snr)
    rf_channel = round((link_layer.channel_hz(packet["channel"]) - 2402e6) / 2e6)
    address = int(packet["access_address"], 16)
    body = struct.pack("<BbbBIHI", rf_channel, signal, noise, 0, address, flags, address)
    body += coding_indicator + bytes.fromhex(packet["pdu"] + packet["crc"])
    seconds, microseconds = divmod(max(round(unix_time * 1e6), 0), 1_000_000)
    return struct.pack("<IIII", min(seconds, 0xFFFFFFFF), microseconds, len(body), len(body)) + body
