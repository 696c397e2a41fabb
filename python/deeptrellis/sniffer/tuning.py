# SPDX-License-Identifier: GPL-3.0-or-later
"""Where to tune a radio for Bluetooth LE."""

from collections.abc import Sequence

from .. import ble
from ..radio.request import RadioRequest, parse_gains
from .settings import Settings

_WIDE_RATE, _ONE_CHANNEL_RATE = 20e6, 8e6  # A HackRF's filters leave aliases below 8 Msps.
# Channels stand on even megahertz. These centres lie between two, with advertising channel 38 in reach.
_BESIDE_38, _MID_BAND = 2427e6, 2441e6
_WHOLE_BAND_FROM, _CHANNEL_WIDTH = 40e6, 2e6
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
    bandwidth: float | None = None,
    stream_args: str = "",
    antennas: int = 1,
) -> RadioRequest:
    channel, freq = settings.channel, settings.freq
    rate = settings.samp_rate or (_ONE_CHANNEL_RATE if channel is not None and not freq else _WIDE_RATE)
    if freq is None and channel is not None:
        freq = _beside(channel, rate)
    elif freq is None:
        freq = _MID_BAND if rate >= _WHOLE_BAND_FROM else _BESIDE_38 if rate >= 4e6 else _beside(38, rate)
    channels = ble.channels_in_band(rate, channel=channel, freq=freq)  # Raises before a radio is woken.
    gains, auto_gain = parse_gains(gain)
    return RadioRequest(
        kind,
        rate,
        freq,
        args,
        gains,
        antenna,
        ppm,
        rate_may_change=settings.samp_rate is None,
        auto_gain=auto_gain,
        span=2 * max(abs(ble.channel_hz(each) - freq) for each in channels) + _CHANNEL_WIDTH,
        bandwidth=bandwidth,
        stream_args=stream_args,
        antennas=antennas,
    )
