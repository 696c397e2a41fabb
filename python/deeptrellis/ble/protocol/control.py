# SPDX-License-Identifier: GPL-3.0-or-later
"""Names link-layer control PDUs, unless they may be ciphertext (Core Specification, Vol 6, Part B, 2.4.2)."""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from .ciphers import MIC_BYTES

# In the order of their opcodes, each with its payload's length. 0 stands for a length that varies, or that
# differs between versions of the specification.
_PDUS = """
    CONNECTION_UPDATE_IND 12  CHANNEL_MAP_IND 8  TERMINATE_IND 2  ENC_REQ 23  ENC_RSP 13  START_ENC_REQ 1
    START_ENC_RSP 1  UNKNOWN_RSP 2  FEATURE_REQ 9  FEATURE_RSP 9  PAUSE_ENC_REQ 1  PAUSE_ENC_RSP 1
    VERSION_IND 6  REJECT_IND 2  PERIPHERAL_FEATURE_REQ 9  CONNECTION_PARAM_REQ 24  CONNECTION_PARAM_RSP 24
    REJECT_EXT_IND 3  PING_REQ 1  PING_RSP 1  LENGTH_REQ 9  LENGTH_RSP 9  PHY_REQ 3  PHY_RSP 3
    PHY_UPDATE_IND 5  MIN_USED_CHANNELS_IND 3  CTE_REQ 2  CTE_RSP 1  PERIODIC_SYNC_IND 35
    CLOCK_ACCURACY_REQ 2  CLOCK_ACCURACY_RSP 2  CIS_REQ 36  CIS_RSP 9  CIS_IND 16  CIS_TERMINATE_IND 4
    POWER_CONTROL_REQ 4  POWER_CONTROL_RSP 5  POWER_CHANGE_IND 5  SUBRATE_REQ 11  SUBRATE_IND 11
    CHANNEL_REPORTING_IND 4  CHANNEL_STATUS_IND 11  PERIODIC_SYNC_WR_IND 43  FEATURE_EXT_REQ 27
    FEATURE_EXT_RSP 27  CS_SEC_RSP 21  CS_CAPABILITIES_REQ 26  CS_CAPABILITIES_RSP 26  CS_CONFIG_REQ 28
    CS_CONFIG_RSP 2  CS_REQ 29  CS_RSP 22  CS_IND 19  CS_TERMINATE_REQ 5  CS_FAE_REQ 1  CS_FAE_RSP 73
    CS_CHANNEL_MAP_IND 0  CS_SEC_REQ 21  CS_TERMINATE_RSP 5  FRAME_SPACE_REQ 8  FRAME_SPACE_RSP 6
    OTA_UTP_IND 0  CONNECTION_RATE_REQ 0  CONNECTION_RATE_IND 0
""".split()  # noqa: SIM905
NAMES = [f"LL_{name}" for name in _PDUS[::2]]
LENGTHS = [int(length) for length in _PDUS[1::2]]
UNNAMED = "LL_CONTROL"

LLID = 3
ENC_REQ, ENC_RSP, START_ENC_REQ, PAUSE_ENC_RSP = 0x03, 0x04, 0x05, 0x0B
REFUSALS = (0x07, 0x0D, 0x11)

_FIRST_CHANNEL_SOUNDING = 0x2D
# Channel sounding is left out: many other PDUs precede it, and would have shown the encryption.
_CIPHERTEXT_LENGTHS = {
    length + MIC_BYTES
    for opcode, length in enumerate(LENGTHS[:_FIRST_CHANNEL_SOUNDING])
    if opcode not in (ENC_REQ, ENC_RSP)
}
_FIXED_L2CAP_CHANNELS, _DYNAMIC_L2CAP_CHANNELS = (4, 5, 6), range(0x40, 0x80)


def _is_update(fields: bytes) -> bool:
    window, _, interval, latency, timeout, _ = struct.unpack("<B5H", fields)
    return bool(1 <= window <= 8 and 6 <= interval <= 3200 and latency < 500 and 10 <= timeout <= 3200)


def _is_features(fields: bytes) -> bool:
    return fields[6] < 2 and not fields[7] & 0x7F


def _is_version(fields: bytes) -> bool:
    return 6 <= fields[0] <= 0x20 and (fields[2] < 0x20 or fields[1:3] == b"\xff\xff")


def _is_lengths(fields: bytes) -> bool:
    values = struct.unpack("<4H", fields)
    return all(27 <= size <= 251 for size in values[::2]) and all(328 <= us <= 17040 for us in values[1::2])


