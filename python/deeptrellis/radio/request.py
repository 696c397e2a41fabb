# SPDX-License-Identifier: GPL-3.0-or-later
"""What to ask of a radio."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

OVERALL = ""


@dataclass(frozen=True)
class RadioRequest:
    """With rate_may_change, a radio that would work badly at samp_rate runs at a lower one.

    span is the width around the centre that holds the signals wanted. It decides the filter unless bandwidth
    does.
    """

    kind: str
    samp_rate: float
    freq: float
    args: str = ""
    gains: dict[str, float] = field(default_factory=dict)
    antenna: str = ""
    ppm: float = 0.0
    rate_may_change: bool = False
    auto_gain: bool = False
    span: float | None = None
    bandwidth: float | None = None
    stream_args: str = ""
    antennas: int = 1


def parse_gains(texts: Sequence[str]) -> tuple[dict[str, float], bool]:
    """The gains by stage, and whether "auto" is among them."""
    items = [item for item in map(str.strip, ",".join(texts).split(",")) if item]
    stated = [item for item in items if item.lower() != "auto"]
    gains = {}
    for item in stated:
        name, _, value = item.rpartition("=")
        try:
            gain = float(re.sub(r"(?i)db\s*$", "", value))
        except ValueError:
            gain = math.nan
        if not math.isfinite(gain):
            raise ValueError(f"--gain takes auto or decibels, as 40 or LNA=32,VGA=24, not {item!r}")
        gains[name.strip()] = gain
    is_auto = len(stated) < len(items)
    if is_auto and any(name.upper() != "AMP" for name in gains):
        raise ValueError("--gain auto sets every stage but a HackRF's AMP: leave the other gains out")
    return gains, is_auto


def parse_args(text: str) -> dict[str, str]:
    """Drivers' arguments, which are written key=value,key=value."""
    pairs = (item.partition("=") for item in text.split(",") if item.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


def joined_args(args: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in args.items())
