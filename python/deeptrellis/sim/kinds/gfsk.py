# SPDX-License-Identifier: GPL-3.0-or-later
"""Bit errors of our GFSK demodulator and of the stock one, each finding its own timing."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from gnuradio import blocks, digital, gr
from gnuradio.filter import fir_filter_ccf, firdes

from ..._ble import modulate
from ...gfsk.demodulation import demodulate_gfsk
from ..tally import Batch, Tally, frame_rate

METRICS = {"ber": "Bit error rate"}

# Each frame is aligned afresh and the first is left out, so that slips and settling cost neither receiver.
_FRAME, _MOST_LAG = 500, 40


@dataclass(frozen=True)
class Settings:
    ebn0_db: float
    receiver: Literal["coherent", "stock"] = "coherent"
    bt: float = 0.5
    mod_index: float = 0.5
    samples_per_symbol: int = 4
    carrier_offset: float = 0.02  # In symbol rates.
    clock_ppm: float = 50
    cutoff: float = 0.55  # Of the stock demodulator's channel filter, in symbol rates.
    gain_mu: float = 0.175  # Of its timing loop.
    frames: int = 100

    def __post_init__(self) -> None:
        if not (
            1 <= self.frames <= 10_000 and 2 <= self.samples_per_symbol <= 64 and abs(self.ebn0_db) <= 100
        ):
            raise ValueError("frames must be 1 to 10,000, samples_per_symbol 2 to 64, ebn0_db within 100 dB")


def _stock(samples: np.ndarray, settings: Settings) -> np.ndarray:
    sps, graph, sink = settings.samples_per_symbol, gr.top_block(), blocks.vector_sink_b()
    channel_filter = fir_filter_ccf(1, firdes.low_pass(1, sps, settings.cutoff, 0.4))
    demodulator = digital.gfsk_demod(sps, np.pi * settings.mod_index / sps, settings.gain_mu)
    graph.connect(blocks.vector_source_c(samples), channel_filter, demodulator, sink)
    graph.run()
    return np.array(sink.data())


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    rng, sps = batch.rng(), settings.samples_per_symbol
    bits = rng.integers(0, 2, (settings.frames + 2) * _FRAME, np.uint8)
    spacing, delay, phase = (
        sps * (1 + 1e-6 * settings.clock_ppm),
        rng.uniform(0, sps),
        rng.uniform(0, 2 * np.pi),
    )
    samples = modulate(bits, settings.bt, settings.mod_index, spacing, delay, phase, settings.carrier_offset)
    deviation = np.float32(np.sqrt(sps / 2 / 10 ** (settings.ebn0_db / 10)))
    samples += deviation * rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)
    if settings.receiver == "stock":
        heard = _stock(samples, settings)
    else:
        heard = demodulate_gfsk(samples, sps, bt=settings.bt, mod_index=settings.mod_index) > 0
    heard = np.pad(heard, (0, max(len(bits) - len(heard), 0)))
    lags = range(-_MOST_LAG, _MOST_LAG)
    wrong = np.array([heard[_FRAME + lag : len(bits) - _FRAME + lag] != bits[_FRAME:-_FRAME] for lag in lags])
    wrong = wrong.reshape(len(lags), settings.frames, _FRAME)
    return {"ber": frame_rate(wrong[wrong.sum(axis=2).argmin(axis=0), np.arange(settings.frames)])}
