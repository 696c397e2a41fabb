# SPDX-License-Identifier: GPL-3.0-or-later
"""ble-rx and ble-tx on recordings, as a user runs them."""

import gc
import json
import os
import pty
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import onnx
import pytest
from ble_air import (
    ADDRESS,
    air,
    connect_request,
    essence,
    extended,
    json_lines,
    named,
    pdu_of,
    real_remote_id_packets,
    three_packets,
    tshark,
)
from gnuradio.deeptrellis import ble
from gnuradio.deeptrellis.ble.scene.layout import name_field
from gnuradio.deeptrellis.io.model_file import read_model, shipped_models
from gnuradio.deeptrellis.io.output import RecordFile
from gnuradio.deeptrellis.io.recording_writer import SigmfWriter
from gnuradio.deeptrellis.io.samples import FORMATS, Piece
from scipy.io import wavfile

COMMAND = str(Path(sys.executable).with_name("deeptrellis"))
AT_37 = ("--samp-rate", "4e6", "--channel", "37")


def save(name, samples):
    Path(name).write_bytes(FORMATS[name.rpartition(".")[2]].encode(samples))
    return name


@pytest.mark.parametrize(
    "name",
    ["nrf_clean", "nrf_two_channels", "nrf_eight_packets", "test_mode_if1mhz", "one_bit_adv", "btle_tx_adv"],
)
def test_real_recordings(shared_data, receive, name):
    expected = json.loads((shared_data / "captures/expected.json").read_text())[f"{name}.cf32"]
    packets, _ = receive(shared_data / f"captures/{name}.cf32", *expected["flags"].split())
    found = [(packet["pdu"], packet["crc"]) for packet in packets]
    assert found == [(packet["pdu"], packet["crc"]) for packet in expected["packets"]]


def test_real_remote_id_packets_come_back_and_open_in_tshark(shared_data, run, receive):
    real = real_remote_id_packets(shared_data)[::40]
    run("ble-tx", "drone.sigmf", "--channel", 10, "--snr", 3, *(f"--pdu={pdu.hex()}" for _, pdu, _ in real))
    packets, output = receive("drone.sigmf", "--channel", 10, "--pcap", "out.pcap")
    assert [(packet["pdu"], packet["crc"]) for packet in packets] == [
        (pdu.hex(), crc.hex()) for _, pdu, crc in real
    ]
    assert "Remote ID SSEVTFG93700070" in output.out
    assert tshark("out.pcap", "btle.advertising_address") == len(real) * [("e0:7d:ea:eb:2f:1c",)]


@pytest.mark.parametrize("name", ["a.cf32", "a.cs16", "a.cs8", "a.cu8", "a b é.sigmf-data"])
def test_what_ble_tx_lists_ble_rx_finds(run, receive, tmp_path, name):
    run(
        "ble-tx",
        name,
        "--phy=1m,2M,S2,s8",
        "--count=4",
        "--snr=24",
        "--transmitter=dirty",
        "--jsonl=sent.jsonl",
    )
    packets, output = receive(name, *([] if "sigmf" in name else ["--samp-rate=4M", "--channel=37"]))
    sent = json_lines(tmp_path / "sent.jsonl")
    assert essence(packets) == essence(sent) and len(sent) == 4
    assert [packet["sample"] for packet in packets] == pytest.approx(
        [packet["sample"] for packet in sent], abs=4
    )
    assert [packet["snr_db"] for packet in packets] == pytest.approx(4 * [24], abs=3)
    assert output.out.splitlines()[3].split()[1:3] == ["37", "S8"]
    assert output.out.count('ADV_NONCONN_IND  c0:ff:ee:00:00:01  "deeptrellis"') == 4
    assert "4 packets (1 1M, 1 2M, 1 S2, 1 S8)" in output.err


