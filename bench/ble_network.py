# SPDX-License-Identifier: GPL-3.0-or-later
"""The Bluetooth network's cost under a continuous interferer, and how much comes through live."""

import time
from collections.abc import Iterator

import numpy as np
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import ble
from gnuradio.deeptrellis._ble_receiver import hidden_attempts, stretch_kind
from gnuradio.deeptrellis.ble.network.model import SymbolModel, open_model
from gnuradio.deeptrellis.ble.network.stage import watching_air
from gnuradio.deeptrellis.ble.phy.link_layer import receiver_settings
from gnuradio.deeptrellis.ble.receiver import _bursts_in
from gnuradio.deeptrellis.ble.scene.air import white_noise
from gnuradio.deeptrellis.sim.kinds.ble_network import CHANNEL, Settings, air, interferer

from .measure import Row

_RATE, _SECONDS, _PACKETS_A_SECOND = 4e6, 4, 50


def _cost_rows() -> Iterator[Row]:
    # At its own power an interferer lets a packet be found, and seldom read.
    samples = air(Settings("1M", 14, "gfsk", 0, packets=200), np.random.default_rng(0))[0]
    settings = watching_air(receiver_settings(_RATE, channel=CHANNEL), "auto")
    stretches = [each for each in _bursts_in([samples], settings) if stretch_kind(each) == "collisions"]
    began = time.process_time()
    attempts = [attempt for stretch in stretches for attempt in hidden_attempts(stretch, np.inf)]
    msps = len(samples) / 1e6 / (time.process_time() - began)
    yield Row("Searching collisions for hidden packets", "Msps", msps, "real time", _RATE / 1e6)

    model, failures = open_model("ble"), []
    assert isinstance(model, SymbolModel)
    for attempt in attempts:
        began, steps = time.process_time(), 0
        while not attempt.is_finished:
            model.advance(attempt, ble.DEFAULT_LIST_SIZE)
            steps += 1
        if attempt.phy == "1M" and steps > 1 and attempt.result(True) is None:
            failures.append(time.process_time() - began)
    yield Row(
        "A 1M burst that is read whole and fails", "ms", 1e3 * float(np.mean(failures)), "its air time", 0.376
    )


def _received(samples: np.ndarray, live: bool) -> int:
    graph, receiver = gr.top_block(), dt.ble_receiver(_RATE, channel=CHANNEL, live=live)
    pace = [blocks.throttle(gr.sizeof_gr_complex, _RATE)] if live else []
    graph.connect(blocks.vector_source_c(samples), *pace, receiver)
    began = time.monotonic()
    graph.run()
    if live and time.monotonic() - began > 1.1 * _SECONDS:
        print("  (the live receiver fell behind)")
    return int(receiver.stats()["ok"])


def _live_rows() -> Iterator[Row]:
    rng, count = np.random.default_rng(1), int(_RATE * _SECONDS)
    other = np.resize(interferer("gfsk", 1 << 19, rng), count)
    for phy, snr_db, level_db in (("1M", 22, 6), ("S2", 8, 2)):
        samples = other * np.float32(10 ** (level_db / 20)) + white_noise(count, 4 / 10 ** (snr_db / 10), rng)
        for start in range(10_000, count, int(_RATE / _PACKETS_A_SECOND)):
            faults, at = ble.test_transmitter("typical", rng), start + rng.integers(30_000)
            wave = ble.transmit(b"\x02\x25" + rng.bytes(37), phy, _RATE, channel=CHANNEL, impairments=faults)
            samples[at : at + len(wave)] += wave
        name = f"Live, {phy} under GFSK {level_db} dB stronger"
        yield Row(name, "packets", _received(samples, True), "from a file", _received(samples, False))


def rows() -> Iterator[Row]:
    yield from _cost_rows()
    yield from _live_rows()
