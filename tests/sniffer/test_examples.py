# SPDX-License-Identifier: GPL-3.0-or-later
"""The Bluetooth LE examples, compiled by grcc and run."""

import subprocess
import sys
from pathlib import Path

import pytest
from ble_air import air, named, tshark
from flowgraphs import build_example, compile_example, run_until

# In a process of its own, since a radio's driver must have no network.
RUN_RADIO_EXAMPLE = """
import sys
sys.path[:0] = sys.argv[2:]
from flowgraphs import build_example, run_until
from test_examples import shown
graph = build_example(sys.argv[1], ".")
run_until(graph, lambda: '"ten"' in shown(graph) and '"38"' in shown(graph))
"""


def shown(graph):
    from PyQt5 import QtWidgets

    QtWidgets.QApplication.processEvents()
    return graph.packets.widget().findChild(QtWidgets.QPlainTextEdit).toPlainText()


def test_file_replay(tmp_path):
    compile_example("ble_file_replay", tmp_path)
    command = [sys.executable, "ble_file_replay.py"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    names = [row[0] for row in tshark(tmp_path / "ble.pcap", "btcommon.eir_ad.entry.device_name")]
    assert len(names) == 11 and "Below the noise" in names
    assert all(name in printed for name in names)


def test_loopback(tmp_path):
    graph = build_example("ble_loopback", tmp_path)

    def heard_on_both_phys():
        if " S8 " in shown(graph) and graph.get_phy() == "S8":
            graph.set_snr_db(20)
            graph.set_phy("2M")
        return " 2M " in shown(graph)

    run_until(graph, heard_on_both_phys)
    assert shown(graph).splitlines()[-1].endswith('c0:ff:ee:00:00:01  "loopback"')


@pytest.mark.parametrize("name", ["ble_hackrf", "ble_usrp", "ble_b210"])
def test_radio_examples(no_network, replay_environment, tmp_path, name):
    packets = [(0.001, named("ten"), "S8", 10, 15), (0.002, named("38"), "1M", 38, 25)]
    air(packets, 20e6, 2427e6, duration=0.01)[0].tofile(tmp_path / "air.cf32")
    here = Path(__file__).parent
    command = [*no_network, sys.executable, "-c", RUN_RADIO_EXAMPLE, name, here, here.parent]
    environment = replay_environment | {
        "REPLAY_ARGS": "file=air.cf32,file2=air.cf32,centre=2427e6,clock=1,log=log"
    }
    result = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    made = {
        "ble_hackrf": "bandwidth 15000000",
        "ble_usrp": "num_recv_frames 512",
        "ble_b210": "antenna2 RX2",
    }[name]
    assert made in (tmp_path / "log").read_text()
    assert {("ten",), ("38",)} == set(tshark(tmp_path / "ble.pcap", "btcommon.eir_ad.entry.device_name"))
