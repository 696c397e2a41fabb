"""Bluetooth LE on NumPy arrays."""

from .link_layer import channel_hz, channels_in_band, crc
from .transmitter import Impairments, test_transmitter, transmit

DEFAULT_LIST_SIZE = 64

__all__ = [
    "DEFAULT_LIST_SIZE",
    "Impairments",
    "channel_hz",
    "channels_in_band",
    "crc",
    "test_transmitter",
    "transmit",
]
