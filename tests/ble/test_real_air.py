# SPDX-License-Identifier: GPL-3.0-or-later
"""Echoes, tones, bursts of noise and collisions. Each case also fails with its defence switched off."""

import json
from dataclasses import replace

import numpy as np
import pytest
from ble_scenes import PHYS, noise, pdus_of, place, random_pdu, train
from gnuradio.deeptrellis import ble
from gnuradio.deeptrellis.ble.scene.air import Tone, through_multipath
from gnuradio.deeptrellis.sim.kinds.ble import Settings, run_batch
from gnuradio.deeptrellis.sim.tally import Batch
from hypothesis import given, settings
from hypothesis import strategies as st

SENSITIVITY = {"S8": -4.5, "S2": -0.1, "1M": 5.2, "2M": 8.2}


@pytest.fixture
def rng():
    return np.random.default_rng(15)


def receive(samples, samp_rate=4e6, **options):
    return ble.receive(samples, samp_rate, **{"channel": 37, "detector": "model", "bad_crc": True, **options})


def case(defence, phy, snr_db, most, least_without, packets=30, **air):
    name = "-".join(map(str, [defence, phy, *air.values()]))
    return pytest.param(
        defence, Settings(phy, snr_db, "model", packets=packets, **air), most, least_without, id=name
    )


@pytest.mark.parametrize(
    ("defence", "air", "most", "least_without"),
    [
        *(case("echoes", phy, SENSITIVITY[phy] + 10, 0.07, 0.15, delay_spread_us=1) for phy in PHYS[:3]),
        case("echoes", "S2", 25, 0.01, 0.15, 150, delay_spread_us=1),
        case("echoes", "2M", 18.2, 0.04, 0.3, delay_spread_us=0.4),
        case("echoes", "1M", 18, 0.07, 0.3, delay_spread_us=1, transmitter="dirty"),
        *(case("tones", phy, SENSITIVITY[phy] + 3, 0, 0.7, 12, tone_db=10, tones=2) for phy in PHYS),
        case("tones", "S2", 2.9, 0, 0.7, 12, tone_db=20, tones=4),
        case("tones", "1M", 8.2, 0, 0.7, 12, tone_db=20, tone_drift_hz_per_s=3e5),
        case("tones", "1M", 8.2, 0, 0.7, 12, tone_db=10, samp_rate=10e6, channel_offset_hz=3e6),
        case("noise_bursts", "S8", 3, 0.04, 0.15, wifi_db=10),
        case("noise_bursts", "S8", 3, 0.3, 0.6, wifi_db=20),
        case("collisions", "1M", 20, 0, 0.8, 12, collision_db=6),
        case("collisions", "2M", 20, 0, 0.8, 12, collision_db=20, collision_phy="S2"),
        case("collisions", "1M", 20, 0, 0.8, 8, collision_db=15, collision_phy="S8", transmitter="dirty"),
        case("collisions", "S2", 20, 0, 0.2, 12, collision_db=20, collision_phy="2M"),
        case("ring", "S8", 22, 0.1, 0.4, 12, carrier_to_interference_db=-4),
        case("ring", "S2", 9, 0.25, 0.9, carrier_to_interference_db=-2),
        case("ring", "S2", 22, 0.1, 0.3, 16, carrier_to_interference_db=0),
    ],
)
def test_packet_errors(defence, air, most, least_without):
    tallies = run_batch(air, Batch(1, 0))
    assert tallies["per"].value <= most
    assert tallies["wrong"].value == 0
    assert run_batch(replace(air, without=(defence,)), Batch(1, 0))["per"].value >= least_without


@pytest.mark.parametrize(
    ("phy", "carrier_to_interference_db", "batch"),
    [("S8", -8, 4), ("S8", -12, 4), ("S2", -8, 1), ("S8", -20, 5)],
)
def test_le_coded_under_a_stronger_signal_that_never_pauses(phy, carrier_to_interference_db, batch):
    """Here false headers overlap true packets, and subtracting those would spoil the noise floor."""
    air = Settings(phy, 22, "model", packets=25, carrier_to_interference_db=carrier_to_interference_db)
    assert run_batch(air, Batch(1, batch))["per"].value == 0


@pytest.mark.parametrize("phy", ["S8", "1M"])
def test_the_delay_spread_is_reported(rng, phy):
    def spreads(spread):
        waves = [
            through_multipath(ble.transmit(random_pdu(rng), phy, 4e6), 4e6, spread, rng) for _ in range(20)
        ]
        packets = receive(
            place(rng, 4e6, [(100 + 2500 * i, wave) for i, wave in enumerate(waves)], snr_db=25)
        )
        return [packet.get("delay_spread_ns", 0) for packet in packets]

    assert max(spreads(0)) == 0
    assert np.sqrt(np.mean(np.square(spreads(0.8e-6)))) == pytest.approx(750, rel=0.25)


