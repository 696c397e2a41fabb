# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes a stand-in for your recording: QPSK frames at four samples a symbol, through stock GNU Radio blocks.

frames.cf32 has three paths, a carrier and a clock that are off, and noise at an Es/N0 of 12 dB. preamble.u8
holds the 256 symbols that begin each frame, and payloads.u8 the 3,000 that follow in each of the 20 frames.
"""

import numpy as np
from gnuradio import blocks, channels, digital, filter, gr

random = np.random.default_rng(1)
preamble = random.integers(4, size=256, dtype=np.uint8)
payloads = random.integers(4, size=(20, 3000), dtype=np.uint8)
points = np.array(digital.constellation_qpsk().points()) / 2
symbols = np.concatenate(
    [np.r_[np.zeros(100), points[preamble], points[each], np.zeros(100)] for each in payloads]
)

graph, pulse = gr.top_block(), np.array(filter.firdes.root_raised_cosine(1, 4, 1, 0.35, 65))
graph.connect(
    blocks.vector_source_c(symbols),
    filter.interp_fir_filter_ccf(4, pulse / np.linalg.norm(pulse)),
    channels.channel_model(
        noise_voltage=10 ** (-12 / 20),
        frequency_offset=0.006 / 4,
        epsilon=1 + 50e-6,
        taps=[0.74, 0, 0, 0, 0.55j, 0, 0, 0, -0.39],
        noise_seed=1,
    ),
    blocks.file_sink(gr.sizeof_gr_complex, "frames.cf32"),
)
graph.run()
preamble.tofile("preamble.u8")
payloads.tofile("payloads.u8")
