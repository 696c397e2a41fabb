"""Channels, addresses and checks, as the transmitter and the receiver both take them."""

import math
import operator

from .._ble import channel_hz as _channel_hz
from .._ble import crc as _crc

ADVERTISING_ADDRESS = 0x8E89BED6
ADVERTISING_CRC_INIT = 0x555555
CHANNELS = range(40)
WHITENING_OFF = -1
MIN_RATE, MAX_RATE = 1e6, 122.88e6


def checked_field(value: int, bits: int, name: str) -> int:
    if not 0 <= operator.index(value) < 1 << bits:
        raise ValueError(f"the {name} must fit {bits} bits, not {value:#x}")
    return int(value)


def checked_rate(samp_rate: float) -> float:
    if not MIN_RATE <= samp_rate <= MAX_RATE:
        raise ValueError(f"the sample rate must be 1 to 122.88 Msps, not {samp_rate:g} samples a second")
    return float(samp_rate)


def whitening_index(whitening: str | int, *, auto: int) -> int:
    """The channel index whose sequence whitens the packet, or WHITENING_OFF."""
    choices = {"auto": auto, "off": WHITENING_OFF} | {str(index): index for index in CHANNELS}
    if (text := str(whitening).strip().lower()) not in choices:
        raise ValueError(f"whitening must be auto, off or a channel index from 0 to 39, not {whitening!r}")
    return choices[text]


def channel_hz(index: int) -> float:
    """The centre frequency of a channel index."""
    if index not in CHANNELS:
        raise ValueError(f"the channel index must be 0 to 39, not {index}")
    return _channel_hz(int(index))


def crc(pdu: bytes, crc_init: int = ADVERTISING_CRC_INIT) -> bytes:
    """The CRC-24 of header and payload: three bytes in the order that they are sent."""
    return _crc(bytes(pdu), checked_field(crc_init, 24, "CRC start"))


def channels_in_band(samp_rate: float, *, channel: int | None = None, freq: float | None = None) -> list[int]:
    """The channel indices that a recording holds, by rising frequency.

    `channel` alone: the recording is centred on it. `freq` alone: the recording's centre in Hz; a channel fits
    if its central megahertz does. Both: that channel, at its offset.
    """
    reach = checked_rate(samp_rate) / 2 - 0.5e6
    candidates = sorted(CHANNELS if channel is None else [channel], key=channel_hz)
    if freq is None:
        if channel is None:
            raise ValueError("the channel is unknown: give a channel index or the centre frequency")
        return candidates
    if not math.isfinite(freq):
        raise ValueError(f"the centre frequency must be finite, not {freq}")
    # A tuner reports its centre a few hertz off the one asked for.
    fitting = [index for index in candidates if abs(channel_hz(index) - freq) <= reach + 1e3]
    if not fitting:
        band = f"{(freq - samp_rate / 2) / 1e6:g} to {(freq + samp_rate / 2) / 1e6:g} MHz"
        if channel is None:
            raise ValueError(f"no Bluetooth channel (2402 to 2480 MHz) lies within the band, {band}")
        raise ValueError(f"channel {channel} ({channel_hz(channel) / 1e6:g} MHz) is outside the band, {band}")
    return fitting
