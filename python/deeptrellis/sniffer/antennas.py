# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells from the packets when one of two antennas contributes nothing."""

from collections.abc import Iterator

from ..ble.protocol.parser import Packet

_FEWEST_PACKETS = 5  # A fade can empty one antenna for fewer.
_LEAST_SHARE = 0.03  # Of the SNR: it adds 0.13 dB.


class AntennaShares:
    def __init__(self) -> None:
        self._packets, self._second = 0, 0.0

    def see(self, packet: Packet) -> None:
        if "antenna2_share" in packet:
            self._packets += 1
            self._second += packet["antenna2_share"]

    def lines(self) -> Iterator[str]:
        if self._packets < _FEWEST_PACKETS:
            return
        second = self._second / self._packets
        if min(second, 1 - second) < _LEAST_SHARE:
            number = 2 if second < 0.5 else 1
            yield f"Antenna {number} contributes nothing: check its cable, its port (--antenna) and its gain."
        else:
            yield f"Antenna 1 gave {1 - second:.0%} of the packets' SNR, and antenna 2 gave {second:.0%}."
