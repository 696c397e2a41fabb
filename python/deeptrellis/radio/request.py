# SPDX-License-Identifier: GPL-3.0-or-later
"""What to ask of a radio."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

OVERALL = ""


@dataclass(frozen=True)
class RadioRequest:
    """With rate_may_change, a radio that would work badly at samp_rate runs at a lower one."""

    kind: str
    samp_rate: float
    freq: float
    args: str = ""
    gains: dict[str, float] = field(default_factory=dict)
    antenna: str = ""
    ppm: float = 0.0
    rate_may_change: bool = False


def parse_gains(texts: Sequence[str]) -> dict[str, float]:
    gains = {}
    for item in filter(str.strip, ",".join(texts).split(",")):
        name, _, value = item.rpartition("=")
        try:
            gain = float(re.sub(r"(?i)db\s*$", "", value))
        except ValueError:
            gain = math.nan
        if not math.isfinite(gain):
            raise ValueError(f"--gain takes decibels, as 40 or LNA=32,VGA=24, not {item!r}")
        gains[name.strip()] = gain
    return gains
