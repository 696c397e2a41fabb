# SPDX-License-Identifier: GPL-3.0-or-later
"""Whole runs of `deeptrellis ble-rx`, start-up included, beside the stock GFSK demodulator alone."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio import blocks, digital, gr
from gnuradio.deeptrellis import ble
from gnuradio.deeptrellis._ble import modulate
from gnuradio.deeptrellis.ble.scene.layout import Burst, Scene, advertisement
from gnuradio.deeptrellis.io.samples import FORMATS

from .gfsk import block_msps
from .measure import Row

_LOOP_SECONDS, _NOISE_POWER = 0.25, 1e-4
_LEAST_GAP = 150e-6  # Bluetooth's space between packets.
_STRONG = dict.fromkeys(("1M", "2M", "S2", "S8"), 18.0)
# Just too weak: these fail only after every pass and the whole list.
_FAILING = {"1M": 4.0, "2M": 7.0, "S2": -1.5, "S8": -5.5}


class Air(NamedTuple):
    samp_rate: float
    freq: float
    format: str
    share: float
    snr_db: dict[str, float]

    def loop(self) -> tuple[bytes, int]:
        """Packets with 37-byte payloads on every channel, of each PHY in turn, and their count."""
        rng = np.random.default_rng(0)
        scene = Scene(self.samp_rate, self.freq, rng, _NOISE_POWER)
        bursts: list[Burst] = []
        for channel in ble.channels_in_band(self.samp_rate, freq=self.freq):
            start = rng.uniform(1e-3, 4e-3)
            while start < _LOOP_SECONDS - 5e-3:
                phy = list(self.snr_db)[len(bursts) % len(self.snr_db)]
                pdu, power = advertisement(rng.bytes(6), rng.bytes(31)), 10 ** (self.snr_db[phy] / 10)
                bursts.append(scene.burst(start, pdu, phy, channel, _NOISE_POWER * power, "typical"))
                duration = bursts[-1].truth["duration"]
                start += max(duration / self.share, duration + _LEAST_GAP)
        bursts.sort(key=lambda burst: burst.truth["sample"])
        pieces = scene.render(bursts, _LOOP_SECONDS)
        return b"".join(bytes(FORMATS[self.format].encode(piece)) for piece in pieces), len(bursts)

    def receive(self, seconds: float) -> tuple[float, float]:
        """Msps for each CPU second, and the most memory in MB."""
        (loop, packets), loops = self.loop(), round(seconds / _LOOP_SECONDS)
        with tempfile.TemporaryDirectory() as folder:
            recording = Path(folder, f"air.{self.format}")
            with recording.open("wb") as file:
                for _ in range(loops):
                    file.write(loop)
            command = [str(Path(sys.executable).with_name("deeptrellis")), "ble-rx", str(recording)]
            command += [f"--samp-rate={self.samp_rate}", f"--freq={self.freq}", f"--jsonl={folder}/out.jsonl"]
            cpu_seconds, megabytes = min(_run(command) for _ in range(2))
            received = Path(folder, "out.jsonl").read_bytes().count(b"\n")
        if self.snr_db is _STRONG and not 0.995 <= received / (packets * loops) <= 1:
            raise RuntimeError(f"received {received} of {packets * loops} packets")
        return self.samp_rate * seconds / 1e6 / cpu_seconds, megabytes


def _run(command: list[str]) -> tuple[float, float]:
    """CPU seconds and peak MB. Memory is read while the child runs: its rusage would count ours too."""
    before, peak = sum(os.times()[2:4]), 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        while child.poll() is None:
            found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{child.pid}/status").read_text())
            peak = int(found[1]) if found else peak
            time.sleep(0.05)
    if child.returncode:
        raise RuntimeError(f"failed: {' '.join(command)}")
    return sum(os.times()[2:4]) - before, peak / 1e3


def _stock_msps() -> float:
    rng, count = np.random.default_rng(0), 12_000_000
    sent = rng.integers(0, 2, 40_000, np.uint8)
    samples = modulate(sent, 0.5, 0.5, 4)
    samples += 0.1 * rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)

    graph, sink = gr.top_block(), blocks.vector_sink_b()
    graph.connect(blocks.vector_source_c(samples), digital.gfsk_demod(4), sink)
    graph.run()
    if sent[30_000:30_200].tobytes() not in bytes(sink.data()):
        raise RuntimeError("the stock demodulator does not read its input")

    return max(block_msps(lambda: digital.gfsk_demod(4), samples, count) for _ in range(3))


def rows() -> Iterator[Row]:
    # Two threads that share a physical core would each be charged for the time that the other takes.
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield from _rows_on_one_core()
    finally:
        os.sched_setaffinity(0, cores)


def _rows_on_one_core() -> Iterator[Row]:
    stock, peer = _stock_msps(), "gfsk_demod"

    one = Air(4e6, 2402e6, "cf32", 0.05, _STRONG)
    (_, short_memory), (speed, memory) = one.receive(2), one.receive(20)
    yield Row("One channel, 4 Msps, 5 % in use", "Msps", speed, peer, stock)
    yield Row("Memory for 20 s of that", "MB", memory, "2 s", short_memory)
    for phy, snr_db in _FAILING.items():
        failing = one._replace(share=1, snr_db={phy: snr_db})
        yield Row(f"One channel full of failing {phy}", "Msps", failing.receive(6)[0], "real time", 4)

    nine = Air(20e6, 2426e6, "cs8", 0.05, _STRONG)
    yield Row("9 channels, 20 Msps, 5 % in use", "Msps", nine.receive(10)[0], peer, stock)
    yield Row("9 channels, 30 % in use", "Msps", nine._replace(share=0.3).receive(4)[0], "real time", 20)
    yield Row(
        "40 channels, 80 Msps, 5 % in use",
        "Msps",
        Air(80e6, 2441e6, "cs8", 0.05, _STRONG).receive(2)[0],
        "real time",
        80,
    )
