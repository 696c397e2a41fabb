# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures how wide a band this machine can receive."""

import time

from .. import ble
from ..ble.scene import office

_SECONDS = 0.15
# Of a core, what the radio's driver and the outputs leave to the receiver.
_USABLE_SHARE = 0.7


def sustained_rate() -> float:
    """Samples a second that one core keeps up with in the simulated office, with default settings."""
    samples, _ = office.office(_SECONDS)
    seconds = []
    for _ in range(2):  # The first run also plans the FFTs and loads the network.
        began = time.process_time()
        ble.receive(samples, office.SAMP_RATE, freq=office.FREQ)
        seconds.append(time.process_time() - began)
    return _USABLE_SHARE * len(samples) / min(seconds)
