# SPDX-License-Identifier: GPL-3.0-or-later
"""The demonstration recording: all four PHYs on one channel, down to below the noise."""

import numpy as np

from ...io.samples import FORMATS
from ..phy import link_layer
from ..protocol.parser import Packet
from .layout import Burst, Scene, advertisement, name_field

SAMP_RATE, CHANNEL = 4e6, 37
_NOISE_POWER = 2e-4
_SPACING = 0.02
# PHY, SNR in 1 MHz, name.
_PACKETS = (
    ("1M", 25.0, "LE 1M, near"),
    ("2M", 25.0, "LE 2M, near"),
    ("S2", 20.0, "Coded S=2, near"),
    ("S8", 20.0, "Coded S=8, near"),
    ("2M", 14.0, "LE 2M, far"),
    ("1M", 11.0, "LE 1M, far"),
    ("S2", 5.0, "Coded S=2, far"),
    ("S8", 3.0, "Coded S=8, far"),
    ("S8", -0.5, "Below the noise"),
    ("S8", -1.0, "Further below"),
    ("S8", -1.5, "Further still"),
)


def write_demo(path: str) -> list[Packet]:
    """Writes the recording and returns the packets in it."""
    scene = Scene(SAMP_RATE, link_layer.channel_hz(CHANNEL), np.random.default_rng(0), _NOISE_POWER)
    bursts: list[Burst] = []
    for index, (phy, snr_db, name) in enumerate(_PACKETS):
        pdu = advertisement(bytes([0xC0, 0xFF, 0xEE, 0, 0, index + 1]), name_field(name))
        power = _NOISE_POWER * 10 ** (snr_db / 10)
        bursts.append(scene.burst(_SPACING * (index + 0.5), pdu, phy, CHANNEL, power, "typical"))
    scene.write(path, FORMATS["cs16"], bursts, _SPACING * len(bursts))
    return [burst.truth for burst in bursts]
