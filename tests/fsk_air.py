# SPDX-License-Identifier: GPL-3.0-or-later
"""FSK signals for tests, from a modulator that shares nothing with the product's."""

import numpy as np
from gnuradio import gr
from scipy.ndimage import gaussian_filter1d

PREAMBLE = [0, 1] * 12


def modulate(bits, sps, rng, *, bt=0.5, index=0.5, carrier=0.0, clock=0.0, wander=0.0, walk=0.0):
    """`clock` is the symbol rate's error, and `wander` the size of its swing every 500 symbols."""
    fine = 32
    frequency = np.repeat(2.0 * np.asarray(bits) - 1, fine)
    if bt < 10:
        frequency = gaussian_filter1d(frequency, fine * np.sqrt(np.log(2)) / (2 * np.pi * bt))
    phase = np.pi * index * np.r_[0, np.cumsum(frequency)] / fine
    times = np.arange(int(len(bits) * sps / (1 + clock))) / sps
    symbols = times * (1 + clock) + wander * 500 / (2 * np.pi) * np.sin(2 * np.pi * times / 500)
    phase = np.interp(symbols * fine, np.arange(len(phase)), phase) + 2 * np.pi * (
        carrier * times + rng.uniform()
    )
    return np.exp(1j * (phase + walk / np.sqrt(sps) * np.cumsum(rng.standard_normal(len(times))))).astype(
        "c8"
    )


def four_level(count, sps, spacing, rng):
    """4-FSK whose neighbouring tones are `spacing` symbol rates apart."""
    frequency = gaussian_filter1d(np.repeat(rng.choice([-3.0, -1, 1, 3], count), sps), sps / 8)
    return np.exp(1j * np.pi * spacing * np.cumsum(frequency) / sps).astype("c8")


def noise(count, sps, esn0_db, rng):
    deviation = np.float32(np.sqrt(sps / 2 / 10 ** (esn0_db / 10)))
    return deviation * rng.standard_normal(2 * count, np.float32).view(np.complex64)


def noisy(samples, sps, esn0_db, rng):
    return samples + noise(len(samples), sps, esn0_db, rng)


def spaced(waves, sps, rng):
    """The waves with 30 to 200 symbols of silence around each, and the sample at which each begins."""
    parts = [np.zeros(int(sps * rng.uniform(30, 200)), np.complex64) for _ in range(2 * len(waves) + 1)]
    parts[1::2] = waves
    return np.concatenate(parts), np.cumsum([len(part) for part in parts])[:-1:2]


def as_bytes(values):
    return bytes((np.asarray(values) > 0).astype(np.uint8))


def run_chain(*chain):
    graph = gr.top_block()
    graph.connect(*chain)
    graph.run()
    return chain[-1]
