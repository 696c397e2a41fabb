# SPDX-License-Identifier: GPL-3.0-or-later
"""Where to tune a radio for Bluetooth LE."""

from collections.abc import Sequence

from .. import ble
from ..radio.request import RadioRequest, parse_gains
from .settings import Settings

_WIDE_RATE, _ONE_CHANNEL_RATE = 20e6, 8e6  # A HackRF's filters leave aliases below 8 Msps.
# Channels stand on even megahertz. These centres lie between two, with advertising channel 38 in reach.
_BESIDE_38, _MID_BAND = 2427e6, 2441e6
_WHOLE_BAND_FROM = 40e6
_ONE_CHANNEL_OFFSETS = (1.5e6, 1e6, 0.75e6, 0.5e6)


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
    return RadioRequest(kind, rate, freq, args, parse_gains(gain), antenna, ppm, settings.samp_rate is None)
