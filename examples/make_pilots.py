# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes pilots.u8 and pilots.f32: 5,000 BPSK symbols, before and after the channel of viterbinet.grc."""

import numpy as np
from gnuradio.deeptrellis import channels

symbols = np.random.default_rng(1).integers(2, size=5000, dtype=np.uint8)
samples = channels.add_noise(channels.isi(2.0 * symbols - 1, [1, 0.82, 0.67, 0.55]), 0.4, seed=2)
symbols.tofile("pilots.u8")
samples.tofile("pilots.f32")