# The common PDUs that are as long as some ciphertext, and whether their fields hold legal values.
_FIELD_CHECKS: dict[int, Callable[[bytes], bool]] = {
    0x00: _is_update,
    0x01: lambda fields: fields[4] < 0x20,
    **dict.fromkeys((0x08, 0x09, 0x0E), _is_features),
    0x0C: _is_version,
    **dict.fromkeys((0x14, 0x15), _is_lengths),
    0x18: lambda fields: {fields[0], fields[1]} <= {0, 1, 2, 4},
    **dict.fromkeys((0x3B, 0x3C), lambda fields: fields[-3] < 8 and fields[-2] < 32 and not fields[-1]),
}


def is_legal(payload: bytes) -> bool:
    """Whether a control PDU's payload has a known opcode, that opcode's length, and legal fields."""
    if not payload or payload[0] >= len(LENGTHS) or LENGTHS[payload[0]] != len(payload):
        return False
    return payload[0] not in _FIELD_CHECKS or _FIELD_CHECKS[payload[0]](payload[1:])


def opens_l2cap(payload: bytes) -> bool:
    """Whether a payload of four bytes or more can begin an L2CAP message. Ciphertext does once in 1000."""
    length, channel = struct.unpack_from("<HH", payload)
    return length >= len(payload) - 4 and channel in (*_FIXED_L2CAP_CHANNELS, *_DYNAMIC_L2CAP_CHANNELS)


def name_of(plain: bytes) -> str:
    return NAMES[plain[0]] if plain and plain[0] < len(NAMES) else UNNAMED


class Missed(IntEnum):
    """The most that may have passed unreceived."""

    NOTHING = 0
    PACKETS = 1
    EVENTS = 2


@dataclass
class Encryption:
    """What is known about a connection's encryption, whose start may have been missed.

    Ciphertext carries a 4-byte integrity check, so a shorter payload is plain, and proves that all before it
    was. After that proof, the more that may have been missed, the more a PDU must show to be named.
    """

    is_suspected: bool = False
    _is_requested: bool = False
    _has_started: bool = False
    _missed: Missed = Missed.NOTHING

    def miss(self, missed: Missed) -> None:
        self._missed = max(self._missed, missed)

    def see_ciphertext(self) -> None:
        self._has_started = True

    def see_data(self, payload: bytes) -> None:
        is_whole_l2cap = len(payload) > 4 and struct.unpack_from("<HH", payload) in (
            (len(payload) - 4, channel) for channel in _FIXED_L2CAP_CHANNELS
        )
        if is_whole_l2cap or 0 < len(payload) <= MIC_BYTES:
            self.is_suspected, self._missed = False, Missed.NOTHING

    def _is_plain(self, payload: bytes) -> bool:
        if len(payload) <= MIC_BYTES:
            self.is_suspected, self._missed = False, Missed.NOTHING
        if self._missed == Missed.NOTHING and not self.is_suspected:
            return True
        self.is_suspected |= not is_legal(payload)
        if self.is_suspected or (self._is_requested and payload[0] not in (ENC_REQ, ENC_RSP)):
            return False
        is_distinctive = payload[0] in _FIELD_CHECKS or len(payload) not in _CIPHERTEXT_LENGTHS
        return is_distinctive or self._missed == Missed.PACKETS

    def _starts_encryption(self, payload: bytes, sender: str | None) -> bool:
        """No common ciphertext is as long as LL_ENC_REQ. Some is as long as LL_ENC_RSP."""
        if not is_legal(payload) or payload[0] not in (ENC_REQ, ENC_RSP):
            return False
        if payload[0] == ENC_REQ:
            self._has_started = False
            return True
        return not self._has_started and (
            self._is_requested or not (self.is_suspected or sender == "central")
        )

    def name(self, payload: bytes, sender: str | None) -> str:
        """Of a control PDU with a good CRC."""
        if self._starts_encryption(payload, sender):
            self.is_suspected, self._missed = False, Missed.NOTHING
        if self._has_started and payload != bytes([PAUSE_ENC_RSP]) and payload != bytes([START_ENC_REQ]):
            return UNNAMED
        if not payload or not self._is_plain(payload) or payload[0] >= len(NAMES):
            return UNNAMED
        opcode = payload[0]
        self._has_started |= opcode == START_ENC_REQ
        if opcode in (ENC_REQ, ENC_RSP, *REFUSALS):
            self._is_requested = opcode not in REFUSALS
        return NAMES[opcode]
