# SPDX-License-Identifier: GPL-3.0-or-later
"""A packet as a line of text or of JSON."""

import json
import math
from typing import Any

from .advertising import ADVERTISING_ADDRESS
from .parser import Packet

COLUMNS = ("Time (s)", "Ch", "PHY", "SNR (dB)", "Type", "Address", "Details")
_LINE = "{:>12}  {:>2}  {:<3} {:>8}  {:<16} {:<17}  {}"
HEADING = _LINE.format(*COLUMNS)


def printable(text: str) -> str:
    """Escapes what a terminal would act on: anyone nearby chooses these strings."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _drone(fields: dict[str, Any]) -> str:
    identifiers = (message.get("id", "") for message in fields.get("repeated", ()))
    words = ["Remote ID", *dict.fromkeys([fields.get("id", ""), *identifiers])]
    if "latitude" in fields:
        words.append(f"at {fields['latitude']:.6f},{fields['longitude']:.6f}")
    if (altitude := fields.get("altitude_m", fields.get("pressure_altitude_m"))) is not None:
        words.append(f"altitude {altitude:g} m")
    if "operator_id" in fields:
        words.append(f"operator {fields['operator_id']}")
    return " ".join(filter(None, words))


def _details(packet: Packet) -> list[str]:
    details = [] if packet["crc_ok"] else ["BAD CRC"]
    if "name" in packet:
        details.append(f'"{packet["name"]}"')
    if "remote_id" in packet:
        details.append(_drone(packet["remote_id"]))
    elif services := list(dict.fromkeys([*packet.get("service_uuids", ()), *packet.get("service_data", ())])):
        details.append(f"services {','.join(services)}")
    if "manufacturer_data" in packet:
        details.append(f"company {','.join(packet['manufacturer_data'])}")
    if "tx_power_dbm" in packet:
        details.append(f"{packet['tx_power_dbm']} dBm")
    if "target_address" in packet:
        details.append(f"to {packet['target_address']}")
    if pointer := packet.get("aux_pointer"):
        reach = "" if pointer.get("in_band", True) else " (out of band)"
        details.append(f"-> channel {pointer['channel']}{reach}")
    for key, label in (("connection", "opens"), ("sync_info", "periodic on")):
        if key in packet:
            details.append(f"{label} {packet[key]['access_address']}")
    if packet["access_address"].lower() != ADVERTISING_ADDRESS:
        sender = f" from {packet['sender']}" if "sender" in packet else ""
        details.append(f"{packet['access_address']}{sender}, {int(packet['pdu'][2:4] or '0', 16)} bytes")
    if packet.get("malformed"):
        details.append("malformed")
    return details


def packet_cells(packet: Packet) -> tuple[str, ...]:
    """One string for each of COLUMNS."""
    return (
        f"{packet['time']:.6f}",
        str(packet["channel"]),
        packet["phy"],
        f"{packet.get('snr_db', math.nan):.1f}",
        packet["type"],
        packet.get("address", ""),
        printable("  ".join(_details(packet))),
    )


def packet_line(packet: Packet) -> str:
    return _LINE.format(*packet_cells(packet)).rstrip()


def json_line(packet: Packet) -> bytes:
    try:
        text = json.dumps(packet, allow_nan=False)
    except ValueError:  # JSON has no NaN or infinity.
        text = json.dumps(
            {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in packet.items()}
        )
    return text.encode() + b"\n"
