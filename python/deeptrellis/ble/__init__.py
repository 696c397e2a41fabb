# SPDX-License-Identifier: GPL-3.0-or-later
"""Bluetooth LE on NumPy arrays."""

from .._ble import DEFAULT_LIST_SIZE
from .phy.link_layer import channel_hz, channels_in_band, crc
from .phy.transmitter import Impairments, test_transmitter, transmit
from .receiver import receive

__all__ = [
    "DEFAULT_LIST_SIZE",
    "Impairments",
    "channel_hz",
    "channels_in_band",
    "crc",
    "receive",
    "test_transmitter",
    "transmit",
]
