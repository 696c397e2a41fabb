# SPDX-License-Identifier: GPL-3.0-or-later
"""The Bluetooth LE receiver with two antennas."""

import numpy as np
import pytest
from ble_air import connect_request, json_lines, named
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import ble, pdu
from gnuradio.deeptrellis.ble.scene import office
from gnuradio.deeptrellis.ble.scene.air import Tone, white_noise
from gnuradio.deeptrellis.ble.scene.antennas import INDOOR_DELAY_SPREAD, Paths
from gnuradio.deeptrellis.ble.scene.layout import Scene
from gnuradio.deeptrellis.cli import main
from gnuradio.deeptrellis.io.samples import FORMATS
from gnuradio.deeptrellis.sim.kinds.ble_antennas import CHANNEL, Settings, air, run_batch
from gnuradio.deeptrellis.sim.kinds.ble_office import score
from gnuradio.deeptrellis.sim.tally import Batch
from scipy import signal


def losses(phy, snr_db, packets, **more):
    tallies = run_batch(Settings(phy, snr_db, "formula", packets=packets, **more), Batch(1, 0))
    assert tallies["wrong"].total == 0
    return tallies["per"].value, min(tallies["first_per"].value, tallies["second_per"].value)


@pytest.mark.parametrize(
    ("phy", "snr_db", "packets", "more", "most", "least_alone"),
    [
        ("S8", -7, 30, {}, 0.308, 0.9),
        ("1M", 2.7, 60, {}, 0.308, 0.9),
        ("S8", -7, 20, {"samp_rate": 10e6}, 0.35, 0.9),
        ("S8", 6, 14, {"payload_bytes": 244, "doppler_hz": 160}, 0.15, 0.5),
        ("S8", 6, 100, {"wifi_db": 15}, 0.3, 0.8),
        ("1M", 16, 60, {"wifi_db": 10}, 0.25, 0.4),
        ("1M", 16, 40, {"wifi_db": 10, "samp_rate": 10e6}, 0.25, 0.4),
        ("1M", 22, 20, {"gfsk_db": 0}, 0.15, 0.5),
    ],
)
def test_two_antennas_get_what_one_cannot(phy, snr_db, packets, more, most, least_alone):
    both, alone = losses(phy, snr_db, packets, **more)
    assert both <= most and alone >= least_alone


@pytest.mark.parametrize(
    ("phy", "snr_db", "more"),
    [
        ("1M", 5.5, {"second_signal_db": -100}),
        ("1M", 5.5, {"second_signal_db": -100, "second_noise_db": -100}),
        ("S2", 0, {"second_noise_db": 30}),
        ("1M", 6, {"second_clip_db": -20}),
        ("1M", 8, {"tone_db": 10}),
        ("1M", 20, {"collision_db": 6}),
        ("2M", 25, {"delay_spread_us": 0.4}),
    ],
)
def test_two_antennas_lose_no_more_than_the_better_one(phy, snr_db, more):
    both, alone = losses(phy, snr_db, 30, **more)
    assert both <= alone + 1 / 30 and alone < 0.5


@pytest.mark.parametrize(
    ("name", "stored", "rate"),
    [("wifi_20M.cs16", "cs16", 20), ("zigbee_10M.cs16", "cs16", 10), ("toy_2M.cs8", "cs8", 2)],
)
def test_a_recorded_interferer_is_nulled(shared_data, name, stored, rate):
    rng = np.random.default_rng(0)
    recorded = signal.resample_poly(
        FORMATS[stored].decode((shared_data / "band" / name).read_bytes()), 4, rate
    )
    recorded = recorded[abs(recorded) > 0.1 * recorded.std()] if name.startswith("toy") else recorded
    pdus = [bytes([2, 37]) + rng.bytes(37) for _ in range(20)]
    samples = air(Settings("1M", 25), pdus, rng)
    other = np.resize(recorded * (4 / recorded.std()), samples.shape[1]).astype(np.complex64)
    samples += Paths(2).receive(other, 4e6, INDOOR_DELAY_SPREAD, rng)[:, : len(other)]
    both, alone = (ble.receive(x, 4e6, channel=CHANNEL, detector="formula") for x in (samples, samples[0]))
    assert {bytes.fromhex(packet["pdu"]) for packet in both} <= set(pdus)
    assert len(both) >= 15 and len(alone) <= 8


def recording(packets, samp_rate=4e6, freq=2402e6, phase_deg=None):
    scene = Scene(samp_rate, freq, np.random.default_rng(0), 1e-4, paths=Paths(2, phase_deg=phase_deg))
    bursts = [scene.burst(*packet[:4], 1e-2, "typical", **dict(*packet[4:])) for packet in packets]
    return np.concatenate(list(scene.render(bursts)), axis=1)


@pytest.mark.parametrize(("samp_rate", "freq"), [(4e6, 2402e6), (10e6, 2404.3e6)])
@pytest.mark.parametrize("phase_deg", [-170, 35])
def test_levels_and_phase_are_those_at_the_antennas(samp_rate, freq, phase_deg):
    phys = ["1M", "2M", "S2", "S8"]
    sent = [(2e-3 * (n + 1), named(phy), phy, 37) for n, phy in enumerate(phys)]
    packets = ble.receive(recording(sent, samp_rate, freq, phase_deg) * [[1], [0.25]], samp_rate, freq=freq)
    assert [packet["phy"] for packet in packets] == phys
    for packet in packets:
        assert packet["antenna_phase_deg"] == pytest.approx(phase_deg, abs=2)
        assert [packet["antenna1_db"], packet["antenna2_db"]] == pytest.approx([-20, -32], abs=0.6)
        assert packet["antenna2_share"] == pytest.approx(0.5, abs=0.1)
        assert packet["level_db"] == packet["antenna1_db"]
        assert packet["snr_db"] == pytest.approx(23, abs=1.5)


