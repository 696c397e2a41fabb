# SPDX-License-Identifier: GPL-3.0-or-later
"""The values and flags that the Bluetooth LE commands share."""

import argparse
import re
from typing import Any

from ..sniffer.values import channel, frequency, hexadecimal, number, phys, ppm, whitening

__all__ = ["channel", "frequency", "hexadecimal", "number", "phys", "ppm", "whitening"]


_BYTES = {"b": 1, **{prefix + b: 1000**power for power, prefix in enumerate("kmgt", 1) for b in ("", "b")}}
_BYTES |= {f"{prefix}ib": 1024**power for power, prefix in enumerate("kmgt", 1)}
_SECONDS = {"": 1, "s": 1, "min": 60, "h": 3600, "d": 86400}


def rotation(text: str) -> dict[str, float]:
    """A size or a time, as Rotation takes it."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e\d)?)\s*([a-z]*)", text.strip(), re.IGNORECASE)
    value, unit = (float(match[1]), match[2]) if match else (0.0, "")
    if unit == "m":
        raise argparse.ArgumentTypeError(f"write {value:g}min for minutes, or {value:g}MB for a size")
    if value * _BYTES.get(unit.lower(), 0) >= 1000:
        return {"most_bytes": value * _BYTES[unit.lower()]}
    if value * _SECONDS.get(unit.lower(), 0) >= 0.1:
        return {"seconds": value * _SECONDS[unit.lower()]}
    raise argparse.ArgumentTypeError(f"{text!r} is not a size from 1kB, as 100MB, or a time from 0.1s, as 1h")


def add_recording_arguments(group: argparse._ActionsContainer) -> None:
    add = group.add_argument
    add(
        "--format",
        type=str.lower,
        choices=("cf32", "cs16", "cs8", "cu8", "cf64", "cs32", "cu16", "sc16q11"),
        help="how the samples are stored (default: by the extension, else cf32)",
    )
    add("--samp-rate", type=frequency, metavar="HZ", help="such as 4e6 or 20M")
    add("--freq", type=frequency, metavar="HZ", help="the centre frequency")
    add("--channel", type=channel, metavar="N", help="channel index, 0 to 39")
    add("--swap-iq", action="store_true", help="the recording has Q before I")
    add("--duration", type=number(1e-6, 1e9), metavar="SECONDS", help="stop after this much input")


def add_link_arguments(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--access-address", type=hexadecimal(8), metavar="HEX", help="default: 8e89bed6, advertising"
    )
    group.add_argument(
        "--crc-init", type=hexadecimal(6), metavar="HEX", help="CRC start value (default: 555555)"
    )
    group.add_argument(
        "--whitening",
        type=whitening,
        metavar="auto|off|N",
        help="by each packet's channel (default), none, or as channel N",
    )


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


LINK_OPTIONS = ("access_address", "crc_init", "whitening")