def test_random_payloads_have_the_length_asked_and_are_well_formed(run, receive):
    lengths = [6, 8, 10, 37, 255, 0]
    for length in lengths:
        run("ble-tx", f"{length}.sigmf", "--count=1", "--phy=1M", "--payload-bytes", length)
    packets, _ = receive(*(f"{length}.sigmf" for length in lengths))
    assert [len(packet["pdu"]) // 2 - 2 for packet in packets] == lengths
    receive(*(f"{length}.sigmf" for length in lengths[:-1]), "--pcap=out.pcap")
    assert len(tshark("out.pcap", "frame.number")) == 5


def test_pcap_flags_and_bad_crcs(receive):
    phys = ["1M", "2M", "S2", "S8", "S8"]
    samples, sent = air(
        [(3e-3 * n, named(phy), phy, 37, 25, {"crc": b"bad"} if n == 4 else {}) for n, phy in enumerate(phys)]
    )
    assert essence(receive(save("a.cf32", samples), *AT_37)[0]) == essence(sent[:4])
    packets, output = receive("a.cf32", *AT_37, "--bad-crc", "--pcap", "out.pcap")
    assert [packet["crc_ok"] for packet in packets] == [True] * 4 + [False] and "BAD CRC" in output.out
    rows = tshark(
        "out.pcap", "btle_rf.phy", "btle.coding_indicator", "btle_rf.flags.crc_valid", "frame.time_epoch"
    )
    assert [row[:3] for row in rows] == [
        ("0", "", "1"),
        ("1", "", "1"),
        ("2", "1", "1"),
        ("2", "0", "1"),
        ("2", "0", "0"),
    ]
    assert [float(row[3]) for row in rows] == pytest.approx([packet["time"] for packet in sent], abs=3e-6)


def test_extended_advertising_and_a_connection_across_the_band(receive):
    data, link = name_field("in two parts"), {"access_address": 0x50655A5A, "crc_init": 0xABCDEF}
    samples, sent = air(
        [
            (0.001, extended(aux=(9, 1800, 2)), "S8", 38, 15),
            (0.00281, extended(data[:5], address=ADDRESS, aux=(12, 3000, 1)), "S8", 9, 15),
            (0.00582, extended(data[5:]), "2M", 12, 25),
            (0.007, extended(aux=(30, 1800, 2)), "S8", 38, 15),
            (0.010, connect_request(**link), "1M", 38, 25),
            (0.012, pdu_of(0x01, b""), "1M", 11, 25, link),
            (0.01223, pdu_of(0x07, b"\x12"), "1M", 11, 25, link),
        ],
        10e6,
        2426e6,
    )
    packets, output = receive(save("a.cs16", samples), "--samp-rate=10e6", "--freq=2.426G", "--pcap=out.pcap")
    assert essence(packets) == essence(sent)
    assert packets[2]["name"] == "in two parts"
    assert [packet["sender"] for packet in packets[5:]] == ["central", "peripheral"]
    assert "3 auxiliary pointers: 2 followed, 1 out of the band" in output.err
    assert [row[0] for row in tshark("out.pcap", "btle_rf.pdu_type")] == list("0110023")


def spoil_gain(samples):
    samples[:4012] *= 0.05
    return samples


def spoil_with_nan(samples):
    samples[[100, 8000]] = np.nan, np.inf
    return samples


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (lambda samples: samples * 2e4, ""),
        (lambda samples: samples * 1e-4, ""),
        (lambda samples: samples + 0.5, ""),
        (lambda samples: samples.view(np.float32).clip(-0.05, 0.05).view(np.complex64), "Clipping"),
        (spoil_gain, ""),
        (spoil_with_nan, "2 NaN or infinite samples"),
        (lambda samples: samples[:-4000], ""),
        (lambda samples: np.concatenate([samples, samples[:-6000]]), "1 packet cut off"),
    ],
)
def test_flawed_recordings_give_the_same_packets(receive, change, note):
    samples, sent = three_packets()
    packets, output = receive(save("a.cf32", change(samples)), *AT_37)
    assert essence(packets[:3]) == essence(sent)
    assert note in output.err


def swapped(samples):
    return samples.imag + 1j * samples.real


@pytest.mark.parametrize(
    ("name", "made", "flags", "cure"),
    [
        ("a.cf32", {"change": swapped}, [], "--swap-iq"),
        ("a.cs16", {}, ["--format=cf32"], "--format cs16"),
        ("a.cf32", {}, ["--format=cs8"], "--format cf32"),
        ("a.cu8", {}, ["--format=cs16"], "--format cu8"),
        ("a.cf64", {}, ["--format=cf32"], "--format cf64"),
        ("a.cf32", {"samp_rate": 10e6}, [], "--samp-rate 10e6"),
        ("a.cf32", {"samp_rate": 2.5e6}, [], "--samp-rate 2.5e6"),
        ("a.cf32", {"channel": 12}, [], "--channel 12"),
        ("a.cf32", {"channel": 39, "change": swapped}, [], "--swap-iq --channel 39"),
        ("a.cf32", {"freq": 2401e6}, [], "--freq 2401e6"),
        ("a.cf32", {"whitening": "off"}, [], "--whitening off"),
        ("a.cf32", {"crc_init": 0x12AB34}, [], "--crc-init 12ab34"),
    ],
)
def test_a_run_with_no_packets_names_flags_that_work(receive, name, made, flags, cure):
    made = dict(made)
    change = made.pop("change", np.asarray)
    samples, sent = three_packets(**made)
    packets, output = receive(save(name, change(samples)), *AT_37, *flags)
    assert not packets or (change is swapped and {packet["phy"] for packet in packets} == {"S8"})
    assert f"Packets decode with {cure}." in output.err
    assert packets or all(word in output.err for word in ("level", "clipping", "sync", "CRC failure"))
    packets, _ = receive(name, *AT_37, *flags, *cure.split())
    assert [packet["pdu"] for packet in packets] == [packet["pdu"] for packet in sent]


