# SPDX-License-Identifier: GPL-3.0-or-later
"""Whole runs of `deeptrellis ble-rx`, start-up included, beside the stock GFSK demodulator alone."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks, digital, gr
from gnuradio.deeptrellis import ble
from gnuradio.deeptrellis._ble import modulate
from gnuradio.deeptrellis.ble.scene import office
from gnuradio.deeptrellis.ble.scene.air import white_noise
from gnuradio.deeptrellis.ble.scene.layout import Burst, Scene, advertisement
from gnuradio.deeptrellis.io.samples import FORMATS
from gnuradio.deeptrellis.sim.kinds.ble_office import score

from .gfsk import block_msps
from .measure import Row

_DATA = Path(__file__).resolve().parents[2] / "shared/data"
_OFFICE_SECONDS, _RECORDED_DB = 4, 35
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
        speed, megabytes, heard = _receive(loop, loops, self.format, self.samp_rate, self.freq)
        if self.snr_db is _STRONG and not 0.995 <= len(heard) / (packets * loops) <= 1:
            raise RuntimeError(f"received {len(heard)} of {packets * loops} packets")
        return speed, megabytes


def _receive(
    loop: bytes, loops: int, sample_format: str, samp_rate: float, freq: float, *flags: str
) -> tuple[float, float, list[dict[str, Any]]]:
    """Msps for each CPU second, the most memory in MB, and the packets."""
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder, f"air.{sample_format}")
        with recording.open("wb") as file:
            for _ in range(loops):
                file.write(loop)
        command = [str(Path(sys.executable).with_name("deeptrellis")), "ble-rx", str(recording), *flags]
        command += [f"--samp-rate={samp_rate}", f"--freq={freq}", f"--jsonl={folder}/out.jsonl"]
        cpu_seconds, megabytes = min(_run(command) for _ in range(2))
        heard = list(map(json.loads, Path(folder, "out.jsonl").read_text().splitlines()))
    return loops * len(loop) / FORMATS[sample_format].sample_bytes / 1e6 / cpu_seconds, megabytes, heard


def _office_rows(stock: float) -> Iterator[Row]:
    scene = office.Office(seed=0)
    bursts = list(scene.bursts(_OFFICE_SECONDS))
    recording = b"".join(map(FORMATS["cs8"].encode, scene.render(bursts, _OFFICE_SECONDS)))
    sent = [burst.truth for burst in bursts if burst.is_packet]
    for name, flags, counted in (
        ("The office", [], ["per", "coded"]),
        ("The office, --find-links", ["--find-links"], ["per", "coded", "links"]),
    ):
        speed, _, heard = _receive(recording, 1, "cs8", office.SAMP_RATE, office.FREQ, *flags)
        yield Row(name, "Msps", speed, "gfsk_demod", stock)
        tallies = score(sent, heard)
        count, lost = (sum(getattr(tallies[key], part) for key in counted) for part in ("count", "total"))
        yield Row("  what it received", "packets", count - lost, "sent", count)


def _antenna_rows() -> Iterator[Row]:
    """The office through two antennas, beside the first of them alone."""
    samples, _ = office.office(_OFFICE_SECONDS / 2, antennas=2)
    tuning = ("cs8", office.SAMP_RATE, office.FREQ)
    one, _, heard_by_one = _receive(FORMATS["cs8"].encode(samples[0]), 2, *tuning)
    two, _, heard = _receive(FORMATS["cs8"].encode(samples.T), 2, *tuning, "--antennas=2")
    yield Row(
        "The office, two antennas",
        "cores",
        2 * office.SAMP_RATE / 1e6 / two,
        "one",
        office.SAMP_RATE / 1e6 / one,
    )
    yield Row("  what they received", "packets", len(heard), "one", len(heard_by_one))


def _recorded_rows(stock: float) -> Iterator[Row]:
    """Other people's signals that fill the band and never pause, over white noise."""
    for name, path, sample_format in (
        ("Wi-Fi", "band/wifi_20M.cs16", "cs16"),
        ("LTE", "lte/f1860.cu8", "cu8"),
    ):
        if not (_DATA / path).exists():
            print(f"  Recorded {name} is left out, as there is no {_DATA / path}")
            continue
        # The LTE was recorded at 1.92 Msps. Played faster, it is as wide as a cell of 20 MHz.
        recorded = np.resize(FORMATS[sample_format].decode((_DATA / path).read_bytes()), 5_000_000)
        noise = white_noise(len(recorded), 10 ** (-_RECORDED_DB / 10), np.random.default_rng(0))
        loop = FORMATS["cs16"].encode(0.2 * (recorded / recorded.std() + noise))
        # A file without packets is then tried under other settings, which -qq leaves out.
        for row, flags in (
            (f"Recorded {name}, {_RECORDED_DB} dB over the noise", []),
            ("  with -qq", ["-qq"]),
        ):
            speed, _, heard = _receive(loop, 16, "cs16", office.SAMP_RATE, office.FREQ, *flags)
            if heard:
                raise RuntimeError(f"received {len(heard)} packets from {name}")
            yield Row(row, "Msps", speed, "gfsk_demod", stock)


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
    yield from _office_rows(stock)
    yield from _antenna_rows()
    yield from _recorded_rows(stock)

    one = Air(4e6, 2402e6, "cf32", 0.05, _STRONG)
    (_, short_memory), (speed, memory) = one.receive(2), one.receive(20)
    yield Row("One channel, 4 Msps, 5 % in use", "Msps", speed, peer, stock)
    yield Row("Memory for 20 s of that", "MB", memory, "2 s", short_memory)
    for phy, snr_db in _FAILING.items():
        failing = one._replace(share=1, snr_db={phy: snr_db})
        yield Row(f"One channel full of failing {phy}", "Msps", failing.receive(6)[0], "real time", 4)

    nine = Air(20e6, 2426e6, "cs8", 0.05, _STRONG)
    yield Row("9 channels in white noise, 5 % in use", "Msps", nine.receive(10)[0], peer, stock)
    yield Row("9 channels, 30 % in use", "Msps", nine._replace(share=0.3).receive(4)[0], "real time", 20)
    yield Row(
        "40 channels, 80 Msps, 5 % in use",
        "Msps",
        Air(80e6, 2441e6, "cs8", 0.05, _STRONG).receive(2)[0],
        "real time",
        80,
    )