def test_an_unplugged_antenna_has_no_share():
    samples = recording([(2e-3, named("one"), "1M", 37)])
    samples[0] = white_noise(samples.shape[1], 1e-5, np.random.default_rng(1))
    (packet,) = ble.receive(samples, 4e6, channel=37)
    assert packet["antenna2_share"] > 0.98


def test_a_connection_is_followed_from_its_first_packet():
    link = {"access_address": 0x50657A6B, "crc_init": 0x123456}
    sent = [(12e-3, connect_request(*link.values()), "1M", 38), (13.602e-3, b"\x01\x00", "1M", 11, link)]
    packets = ble.receive(recording(sent, 8e6, 2427e6), 8e6, freq=2427e6)
    assert [packet["access_address"] for packet in packets] == ["8e89bed6", "50657a6b"]


def test_the_office_gives_more_and_nothing_twice():
    samples, sent = office.office(0.15, seed=2, antennas=2)
    both, alone = (ble.receive(x, 20e6, freq=office.FREQ) for x in (samples, samples[0]))
    assert score(sent, both)["wrong"].total == 0
    assert len({(packet["pdu"], round(packet["time"], 4)) for packet in both}) == len(both) > len(alone)
    assert [packet["time"] for packet in both] == sorted(packet["time"] for packet in both)


def test_the_block_gives_what_the_function_gives():
    rng = np.random.default_rng(0)
    pdus = [bytes([2, 20]) + rng.bytes(20) for _ in range(12)]
    samples = air(Settings("1M", 20, collision_db=3, wifi_db=5), pdus, rng)
    graph, receiver, sink = (
        gr.top_block(),
        dt.ble_receiver(4e6, channel=CHANNEL, antennas=2),
        blocks.message_debug(),
    )
    for port, antenna in enumerate(samples):
        graph.connect(blocks.vector_source_c(antenna), (receiver, port))
    graph.msg_connect(receiver, "ok", sink, "store")
    graph.run(1000)
    heard = [pdu.as_dict(sink.get_message(index)) for index in range(sink.num_messages())]
    expected = ble.receive(samples, 4e6, channel=CHANNEL)
    assert len(expected) > 8
    assert [(p["pdu"], p["sample"]) for p in heard] == [(p["pdu"], p["sample"]) for p in expected]


@pytest.mark.parametrize("count", [0, 1, 5000])
def test_silence_and_unusable_samples_give_nothing(count):
    assert ble.receive(np.full((2, count), [[0], [np.nan]], np.complex64), 10e6, freq=2426e6) == []


def test_other_counts_of_antennas_are_refused():
    with pytest.raises(ValueError, match=r"\[2, n\]"):
        ble.receive(np.zeros((100, 2), np.complex64), 4e6, channel=37)
    with pytest.raises(ValueError, match="1 or 2 antennas"):
        dt.ble_receiver(4e6, channel=37, antennas=3)


@pytest.mark.parametrize("name", ["air.sigmf-meta", "air.cs16"])
def test_ble_rx_reads_what_ble_tx_writes(tmp_path, capsys, name):
    path, heard = str(tmp_path / name), tmp_path / "heard.jsonl"
    made = ["--antennas=2", "--antenna-phase=60", "--snr=20", "--phy=1M,S2", "--tone=2402.2M:-10"]
    assert main(["ble-tx", path, *made]) == 0
    told = [] if "sigmf" in name else ["--antennas=2", "--samp-rate=4M", "--channel=37"]
    assert main(["ble-rx", path, f"--jsonl={heard}", *told]) == 0
    assert [packet["antenna_phase_deg"] for packet in json_lines(heard)] == pytest.approx([60] * 10, abs=4)
    assert "Antenna 1 gave" in "".join(capsys.readouterr())


@pytest.mark.parametrize("dead", [0, 1])
def test_the_summary_names_an_antenna_that_contributes_nothing(tmp_path, capsys, dead):
    samples = recording([(2e-3 * (n + 1), named("one"), "1M", 37) for n in range(6)])
    samples[dead] = white_noise(samples.shape[1], 4e-4, np.random.default_rng(1))
    samples.T.tofile(tmp_path / "air.cf32")
    assert main(["ble-rx", str(tmp_path / "air.cf32"), "--antennas=2", "--samp-rate=4M", "--channel=37"]) == 0
    assert f"Antenna {dead + 1} contributes nothing" in "".join(capsys.readouterr())


@pytest.mark.parametrize("gains", [(1, 0), (0, 1), (1, 1), (1, 0.3j)])
def test_one_antenna_on_both_inputs_loses_nothing(gains):
    rng = np.random.default_rng(0)
    pdus = [bytes([2, 20]) + rng.bytes(20) for _ in range(15)]
    one = air(Settings("S8", -3.5), pdus, rng)[0]
    both, alone = (
        ble.receive(x, 4e6, channel=CHANNEL, detector="formula") for x in (np.outer(gains, one), one)
    )
    assert len(both) >= len(alone) > 10


@pytest.mark.parametrize("offset_hz", [-550e3, 100e3, 480e3, 800e3])
@pytest.mark.parametrize("tone_db", [0, 20])
def test_packets_are_read_beside_a_tone_anywhere_in_the_channel(offset_hz, tone_db):
    rng = np.random.default_rng(0)
    pdus = [bytes([2, 6]) + rng.bytes(6) for _ in range(12)]
    samples = air(Settings("2M", 25), pdus, rng)
    samples += Tone(4e6, offset_hz, 10 ** (tone_db / 10), gains=[[1], [1j]]).next(samples.shape[1])
    assert len(ble.receive(samples, 4e6, channel=CHANNEL, detector="formula")) >= len(pdus) - 1
