# SPDX-License-Identifier: GPL-3.0-or-later
"""Input over a stated limit is refused by name, under a cap on memory far below its size."""

import subprocess
import sys

import pytest
from gnuradio.deeptrellis.io.pilot_files import read_symbols

CHILD = """
import resource
from pathlib import Path

import numpy as np
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import learn, marker, polar, tailbiting
from gnuradio.deeptrellis.io import frames, pilot_files, recording
from gnuradio.deeptrellis.sim.experiment import load_experiment


def huge(name):
    with open(name, "wb") as file:
        file.truncate(8 << 30)
    return name


def holding(name, text):
    Path(name).write_text(text)
    return name


def recording_with_huge_metadata():
    holding("a.sigmf-data", "")
    return recording.open_recording(huge("a.sigmf-meta"))


isi = dt.Trellis.isi([-1, 1], 2)
for name in ("Likelihood", "oltd_costs", "list_viterbi", "viterbi_b"):
    getattr(dt, name)
mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + (256 << 20),) * 2)

assert len(frames.read_frames(holding("small.txt", "0110"))) == 1
for case, cause in CASES:
    try:
        eval(case)
        print(case, "was accepted")
    except Exception as error:
        if not isinstance(error, ValueError) or cause not in str(error).replace(",", ""):
            print(case, repr(error))
"""

CASES = [
    ("dt.Trellis.from_fsm(huge('a.fsm'))", "limit"),
    ("dt.Trellis.from_fsm(holding('b.fsm', '256 99999999 2'))", "262144"),
    ("dt.Trellis.isi([-1, 1], 40)", "limit"),
    ("dt.viterbi_b(isi, 1 << 30, 0, 0)", "K must be"),
    ("dt.list_viterbi(isi, np.zeros((1, 99, 4)), list_size=1 << 30)", "65536"),
    ("marker.Ldpc(huge('a.alist'))", "limit"),
    ("marker.Ldpc(holding('b.alist', '99999999 9999999'))", "65536"),
    ("marker.Code(data_bits=1 << 30, marker='001', period=9)", "1048576"),
    ("frames.read_frames(huge('frames.txt'))", "limit"),
    ("pilot_files.read_symbols(huge('pilots.u8'))", "limit"),
    ("recording_with_huge_metadata()", "limit"),
    ("load_experiment(huge('a.yaml'))", "limit"),
    ("dt.Likelihood(huge('a.onnx'))", "limit"),
    ("learn.fit_likelihood(np.arange(99.0), np.arange(99) % 2, classes=1 << 30)", "4096"),
    ("learn.fit_likelihood(np.broadcast_to(1.0, 1 << 30), np.broadcast_to(1, 1 << 30), 2)", "16777216"),
    ("dt.oltd_costs(isi, [0, 1, 1, 0] * 9, 1 << 30)", "16777216"),
    ("polar.Code(1 << 30, info_bits=8)", "length"),
    ("tailbiting.Decoder(message_bits=1 << 30, method='cva')", "message_bits must be 1 to"),
    ("tailbiting.Decoder(message_bits=13, method='list', list_size=1 << 30)", "65536"),
]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_oversized_input_is_refused_under_a_memory_cap(tmp_path):
    command = [sys.executable, "-c", f"CASES = {CASES!r}{CHILD}"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    for sparse in tmp_path.iterdir():
        sparse.unlink()
    assert (result.returncode, result.stdout) == (0, ""), result.stdout + result.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_symbols_as_text_need_no_telling_extension(tmp_path, encoding):
    path = tmp_path / "symboles émis.DAT"
    path.write_bytes("0\r\n1\r\n3\r\n".encode(encoding))
    assert read_symbols(str(path)).tolist() == [0, 1, 3]


def test_a_missing_symbol_is_not_skipped(tmp_path):
    (tmp_path / "sent.csv").write_text("0\nNaN\n1\n")
    with pytest.raises(ValueError, match="NaN"):
        read_symbols(str(tmp_path / "sent.csv"))
