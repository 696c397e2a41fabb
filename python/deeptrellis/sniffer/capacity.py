# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures how wide a band this machine can receive."""

import time

import numpy as np

from .. import ble
from ..ble.scene.layout import Burst, Scene, advertisement

_RATE, _CENTRE, _SECONDS = 20e6, 2427e6, 0.05
_NOISE_POWER, _SNR, _SHARE_OF_AIR = 1e-4, 100, 0.05
# Of a core, what the radio's driver and the outputs leave to the receiver.
_USABLE_SHARE = 0.7


def sustained_rate() -> float:
    """Samples a second that one core keeps up with, on all PHYs and with 5 % of each channel's air in use."""
    rng = np.random.default_rng(0)
    scene = Scene(_RATE, _CENTRE, rng, _NOISE_POWER)
    bursts: list[Burst] = []
    channels = ble.channels_in_band(_RATE, freq=_CENTRE)
    air = 0.0
    while air < _SHARE_OF_AIR * _SECONDS * len(channels):
        pdu, phy = advertisement(rng.bytes(6), rng.bytes(31)), ("1M", "2M", "S2", "S8")[len(bursts) % 4]
        start, channel = rng.uniform(0, 0.9 * _SECONDS), int(rng.choice(channels))
        bursts.append(scene.burst(start, pdu, phy, channel, _NOISE_POWER * _SNR, "typical"))
        air += bursts[-1].truth["duration"]
    bursts.sort(key=lambda burst: burst.truth["sample"])
    samples = np.concatenate(list(scene.render(bursts, _SECONDS)))
    seconds = []
    for _ in range(3):  # The first run also plans the FFTs.
        began = time.process_time()
        ble.receive(samples, _RATE, freq=_CENTRE, detector="model")
        seconds.append(time.process_time() - began)
    return _USABLE_SHARE * len(samples) / min(seconds)
