# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels, addresses and checks, as the transmitter and the receiver both take them."""

import operator
from collections.abc import Iterable

from ..._ble import Settings
from ..._ble import channel_hz as _channel_hz
from ..._ble import crc as _crc

ADVERTISING_ADDRESS = 0x8E89BED6
ADVERTISING_CRC_INIT = 0x555555
CHANNELS = range(40)


def checked_field(value: int, bits: int, name: str) -> int:
    if not 0 <= operator.index(value) < 1 << bits:
        raise ValueError(f"the {name} must fit {bits} bits, not {value:#x}")
    return int(value)


def channel_hz(index: int) -> float:
    """The centre frequency of a Bluetooth LE channel.

    Args:
        index: The channel index, 0 to 39. Channels 37, 38 and 39 carry primary advertising.

    Returns:
        The frequency in Hz.
    """
    if index not in CHANNELS:
        raise ValueError(f"the channel index must be 0 to 39, not {index}")
    return _channel_hz(int(index))


def crc(pdu: bytes, crc_init: int = ADVERTISING_CRC_INIT) -> bytes:
    """The CRC-24 of a Bluetooth LE packet.

    Args:
        pdu: Header and payload, not whitened.
        crc_init: The CRC's 24-bit start value; by default that of advertising.

    Returns:
        Three bytes, in the order that they are sent.
    """
    return _crc(bytes(pdu), checked_field(crc_init, 24, "CRC start"))


def receiver_settings(
    samp_rate: float,
    *,
    channel: int | None = None,
    freq: float | None = None,
    phys: str | Iterable[str] | None = None,
    access_address: int = ADVERTISING_ADDRESS,
    crc_init: int = ADVERTISING_CRC_INIT,
    whitening: str | int = "auto",
    find_links: bool = False,
    live: bool = False,
    antennas: int = 1,
) -> Settings:
    if channel is not None:
        channel_hz(channel)
    settings = Settings(
        samp_rate,
        channel,
        freq,
        phys if isinstance(phys, str) else ",".join(phys or ()),
        checked_field(access_address, 32, "access address"),
        checked_field(crc_init, 24, "CRC start"),
        str(whitening),
    )
    settings.find_links, settings.live = find_links, live
    if antennas not in (1, 2):
        raise ValueError(f"there must be 1 or 2 antennas, not {antennas!r}")
    settings.set_option("antennas", str(int(antennas)))
    return settings


def channels_in_band(samp_rate: float, *, channel: int | None = None, freq: float | None = None) -> list[int]:
    """The Bluetooth LE channels that a recording or a radio's band holds.

    Args:
        samp_rate: Samples a second, 1e6 to 122.88e6.
        channel: A channel index. Without `freq`, the band is centred on it; with `freq`, it alone is wanted.
        freq: The band's centre in Hz. A channel fits if its central megahertz does.

    Returns:
        Channel indices, by rising frequency.
    """
    return receiver_settings(samp_rate, channel=channel, freq=freq).channels()
