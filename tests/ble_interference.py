# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets under an interferer, for the tests of the Bluetooth network."""

import numpy as np
from gnuradio.deeptrellis.sim.kinds.ble_network import CHANNEL, Settings, air, interferer

__all__ = ["CHANNEL", "interfered", "interferer"]


def interfered(phy, snr_db, kind, c_to_i_db, count, seed=0, transmitter="typical"):
    settings = Settings(phy, snr_db, kind or "none", c_to_i_db, transmitter=transmitter, packets=count)
    return air(settings, np.random.default_rng(seed))