def test_packets_with_one_wrong_bit_each_are_not_blamed_on_the_crc_start(receive):
    rng, packets = np.random.default_rng(0), []
    for n in range(40):
        pdu = bytearray(named(f"{n:02}"))
        crc = ble.crc(pdu)
        pdu[2 + rng.integers(4)] ^= 1 << rng.integers(8)
        packets.append((5e-4 * (n + 1), bytes(pdu), "1M", 37, 25, {"crc": crc}))
    _, output = receive(save("a.cf32", air(packets)[0]), *AT_37, "--detector=formula", "--list-size=1")
    assert "40 CRC failures" in output.err and "Likely cause" not in output.err


def test_wrong_settings_that_still_give_packets_are_doubted(receive):
    samples, _ = three_packets()
    assert "may be cu8" in receive(save("a.cu8", samples), *AT_37, "--format=cs8")[1].err
    assert "--samp-rate 4e6" in receive("a.cu8", "--channel=37", "--samp-rate=8e6")[1].err


@pytest.mark.parametrize("wrong", ["cf32", "cs16"])
def test_of_formats_that_decode_something_the_best_is_named(run, wrong):
    run("ble-tx", "a.cs8", "--samp-rate=20M", "--freq=2426M", "--snr=25", "--phy=1M,S2")
    output = run("ble-rx", "a.cs8", "--samp-rate=20M", "--freq=2426M", "--format", wrong)
    assert "decode with --format cs8." in output.err


def test_a_diagnosis_is_made_from_one_packet_late_in_the_file(receive):
    samples, _ = air([(0.3, named("late"), "1M", 37, 25)], duration=0.4)
    assert "--swap-iq." in receive(save("a.cs8", swapped(samples)), *AT_37)[1].err


@pytest.mark.parametrize(
    ("samples", "words"),
    [
        (np.zeros(0), "empty"),
        (np.zeros(9000), "all zero"),
        (air([], duration=0.003)[0], "try another format"),
    ],
)
def test_a_recording_without_packets_gets_no_false_diagnosis(receive, samples, words):
    packets, output = receive(save("a.cf32", samples), *AT_37)
    assert not packets and words in output.err and "Likely cause" not in output.err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "no input"),
        ("missing.cf32 --samp-rate 4e6 --channel 37", "missing.cf32: No such file"),
        (". --samp-rate 4e6 --channel 37", "directory"),
        ("a.cf32 --channel 37", "--samp-rate"),
        ("a.cf32 --samp-rate 4e6", "--channel"),
        ("a.cf32 --samp-rate 4 --channel 37", "4e6"),
        ("a.cf32 --samp-rate nan --channel 37", "not a frequency"),
        ("a.cf32 --samp-rate 200e6 --channel 37", "122.88"),
        ("a.cf32 --samp-rate 4e6 --channel 40", "0 to 39"),
        ("a.cf32 --samp-rate 4e6 --channel 37 --freq 2426e6", "outside the band"),
        ("a.cf32 --samp-rate 4e6 --channel 37 --access-address 18e89bed6", "8 digits"),
        ("a.cf32 --samp-rate 4e6 --channel 37 --list-size 0", "list"),
        ("a.cf32 --samp-rate 4e6 --channel 37 --gain 3", "needs --radio"),
        ("a.cf32 --samp-rate 4e6 --channel 37 --pcap ./a.cf32", "overwrite an input"),
        ("b.sigmf-meta --pcap b.sigmf-data", "overwrite an input"),
        ("a.cf32 --samp-rate 4e6 --channel 37 --pcap no/x.pcap", "does not exist"),
    ],
)
def test_a_wrong_call_exits_2_with_one_line_and_harms_nothing(run, words, cause):
    for name in ("a.cf32", "old.jsonl", "b.sigmf-meta", "b.sigmf-data"):
        Path(name).write_text("precious")
    output = run("ble-rx", *words.split(), "--jsonl=old.jsonl", status=2)
    assert cause in output.err and len(output.err.splitlines()) == 1
    assert {path.read_text() for path in Path().iterdir()} == {"precious"}


