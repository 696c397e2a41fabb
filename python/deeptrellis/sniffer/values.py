# SPDX-License-Identifier: GPL-3.0-or-later
"""The values of a reception's settings, read as people type them."""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_FREQUENCY = re.compile(r"(.*?)\s*([kmg]?)(?:hz|sps|s/s)?", re.IGNORECASE | re.DOTALL)


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def frequency(text: str) -> float:
    """4e6, 4M, 4MHz, 4Msps or 4000000."""
    match = _FREQUENCY.fullmatch(text.strip())
    value = round(_float(match[1]) * _PREFIXES[match[2].lower()], 6) if match else math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a frequency such as 4e6, 4M or 2.426G")
    if value < 1e4:
        raise argparse.ArgumentTypeError(f"the unit is Hz: for {value:g} MHz write {value:g}e6 or {value:g}M")
    return value


def number(low: float, high: float, kind: type = float) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        value = _float(text)
        if not low <= value <= high or kind(value) != value:
            noun = "whole number" if kind is int else "number"
            raise argparse.ArgumentTypeError(f"{text!r} is not a {noun} from {low:.10g} to {high:.10g}")
        return kind(value)

    return parse


channel = number(0, 39, int)


def hexadecimal(digits: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not re.fullmatch(rf"(0x)?[0-9a-f]{{1,{digits}}}", text.strip(), re.IGNORECASE):
            raise argparse.ArgumentTypeError(f"{text!r} is not hexadecimal of up to {digits} digits")
        return int(text, 16)

    return parse


def whitening(text: str) -> str | int:
    word = text.strip().lower()
    if word in ("auto", "off"):
        return word
    try:
        return int(channel(word))
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"{text!r} is not auto, off or a channel from 0 to 39") from None


def phys(*allowed: str) -> Callable[[str], list[str]]:
    names = {name.lower(): name for name in allowed}

    def parse(text: str) -> list[str]:
        words = text.lower().replace(",", " ").split()
        if not words or not set(words) <= set(names):
            raise argparse.ArgumentTypeError(f"{text!r} is not a list of {', '.join(allowed)}")
        return [names[word] for word in words]

    return parse


def level(text: str) -> float:
    return float(number(-300, 300)(re.sub(r"(?i)\s*db(fs)?\s*$", "", text).replace("\u2212", "-")))


ppm = number(-500, 500)
