"""What to ask of a radio."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from .. import ble
from .settings import Settings

OVERALL = ""
_WIDE_RATE, _ONE_CHANNEL_RATE = 20e6, 8e6  # A HackRF's filters leave aliases below 8 Msps.
# Channels stand on even megahertz. These centres lie between two, with advertising channel 38 in reach.
_BESIDE_38, _MID_BAND = 2427e6, 2441e6
_WHOLE_BAND_FROM = 40e6
_ONE_CHANNEL_OFFSETS = (1.5e6, 1e6, 0.75e6, 0.5e6)


@dataclass(frozen=True)
class RadioRequest:
    kind: str
    samp_rate: float
    freq: float
    args: str = ""
    gains: dict[str, float] = field(default_factory=dict)
    antenna: str = ""
    ppm: float = 0.0


def _parse_gains(texts: Sequence[str]) -> dict[str, float]:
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


def _beside(channel: int, samp_rate: float) -> float:
    """A centre that puts the DC spike as far off the channel as the rate allows."""
    for offset in _ONE_CHANNEL_OFFSETS:
        if offset + 1e6 <= samp_rate / 2:
            return float(ble.channel_hz(channel) + offset)
    return float(ble.channel_hz(channel))


def request_for(
    kind: str,
    settings: Settings,
    *,
    args: str = "",
    gain: Sequence[str] = (),
    antenna: str = "",
    ppm: float = 0.0,
) -> RadioRequest:
    channel, freq = settings.channel, settings.freq
    rate = settings.samp_rate or (_ONE_CHANNEL_RATE if channel is not None and not freq else _WIDE_RATE)
    if freq is None and channel is not None:
        freq = _beside(channel, rate)
    elif freq is None:
        freq = _MID_BAND if rate >= _WHOLE_BAND_FROM else _BESIDE_38 if rate >= 4e6 else _beside(38, rate)
    ble.channels_in_band(rate, channel=channel, freq=freq)  # Raises before a radio is woken for nothing.
    return RadioRequest(kind, rate, freq, args, _parse_gains(gain), antenna, ppm)
