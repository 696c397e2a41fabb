# SPDX-License-Identifier: GPL-3.0-or-later
"""pcap with link type 256, LINKTYPE_BLUETOOTH_LE_LL_WITH_PHDR."""

import math
import struct
from typing import Any

from ..phy import link_layer
from .advertising import ADVERTISING_ADDRESS
from .ciphers import MIC_BYTES

LINK_TYPE = 256
FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, LINK_TYPE)

_DEWHITENED, _SIGNAL_VALID, _NOISE_VALID, _REFERENCE_VALID = 0x0001, 0x0002, 0x0004, 0x0010
_CRC_CHECKED, _CRC_VALID = 0x0400, 0x0800
_DECRYPTED, _MIC_CHECKED, _MIC_VALID = 0x0008, 0x1000, 0x2000
_AUXILIARY, _BROADCAST_STREAM = 1 << 7, 6 << 7
_DIRECTIONS = {"central": 2 << 7, "peripheral": 3 << 7}
_AUXILIARY_TYPES = {
    **dict.fromkeys(("AUX_CHAIN_IND", "UNKNOWN"), 1 << 12),
    **dict.fromkeys(("AUX_SYNC_IND", "AUX_SYNC_SUBEVENT_RSP"), 2 << 12),
    "AUX_SCAN_RSP": 3 << 12,
}
# Flags, and the coding indicator that follows the access address.
_PHYS = {"1M": (0, b""), "2M": (1 << 14, b""), "S8": (2 << 14, b"\0"), "S2": (2 << 14, b"\1")}


def _decibels(value: float) -> int:
    return round(min(max(value, -128), 127))


def _type_flags(packet: dict[str, Any]) -> int:
    name, link = packet.get("type", ""), packet.get("link")
    is_advertising = link == "periodic" or packet["access_address"].lower() == ADVERTISING_ADDRESS
    if name.startswith("AUX_") or (name == "UNKNOWN" and (is_advertising or "data_complete" in packet)):
        return _AUXILIARY | _AUXILIARY_TYPES.get(name, 0)
    if link == "bis":
        return _BROADCAST_STREAM
    if link == "cis":  # The format has no flag for an unknown end.
        flags = (5 if packet.get("sender") == "peripheral" else 4) << 7
    else:
        flags = _DIRECTIONS.get(packet.get("sender", ""), 0)
    if "mic_ok" in packet:
        flags |= _MIC_CHECKED | (_DECRYPTED | _MIC_VALID) * packet["mic_ok"]
    return flags


def _pdu_and_crc(packet: dict[str, Any]) -> bytes:
    """A decrypted packet is written as it would have been sent in the clear."""
    if "plaintext" not in packet:
        return bytes.fromhex(packet["pdu"] + packet["crc"])
    sent, plain = bytes.fromhex(packet["pdu"]), bytes.fromhex(packet["plaintext"])
    pdu = bytes([sent[0], len(plain)]) + sent[2 : -len(plain) - MIC_BYTES] + plain
    return pdu + link_layer.crc(pdu, int(packet.get("crc_init", "0"), 16))


def packet_record(packet: dict[str, Any], unix_time: float) -> bytes:
    phy_flags, coding_indicator = _PHYS[packet["phy"]]
    flags = _DEWHITENED | _REFERENCE_VALID | _CRC_CHECKED | phy_flags | _type_flags(packet)
    if packet["crc_ok"]:
        flags |= _CRC_VALID
    level, snr = packet.get("level_db", math.nan), packet.get("snr_db", math.nan)
    signal = noise = 0
    if math.isfinite(level):
        flags, signal = flags | _SIGNAL_VALID, _decibels(level)
    if math.isfinite(level - snr):
        flags, noise = flags | _NOISE_VALID, _decibels(level - snr)
    rf_channel = round((link_layer.channel_hz(packet["channel"]) - 2402e6) / 2e6)
    address = int(packet["access_address"], 16)
    body = struct.pack("<BbbBIHI", rf_channel, signal, noise, 0, address, flags, address)
    body += coding_indicator + _pdu_and_crc(packet)
    seconds, microseconds = divmod(max(round(unix_time * 1e6), 0), 1_000_000)
    return struct.pack("<IIII", min(seconds, 0xFFFFFFFF), microseconds, len(body), len(body)) + body