def test_a_long_packet_through_echoes_with_a_clock_error(rng):
    pdu, faults = random_pdu(rng, 255), ble.Impairments(clock_ppm=50, carrier_hz=70e3, mod_index=0.47)
    for phy in PHYS:
        wave = ble.transmit(pdu, phy, 4e6, impairments=faults)
        echoed = np.convolve(wave, [0.6, 0, 0, 0, 0, -0.7j, 0, 0, 0.4]).astype(np.complex64)
        assert pdus_of(receive(place(rng, 4e6, [(100, echoed)], snr_db=22))) == [pdu.hex()]


@pytest.mark.parametrize("snr_db", [-1, 30])
def test_the_lines_of_le_coded_are_no_tones(rng, snr_db):
    """Long packets on one carrier, nearly without a pause, are as like a pair of tones as packets get."""
    samples, sent, _ = train(rng, ["S8"] * 3, snr_db=snr_db, length=255, kind="ideal")
    packets = receive(samples)
    assert pdus_of(packets) == sent
    assert [packet["level_db"] for packet in packets] == pytest.approx([0] * 3, abs=0.5)


def test_a_packet_of_unwhitened_zeros_is_no_tone(rng):
    pdu = bytes([2, 255]) + bytes(255)
    wave = ble.transmit(pdu, "1M", 4e6, whitening="off")
    samples = place(rng, 4e6, [(20 + 2300 * i, wave) for i in range(5)])
    assert pdus_of(receive(samples, whitening="off")) == [pdu.hex()] * 5


def test_two_tones_as_far_apart_as_le_codeds_lines_are_cancelled_once_they_outlast_a_packet(rng):
    samples, sent, starts = train(rng, ["1M"] * 60, snr_db=10, length=37)
    for offset in (-220e3, 280e3):
        samples += Tone(4e6, offset, 10).next(len(samples))
    late = [pdu for pdu, start in zip(sent, starts, strict=True) if start > 0.022 * 4e6]
    assert len(late) > 10 and set(late) <= set(pdus_of(receive(samples)))


@pytest.mark.parametrize("offset_hz", [1.5e3, 3.6e3, -8e3])
def test_a_tone_near_the_centre_is_not_taken_for_dc(rng, offset_hz):
    samples, sent, _ = train(rng, ["S2"] * 10, snr_db=4)
    heard = pdus_of(receive(samples + Tone(4e6, offset_hz, 100).next(len(samples))))
    assert heard[-8:] == sent[2:]  # Until the tone has turned a few times, it looks like DC.


@pytest.mark.parametrize("apart_hz", [2e3, 5e3, 15e3])
def test_tones_close_enough_to_beat(rng, apart_hz):
    samples, sent, _ = train(rng, ["1M"] * 20, snr_db=10)
    for offset in (130e3, 130e3 + apart_hz):
        samples += Tone(4e6, offset, 100).next(len(samples))
    assert pdus_of(receive(samples)) == sent


@pytest.mark.parametrize("phy", PHYS)
def test_one_packet_under_a_tone_in_a_short_recording(rng, phy):
    samples, sent, _ = train(rng, [phy], snr_db=SENSITIVITY[phy] + 5)
    assert pdus_of(receive(samples + Tone(4e6, 130e3, 30).next(len(samples)))) == sent


def test_a_tone_that_ends_is_not_carried_on(rng):
    samples, sent, starts = train(rng, ["1M"] * 40, snr_db=10)
    samples[: starts[20]] += Tone(4e6, -90e3, 100).next(starts[20])
    assert set(sent[:17] + sent[20:]) <= set(pdus_of(receive(samples)))


def test_three_packets_on_top_of_each_other_come_out_in_order(rng):
    pdus = [random_pdu(rng, 37) for _ in range(3)]
    waves = [
        gain * ble.transmit(pdu, phy, 4e6, impairments=ble.test_transmitter("typical", rng))
        for pdu, phy, gain in zip(pdus, ["S2", "1M", "1M"], [1, 10, 3], strict=True)
    ]
    packets = receive(place(rng, 4e6, list(zip([100, 150, 151], waves, strict=True))))
    assert pdus_of(packets) == [pdu.hex() for pdu in pdus]
    assert all(packet["crc_ok"] for packet in packets)


