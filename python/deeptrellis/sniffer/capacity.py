# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures how wide a band this machine can receive."""

import time

from .. import ble
from ..ble.scene import office

_SECONDS, _OPENING_SHARE = 0.4, 0.25
# Of a core, what the radio's driver and the outputs leave to the receiver.
_USABLE_SHARE = 0.7


def sustained_rate() -> float:
    """Samples a second that one core keeps up with in the simulated office, with default settings."""
    samples, _ = office.office(_SECONDS)
    opening = round(_OPENING_SHARE * len(samples))

    def cpu_seconds(count: int) -> float:
        began = time.process_time()
        ble.receive(samples[:count], office.SAMP_RATE, freq=office.FREQ)
        return time.process_time() - began

    # Every run loads the network and learns the band, which a long reception does only once.
    once = min(cpu_seconds(opening) for _ in range(2))
    whole = cpu_seconds(len(samples))
    return _USABLE_SHARE * (len(samples) - opening) / max(whole - once, _OPENING_SHARE * whole)
