# SPDX-License-Identifier: GPL-3.0-or-later
"""The BLE Receiver's PDUs as plain dicts, for the blocks that follow it."""

from .. import pdu
from ..ble.protocol.parser import Packet, Parser

_REQUIRED = ("time", "channel", "phy", "access_address", "pdu", "crc", "crc_ok")


def packet_of(message: pdu.Pmt) -> Packet:
    packet = {key: value for key, value in pdu.as_dict(message).items() if not key.startswith("burst_")}
    if missing := [key for key in _REQUIRED if key not in packet]:
        raise ValueError(f"the PDU's metadata lacks {', '.join(missing)}: it must come from a BLE Receiver")
    return packet


def described_packet(message: pdu.Pmt, parser: Parser) -> Packet:
    """Parses the packet, unless a BLE Parser upstream has."""
    packet = packet_of(message)
    return packet if "type" in packet else parser.describe(packet)