@settings(max_examples=20)
@given(st.integers(0, 2**32 - 1), st.sampled_from(PHYS))
def test_what_subtracting_leaves_is_never_a_second_packet(seed, phy):
    """Phase noise and compression keep the packet from cancelling, and its payload holds a whole packet."""
    rng = np.random.default_rng(seed)
    inner = bytes([2, 3]) + b"abc"
    payload = rng.bytes(9) + bytes.fromhex("aad6be898e") + inner + ble.crc(inner) + rng.bytes(9)
    pdu = bytes([2, len(payload)]) + payload
    wave = ble.transmit(pdu, phy, 4e6, whitening="off")
    wander = np.convolve(rng.standard_normal(len(wave)), np.hanning(24) / 3, "same")
    wave = wave * (1 + 0.1 * wander) * np.exp(0.1j * wander[::-1])
    heard = [
        p["pdu"] for p in receive(place(rng, 4e6, [(100, wave)], snr_db=60), whitening="off") if p["crc_ok"]
    ]
    assert heard.count(pdu.hex()) == 1 and heard.count(inner.hex()) <= 1 and len(heard) <= 2


@pytest.mark.parametrize(("name", "whitening"), [("nrf_clean", 0), ("nrf_eight_packets", "off")])
@pytest.mark.parametrize("later", [1, -1])
def test_real_packets_added_to_each_other(rng, shared_data, name, whitening, later):
    """The stronger one's carrier goes on beyond its end, or comes on early, in the middle of the weaker."""
    captures = shared_data / "captures"
    expected = json.loads((captures / "expected.json").read_text())[f"{name}.cf32"]["packets"]
    recording, pair = np.fromfile(captures / f"{name}.cf32", np.complex64), [expected[0], expected[-1]]
    strong, weak = (np.pad(recording[p["access_address_sample"] - 3000 :][:15000], 10000) for p in pair)
    link = {"channel": 10, "access_address": 0x123456, "crc_init": 0xFFFF, "whitening": whitening}
    both = 0
    for weaker_db in np.linspace(8, 15, 16):
        turn = np.exp(2j * np.pi * rng.uniform(-0.01, 0.01) * np.arange(len(weak)))
        samples = strong + np.roll(weak * turn, later * rng.integers(200, 9000)) * 10 ** (-weaker_db / 20)
        heard = pdus_of(receive(samples, 10e6, **link, bad_crc=False))
        assert heard in ([pair[0]["pdu"]], [packet["pdu"] for packet in pair[::later]])
        both += len(heard) == 2
    assert both >= 13


def test_resting_channels_wake_for_the_weakest_and_the_shortest_packets(rng):
    """Packets far apart, so that the channel is left unextracted before each."""
    phys = PHYS * 5
    pdus = [random_pdu(rng, 1) for _ in phys]
    samples = noise(rng, 130_000 * 8, 8e6, 0)
    for i, (pdu, phy) in enumerate(zip(pdus, phys, strict=True)):
        wave = ble.transmit(pdu, phy, 8e6, offset_hz=2e6, impairments=ble.test_transmitter("typical", rng))
        start = 120_000 + 44_000 * i + rng.integers(8000)
        samples[start : start + len(wave)] += wave * 10 ** ((SENSITIVITY[phy] + 1.5) / 20)
    heard = pdus_of(ble.receive(samples, 8e6, channel=37, freq=2400e6, detector="model"))
    assert len(heard) >= 19 and heard == [pdu.hex() for pdu in pdus if pdu.hex() in heard]


def test_a_collision_that_once_read_beyond_the_samples(shared_data):
    samples = np.fromfile(shared_data / "cases/receiver/overread.cf32", np.complex64)
    assert sum(packet["crc_ok"] for packet in receive(samples)) >= 1


def test_ble_tx_makes_such_air(deeptrellis, tmp_path):
    recording, listing, output = (
        tmp_path / "air.sigmf-meta",
        tmp_path / "sent.jsonl",
        tmp_path / "heard.jsonl",
    )
    air = ["--delay-spread", "0.3e-6", "--tone", "2402.2M:10", "--collide", "-10", "--wifi", "-25"]
    deeptrellis(
        "ble-tx", recording, "--phy", "1M", "--payload-bytes", 30, "--snr", 30, *air, "--jsonl", listing
    )
    deeptrellis("ble-rx", recording, "--detector", "model", "--jsonl", output)
    sent, heard = ([json.loads(line) for line in path.read_text().splitlines()] for path in (listing, output))
    assert sent[1]["time"] < sent[0]["time"] + sent[0]["duration"]
    assert pdus_of(heard) == pdus_of(sent)
    assert "outside" in deeptrellis("ble-tx", recording, "--tone", "100k", status=2).stderr
