# SPDX-License-Identifier: GPL-3.0-or-later
"""A packet as a line of text or of JSON."""

import json
import math
from typing import Any

from .advertising import ADVERTISING_ADDRESS
from .links import opened_links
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


def parameters_text(fields: dict[str, Any]) -> str:
    forms = {
        "interval_ms": "interval {:g} ms",
        "latency": "latency {}",
        "timeout_ms": "timeout {} ms",
        "subrate": "subrate {}",
        "central_phy": "central on {}",
        "peripheral_phy": "peripheral on {}",
        "max_tx_bytes": "sends up to {} bytes",
        "channel_selection": "algorithm {}",
        "hop": "hop {}",
    }
    parts = [form.format(fields[key]) for key, form in forms.items() if key in fields]
    parts += [f"{len(fields['channels'])} channels"] if "channels" in fields else []
    parts += [f"from event {fields['instant']}"] if "instant" in fields else []
    return ", ".join(parts) + " (measured)" * fields.get("measured", False)


def _audio(fields: dict[str, Any]) -> str:
    forms = {"codec": "{}", "sample_rate_hz": "{} Hz", "frame_ms": "{} ms", "frame_bytes": "{} bytes a frame"}
    return " ".join(form.format(fields[key]) for key, form in forms.items() if key in fields)


def _link_details(packet: Packet) -> list[str]:
    details = []
    if opened := [address for address, _ in opened_links(packet)]:
        more = f" and {len(opened) - 1} more" * (len(opened) > 1)
        details.append(f"{'periodic on' if 'sync_info' in packet else 'opens'} {opened[0]}{more}")
    if packet["access_address"].lower() != ADVERTISING_ADDRESS:
        sender = f" from {packet['sender']}" if "sender" in packet else ""
        details.append(f"{packet['access_address']}{sender}, {int(packet['pdu'][2:4] or '0', 16)} bytes")
    numbers = (key for key in ("stream", "payload_number", "subevent", "response_slot") if key in packet)
    details += [f"{key.removesuffix('_number').replace('_', ' ')} {packet[key]}" for key in numbers]
    details += dict.fromkeys(map(_audio, packet.get("audio_streams", ())))
    if "parameters" in packet:
        details.append(parameters_text(packet["parameters"]))
    if "mic_ok" in packet:
        details.append(f"decrypted {packet['plaintext']}" if packet["mic_ok"] else "no key fits")
    return details


def _details(packet: Packet) -> list[str]:
    details = [] if packet["crc_ok"] else ["BAD CRC"]
    if "device" in packet:
        details.append(f"[{packet['device']}]")
    details += dict.fromkeys(f'"{packet[key]}"' for key in ("name", "broadcast_name") if key in packet)
    if "remote_id" in packet:
        details.append(_drone(packet["remote_id"]))
    elif services := list(dict.fromkeys([*packet.get("service_uuids", ()), *packet.get("service_data", ())])):
        details.append(f"services {','.join(services)}")
    if "manufacturer_data" in packet:
        details.append(f"company {','.join(packet['manufacturer_data'])}")
    if "tx_power_dbm" in packet:
        details.append(f"{packet['tx_power_dbm']} dBm")
    if "target_address" in packet:
        details.append(f"to {packet.get('target_device', packet['target_address'])}")
    if pointer := packet.get("aux_pointer"):
        reach = "" if pointer.get("in_band", True) else " (out of band)"
        details.append(f"-> channel {pointer['channel']}{reach}")
    details += _link_details(packet)
    if "alias_of" in packet:
        details.append(f"(alias, heard on {packet['alias_of']})")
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
