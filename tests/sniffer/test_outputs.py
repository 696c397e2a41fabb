# SPDX-License-Identifier: GPL-3.0-or-later
"""Outputs that are continued, rotated, truncated, or piped to a reader that leaves."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import sigmf
from ble_air import json_lines, tshark
from gnuradio.deeptrellis.io.recording_writer import SigmfWriter
from gnuradio.deeptrellis.io.rotation import RecordingSeries, Rotation
from gnuradio.deeptrellis.io.samples import FORMATS, Piece
from gnuradio.deeptrellis.sniffer.monitor import Monitor

COMMAND = str(Path(sys.executable).with_name("deeptrellis"))
BOTH = ("a.sigmf", "--detector=formula", "--jsonl=a.jsonl", "--pcap=a.pcap")


@pytest.fixture
def packets(run):
    run("ble-tx", "a.sigmf", "--phy=1M", "--count=30", "--snr=25", "--gap=0.01", "--format=cs8")
    return 30


@pytest.mark.parametrize(("cut", "zeros"), [(0, 0), (1, 0), (20, 0), (0, 100)])
def test_append_continues_after_the_last_whole_record(run, packets, cut, zeros):
    run("ble-rx", *BOTH, "--append")
    for path in map(Path, ("a.jsonl", "a.pcap")):
        path.write_bytes(path.read_bytes()[: -cut or None] + bytes(zeros))
    run("ble-rx", *BOTH, "--append")
    assert len(json_lines(Path("a.jsonl"))) == 2 * packets - (cut > 1)
    assert len(tshark("a.pcap", "frame.number")) == 2 * packets - (cut > 0)


@pytest.mark.parametrize("flag", ["--jsonl", "--pcap"])
def test_append_leaves_a_file_of_another_kind_alone(run, packets, flag):
    Path("notes").write_text("precious words, and more of them than a header has")
    assert "cannot be continued" in run("ble-rx", "a.sigmf", flag, "notes", "--append", status=2).err
    assert Path("notes").read_text() == "precious words, and more of them than a header has"


@pytest.mark.parametrize("limit", ["1kB", "0.1s"])
def test_rotation_keeps_every_packet_once_and_in_order(run, packets, limit):
    for _ in range(2):
        run("ble-rx", *BOTH, "--rotate", limit)
    listings, captures = sorted(Path().glob("a*.jsonl")), sorted(Path().glob("a*.pcap"))
    times = [packet["time"] for path in listings for packet in json_lines(path)]
    assert times == 2 * sorted(times[:packets]) and len(captures) >= 4
    assert all(path.stat().st_size <= 1000 for path in listings + captures) or limit == "0.1s"
    assert len(captures) == 8 or limit == "1kB"
    Path("all.pcap").write_bytes(
        b"".join(path.read_bytes()[24 * bool(n) :] for n, path in enumerate(captures))
    )
    assert [float(row[0]) for row in tshark("all.pcap", "frame.time_epoch")] == pytest.approx(times, abs=1e-6)


def test_a_recording_is_rotated_and_begins_again_when_truncated(tmp_path):
    writer = partial(SigmfWriter, sample_format=FORMATS["cs8"], samp_rate=1e3, freq=1e9, about="")
    series = RecordingSeries(
        str(tmp_path / "a.sigmf-meta"), writer, keep_earlier=True, rotation=Rotation(4000)
    )
    series.unix_time = 1.7e9
    with closing(series):
        for index in range(6):
            series.write(Piece(bytes([index] * 2000), 13.0 if index == 3 else None))
            if index:  # Packets are decoded some time after their samples were written.
                series.annotate({"sample": 1000 * index - 10, "duration": 1e-3, "phy": "1M"}, 1e9)
            if index == 4:
                os.truncate(tmp_path / "a.sigmf-data", 0)
    parts = [sigmf.fromfile(path) for path in sorted(tmp_path.glob("*.sigmf-meta"))]
    assert [[capture["core:datetime"][17:19] for capture in part.get_captures()] for part in parts] == [
        ["20"],
        ["22", "33"],
        ["35"],
    ]
    assert [[note["core:sample_start"] for note in part.get_annotations()] for part in parts] == [
        [990, 1990],
        [990, 1990],
        [],
    ]
    assert (tmp_path / "a.sigmf-data").read_bytes() == bytes([5] * 2000)


def test_a_reader_that_leaves_and_a_closed_output_cost_the_files_nothing(packets):
    reader, writer = os.pipe()
    os.close(reader)
    for options in ({"stdout": writer}, {"preexec_fn": partial(os.close, 1)}):
        result = subprocess.run([COMMAND, "ble-rx", *BOTH], stderr=subprocess.PIPE, text=True, **options)
        assert result.returncode == 0 and f"{packets} packets" in result.stderr
        assert len(json_lines(Path("a.jsonl"))) == packets
    os.close(writer)


def test_ctrl_c_behind_a_paused_reader_ends_in_good_order(packets):
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with pytest.raises(BlockingIOError):
        while True:
            os.write(writer, bytes(4096))
    os.set_blocking(writer, True)
    with subprocess.Popen(
        [COMMAND, "ble-rx", *BOTH], stdout=writer, stderr=subprocess.PIPE, text=True
    ) as process:
        while not (os.path.exists("a.jsonl") and os.path.getsize("a.jsonl")):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        notes = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "CRC failures in" in notes and "memory" not in notes
    os.close(reader)
    os.close(writer)


def test_a_full_disk_still_gives_the_summary(run, packets):
    notes = run("ble-rx", "a.sigmf", "--jsonl=/dev/full", status=1).err
    assert "CRC failures in" in notes and "/dev/full: No space left" in notes.splitlines()[-1]


def test_a_level_may_have_its_unit(receive, packets):
    assert len(receive("a.sigmf", "--min-level", "-30dB")[0]) == packets


def test_advice_that_is_not_shown_is_not_sought(run, monkeypatch):
    monkeypatch.setattr(
        "gnuradio.deeptrellis.sniffer.summary.diagnose", lambda *_: "sought " + str(sought.append(1))
    )
    sought = []
    np.ones(9000, np.complex64).tofile("a.cf32")
    for quiet in ("-qq", "-q"):
        run("ble-rx", "a.cf32", "--samp-rate=4M", "--channel=37", quiet)
        assert len(sought) == (quiet == "-q")


@pytest.mark.parametrize(
    ("name", "scale", "steps", "limit", "is_clipping"),
    [
        ("cf32", 1 / 128, 0.4, 128, False),
        ("cf32", 1 / 128, 80, 128, True),
        ("cs8", 1, 0.4, 128, False),
        ("cs16", 256, 0.4, 128, False),
        ("cs16", 1, 300, 2048, False),
        ("cs16", 1, 1280, 2048, True),
    ],
)
def test_levels_are_judged_in_the_converters_steps(name, scale, steps, limit, is_clipping):
    parts = np.rint(np.random.default_rng(0).normal(0, steps, 1 << 19)).clip(-limit, limit - 1)
    monitor = Monitor(FORMATS[name], 4e6, keep=False)
    for piece in np.split((parts * scale).astype(FORMATS[name].component), 8):
        monitor.watch(piece.tobytes())
    assert monitor.clipped == pytest.approx(0.21 * is_clipping, abs=0.02)
    assert monitor.noise_steps == pytest.approx(steps, rel=0.25)