@pytest.mark.parametrize(
    "words", ["--pdu 0005aa", "--name " + 30 * "x", "--freq 2.5G", "--phy coded", "--samp-rate 5e5"]
)
def test_ble_tx_refuses_before_it_writes(run, words):
    assert len(run("ble-tx", "a.cf32", *words.split(), status=2).err.splitlines()) == 1
    assert not list(Path().iterdir())


def test_an_output_that_another_run_is_writing_is_refused(run):
    Path("old.jsonl").write_text("precious")
    with closing(RecordFile("busy.pcap")) as theirs:
        theirs.write(b"theirs")
        words = [save("a.cf32", three_packets()[0]), *AT_37, "--jsonl=old.jsonl", "--pcap=busy.pcap"]
        assert "another run is writing busy.pcap" in run("ble-rx", *words, status=2).err
        with pytest.raises(ValueError, match="another run"):
            RecordFile("busy.pcap")
    assert (Path("old.jsonl").read_text(), Path("busy.pcap").read_text()) == ("precious", "theirs")
    run("ble-rx", *words)


CASES = Path(__file__).with_name("cases") / "files"
EXPECTED = json.loads((CASES / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED["flags"])
def test_other_recorders_files(receive, name):
    packets, output = receive(CASES / name, *EXPECTED["flags"][name].split())
    assert [packet["pdu"] for packet in packets] == EXPECTED["pdus"]
    assert {packet["channel"] for packet in packets} == {38}
    assert packets[-1]["time"] < EXPECTED["seconds_at_most"]
    assert ("Assuming a centre of 2426 MHz" in output.err) == ("2426000000" in name)
    assert ("Assuming 4 Msps" in output.err) == name.startswith("gqrx")
    assert "trailing" not in output.err


def test_a_centre_in_a_name_does_not_overrule_the_channel(receive):
    samples, sent = three_packets()
    packets, output = receive(save("baseband_400000000Hz_12-00-00.cf32", samples), *AT_37)
    assert essence(packets) == essence(sent) and "too far off" in output.err


def test_a_full_disk_is_a_failure(run):
    output = run("ble-rx", save("a.cf32", three_packets()[0]), *AT_37, "--jsonl=/dev/full", status=1)
    assert "/dev/full: No space left" in output.err


def test_one_bad_file_does_not_stop_the_rest(run, receive):
    for name in ("a.sigmf", "b.sigmf"):
        run("ble-tx", name, "--count=2", "--name", name)
    packets, output = receive("a.sigmf", "gone.sigmf", "b.sigmf", status=2)
    assert [(packet["file"], packet["name"]) for packet in packets] == 2 * [("a.sigmf",) * 2] + 2 * [
        ("b.sigmf",) * 2
    ]
    assert "gone.sigmf: No such file" in output.err and "2 of 3" in output.err

    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        spread, output = receive(
            "a.sigmf", "gone.sigmf", "b.sigmf", "--scheduler", cluster.scheduler_address, status=2
        )
    assert spread == packets and "gone.sigmf: No such file" in output.err


def test_wav_through_a_pipe_with_json_on_standard_output(deeptrellis, tmp_path):
    samples, sent = three_packets()
    wavfile.write(tmp_path / "a.wav", 4_000_000, samples.view(np.float32).reshape(-1, 2))
    result = deeptrellis(
        "ble-rx", "-", "--channel=37", "--jsonl=-", input=(tmp_path / "a.wav").read_bytes(), text=False
    )
    assert essence(map(json.loads, result.stdout.splitlines())) == essence(sent)


def test_packets_are_written_as_they_arrive_and_ctrl_c_leaves_valid_outputs(tmp_path):
    samples, sent = air([(0.001, named("early"), "S2", 37, 20)], duration=0.3)
    listing, (terminal, their_end) = tmp_path / "out.jsonl", pty.openpty()
    command = [COMMAND, "ble-rx", "-", *AT_37, "--jsonl", listing, "--pcap", tmp_path / "out.pcap"]
    streams = {"stdin": subprocess.PIPE, "stdout": their_end, "stderr": their_end}
    with subprocess.Popen(command, env=os.environ | {"TERM": "xterm"}, **streams) as process:
        process.stdin.write(samples.tobytes())
        process.stdin.flush()
        shown = b""
        while b"early" not in shown or b"real time" not in shown:
            shown += os.read(terminal, 4096)
        assert essence(json_lines(listing)) == essence(sent)
        process.send_signal(signal.SIGINT)
        while b"1 packet (1 S2)" not in shown:
            shown += os.read(terminal, 4096)
        assert process.wait(60) == 130
    assert b"Traceback" not in shown
    assert tshark(tmp_path / "out.pcap", "btcommon.eir_ad.entry.device_name") == [("early",)]


def test_a_run_with_little_memory_works_or_fails_with_one_line(tmp_path):
    def limited():
        resource.setrlimit(resource.RLIMIT_AS, (600_000 << 10, 600_000 << 10))

    words = [COMMAND, "ble-rx", save(str(tmp_path / "a.cf32"), three_packets()[0]), *AT_37]
    result = subprocess.run(words, preexec_fn=limited, capture_output=True, text=True, timeout=120)
    assert (result.returncode, len(result.stdout.splitlines())) in [(0, 3), (1, 0)]
    assert "Traceback" not in result.stderr


STUCK = """
import sys, threading
from gnuradio.deeptrellis import cli
from gnuradio.deeptrellis.blocks.piece_source import piece_source
from gnuradio.deeptrellis.sniffer import runner

def work(*_):
    print("stuck", flush=True)
    threading.Event().wait()

piece_source.work, runner._STUCK_TICKS_AFTER_STOP = work, 5
sys.exit(cli.main(sys.argv[1:]))
"""


def test_a_flowgraph_that_is_stuck_still_ends_on_sigterm(tmp_path):
    words = [sys.executable, "-c", STUCK, "ble-rx", save(str(tmp_path / "a.cf32"), np.zeros(9)), *AT_37]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "stuck\n"
        process.terminate()
        assert process.wait(60) == 1 and "the receiver is stuck" in process.stderr.read()


def test_the_demo_receives_every_packet_without_pytorch(tmp_path):
    (tmp_path / "torch.py").write_text("raise SystemExit('PyTorch was imported')")
    command = [sys.executable, Path(__file__).parents[2] / "tools/demo.py"]
    result = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    packets = json_lines(tmp_path / "demo/demo.jsonl")
    assert {packet["phy"] for packet in packets} == {"1M", "2M", "S2", "S8"}
    assert min(packet["snr_db"] for packet in packets) < 0
    assert len(tshark(tmp_path / "demo/demo.pcap", "frame.number")) == 11


def test_a_recordings_second_antenna_is_used_unless_one_is_asked_for(receive):
    samples, sent = three_packets()
    silence = air([], duration=len(samples) / 4e6 + 1e-3)[0][: len(samples)]
    with closing(SigmfWriter("a.sigmf-meta", FORMATS["cs16"], 4e6, 2402e6, "", antennas=2)) as writer:
        writer.write(Piece(FORMATS["cs16"].encode(np.stack([silence, samples], 1))))
    for words in (["a.sigmf-meta"], [shutil.copy("a.sigmf-data", "a.cs16"), *AT_37, "--antennas=2"]):
        assert essence(receive(*words)[0]) == essence(sent)
    assert not receive("a.sigmf-meta", "--antennas=1", "-qq")[0]


@pytest.mark.skipif(not os.path.exists("/proc/self/maps"), reason="this system does not list mappings")
def test_finished_files_leave_no_buffers_behind(run):
    def buffers_after(count):
        run("ble-rx", *[save("a.cs8", np.zeros(999))] * count, *AT_37, "-qq", "--detector=formula")
        gc.collect()
        return sum(line.split()[1].endswith("s") for line in Path("/proc/self/maps").read_text().splitlines())

    assert buffers_after(1) >= buffers_after(5)


def test_an_output_may_not_replace_a_models_outside_weights(run):
    onnx.save(
        onnx.load_from_string(read_model(shipped_models()[0]).data),
        "m.onnx",
        save_as_external_data=True,
        location="m.onnx.data",
        size_threshold=0,
    )
    assert (
        "overwrite an input" in run("ble-rx", "a.cf32", "--model=m.onnx", "--pcap=m.onnx.data", status=2).err
    )
