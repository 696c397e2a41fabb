# SPDX-License-Identifier: GPL-3.0-or-later
"""The Bluetooth network's cost under an interferer that never pauses, and how much comes through live."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import ble
from gnuradio.deeptrellis.ble.scene.air import white_noise
from gnuradio.deeptrellis.sim.kinds.ble_network import CHANNEL, interferer, retrained

from .measure import Row, cpu_seconds

_RATE, _SECONDS, _PACKETS_A_SECOND = 4e6, 3, 50
_PACKETS = _SECONDS * _PACKETS_A_SECOND
_LEARNING_SECONDS = 60


def scene(kind: str, level_db: float, phy: str | None = "1M", snr_db: float = 22) -> np.ndarray:
    """Packets of 37 bytes, or none, under an interferer that is `level_db` stronger."""
    rng, count = np.random.default_rng(1), int(_RATE * _SECONDS)
    samples = np.resize(interferer(kind, 1 << 19, rng), count) * np.float32(10 ** (level_db / 20))
    samples += white_noise(count, 4 / 10 ** (snr_db / 10), rng)
    for start in range(10_000, count if phy else 0, count // _PACKETS):
        faults, at = ble.test_transmitter("typical", rng), start + rng.integers(30_000)
        wave = ble.transmit(
            b"\x02\x25" + rng.bytes(37), phy or "", _RATE, channel=CHANNEL, impairments=faults
        )
        samples[at : at + len(wave)] += wave
    return samples


def _cost_row(name: str, samples: np.ndarray) -> Row:
    ours, formulas = (
        cpu_seconds(partial(ble.receive, samples, _RATE, channel=CHANNEL, detector=each), 2) / _SECONDS
        for each in ("auto", "formula")
    )
    return Row(name, "cores", ours, "the formulas alone", formulas)


def _received(samples: np.ndarray, live: bool, model: str | None) -> int:
    graph, receiver = gr.top_block(), dt.ble_receiver(_RATE, channel=CHANNEL, live=live, model=model)
    pace = [blocks.throttle(gr.sizeof_gr_complex, _RATE)] if live else []
    graph.connect(blocks.vector_source_c(samples), *pace, receiver)
    began = time.monotonic()
    graph.run()
    if live and time.monotonic() - began > 1.1 * _SECONDS:
        print("  (the live receiver fell behind)")
    return int(receiver.stats()["ok"])


def live_row(name: str, samples: np.ndarray, model: str | None = None) -> Row:
    live, from_file = (_received(samples, each, model) for each in (True, False))
    return Row(f"Live, {name}", "packets", live, "from a file", from_file)


def sidecar_row(name: str, samples: np.ndarray) -> Row:
    """The packets of one pass through the scene, after a minute of it."""
    graph, receiver = gr.top_block(), dt.ble_receiver(_RATE, channel=CHANNEL, live=True, sidecar="own")
    graph.connect(
        blocks.vector_source_c(samples, repeat=True), blocks.throttle(gr.sizeof_gr_complex, _RATE), receiver
    )
    graph.start()
    time.sleep(_LEARNING_SECONDS)
    before = receiver.stats()["ok"]
    time.sleep(_SECONDS)
    count = receiver.stats()["ok"] - before
    graph.stop()
    graph.wait()
    return Row(f"Live with the sidecar, after a minute, {name}", "packets", count, "sent", _PACKETS)


def rows() -> Iterator[Row]:
    qpsk, name = scene("qpsk", 3), "1M under QPSK 3 dB stronger"
    gfsk = scene("gfsk", 6)
    yield _cost_row("QPSK that hides no packet", scene("qpsk", 3, None))
    yield _cost_row("GFSK that hides 50 packets a second", gfsk)
    yield live_row("1M under GFSK 6 dB stronger", gfsk)
    yield live_row("S2 under GFSK 2 dB stronger", scene("gfsk", 2, "S2", 8))
    if find_spec("torch"):
        with tempfile.TemporaryDirectory() as folder:
            (model := Path(folder, "site.onnx")).write_bytes(retrained("ble", "qpsk", _LEARNING_SECONDS, 0))
            yield live_row(f"retrained, {name}", qpsk, str(model))
        yield sidecar_row(name, qpsk)
