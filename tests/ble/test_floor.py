# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver never loses what a plain discriminator gets, however faulty the transmitter and the radio."""

import json
from dataclasses import replace

import numpy as np
import pytest
from ble_scenes import PHYS, pdus_of, place, random_pdu, train
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import _ble_receiver, ble
from gnuradio.deeptrellis.ble.scene.faults import HACKRF, Faults, FaultyRadio
from gnuradio.deeptrellis.sim.ble_baselines import plain_receiver
from gnuradio.deeptrellis.sim.kinds import ble_floor
from gnuradio.deeptrellis.sim.kinds.ble import Settings, run_batch
from gnuradio.deeptrellis.sim.tally import Batch

FAULTS = [HACKRF, Faults(mod_index=0.4), Faults(mod_index=0.6)]


@pytest.fixture
def rng():
    return np.random.default_rng(24)


def losses(settings):
    tallies = run_batch(settings, Batch(1, 0))
    assert tallies["wrong"].value == 0
    return tallies["per"].value


@pytest.mark.parametrize("faults", FAULTS, ids=str)
def test_le_1m_at_9_db_and_a_stronger_signal_does_no_worse(faults):
    link = Settings("1M", 9, "model", packets=60, faults=faults)
    weak, middling, strong = (losses(replace(link, snr_db=snr_db)) for snr_db in (9, 16, 30))
    assert 0.15 > weak >= middling >= strong == 0
    assert losses(replace(link, snr_db=30, without=("phase_noise",))) > 0.4


@pytest.mark.parametrize("phy", PHYS)
@pytest.mark.parametrize(
    "faults", [HACKRF, Faults(mod_index=0.3), Faults(mod_index=0.7), Faults(settling_hz=100e3)], ids=str
)
def test_every_phy_at_30_db(phy, faults):
    assert losses(Settings(phy, 30, "model", packets=8, faults=faults)) == 0


@pytest.mark.parametrize(
    ("phy", "mixes", "most"), [("1M", 100, 0.005), ("2M", 40, 0.005), ("S2", 30, 0.02), ("S8", 20, 0.02)]
)
def test_random_mixes_of_faults(rng, phy, mixes, most):
    lost = count = 0
    for index in range(mixes):
        snr_db = rng.uniform(13, 35) if phy in ("1M", "2M") else 30
        settings = ble_floor.Settings(snr_db, phy, "model", packets=6)
        tally = ble_floor.run_batch(settings, Batch(24, index))["below_floor"]
        lost, count = lost + tally.total, count + tally.count
    assert count > 3 * mixes and lost <= most * count


def test_a_packet_that_only_the_discriminator_reads(rng):
    """Its modulation index changes from byte to byte, which no tracker expects."""
    pdus = [random_pdu(rng, 37) for _ in range(10)]
    waves = []
    for pdu in pdus:
        turns = np.diff(np.unwrap(np.angle(ble.transmit(pdu, "1M", 4e6))))
        scales = np.repeat(rng.choice([0.55, 1.9], len(turns) // 32 + 1), 32)[: len(turns)]
        scales[:170] = 1
        waves.append(np.exp(1j * np.cumsum(turns * scales)).astype(np.complex64))
    samples = place(rng, 4e6, [(100 + 600 * i, wave) for i, wave in enumerate(waves)], snr_db=30)
    assert plain_receiver(samples, 4e6, 37) == set(pdus)
    assert pdus_of(ble.receive(samples, 4e6, channel=37, detector="model")) == [pdu.hex() for pdu in pdus]


@pytest.mark.parametrize("phy", ["1M", "2M"])
def test_a_bit_that_was_sent_wrongly_is_not_mended(rng, phy):
    bursts = []
    for i in range(60):
        pdu = random_pdu(rng, 20)
        sent = bytearray(pdu)
        sent[rng.integers(2, len(pdu))] ^= 1 << rng.integers(8)
        faults = ble.test_transmitter("typical", rng)
        bursts.append(
            (100 + 500 * i, ble.transmit(bytes(sent), phy, 4e6, crc=ble.crc(pdu), impairments=faults))
        )
    packets = ble.receive(
        place(rng, 4e6, bursts, snr_db=25), 4e6, channel=37, bad_crc=True, detector="formula"
    )
    assert [packet["crc_ok"] for packet in packets] == [False] * len(bursts)


def hackrf_recording(shared_data, name):
    samples = np.fromfile(shared_data / f"band/hackrf_{name}.cs8", np.int8) / np.float32(128)
    return samples.astype(np.float32).view(np.complex64), 1e6 * int(name[:4])


@pytest.mark.parametrize("name", ["2408M_alias", "2424M_lost", "2424M_quiet", "2440M_oven", "2456M_wifi"])
def test_real_wideband_recordings(shared_data, name):
    samples, freq = hackrf_recording(shared_data, name)
    plain = {
        (channel, pdu.hex())
        for channel in set(ble.channels_in_band(20e6, freq=freq)) & {37, 38, 39}
        for pdu in plain_receiver(samples, 20e6, channel, "1M", ble.channel_hz(channel) - freq)
    }
    ours = {(packet["channel"], packet["pdu"]) for packet in ble.receive(samples, 20e6, freq=freq)}
    assert plain <= ours and bool(plain) == name.endswith(("alias", "lost"))


def test_the_command_reads_the_hackrfs_packet_at_its_true_snr(deeptrellis, shared_data, tmp_path):
    path, output = shared_data / "band/hackrf_2424M_lost.cs8", tmp_path / "heard.jsonl"
    deeptrellis("ble-rx", path, "--samp-rate", "20M", "--freq", "2424M", "--jsonl", output)
    (packet,) = map(json.loads, output.read_text().splitlines())
    assert packet["channel"] == 38 and packet["snr_db"] > 26 and 0.35 < packet["phase_noise_rad"] < 0.8


@pytest.mark.parametrize("phy", PHYS)
def test_phase_noise_is_reported_and_not_counted_as_noise(rng, phy):
    samples, _, _ = train(rng, [phy] * 8, snr_db=28, length=37, kind="typical")
    assert not any("phase_noise_rad" in packet for packet in ble.receive(samples, 4e6, channel=37))
    for rms in (0.2, 0.57):
        packets = ble.receive(FaultyRadio(Faults(phase_noise_rad=rms), 4e6, 1, rng)(samples), 4e6, channel=37)
        assert np.mean([packet["phase_noise_rad"] for packet in packets]) == pytest.approx(rms, rel=0.15)
        assert np.mean([packet["snr_db"] for packet in packets]) == pytest.approx(28, abs=1.5)
        assert np.mean([packet["level_db"] for packet in packets]) == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize(("share_spoiled", "least", "most"), [(1, 400, 700), (0.4, 0, 0)])
def test_the_radios_phase_noise_is_what_all_packets_share(rng, share_spoiled, least, most):
    radio = FaultyRadio(HACKRF, 4e6, 1, rng)
    waves = [ble.transmit(random_pdu(rng, 37), "1M", 4e6) for _ in range(15)]
    waves = [radio(wave) if i % 5 < 5 * share_spoiled else wave for i, wave in enumerate(waves)]
    samples = place(rng, 4e6, [(100 + 6000 * i, wave) for i, wave in enumerate(waves)], snr_db=25)
    graph, receiver = gr.top_block(), dt.ble_receiver(4e6, channel=37, detector="model")
    graph.connect(blocks.vector_source_c(samples), receiver)
    graph.run()
    assert least <= receiver.stats()["phase_noise_mrad"] <= most


def test_the_false_packet_bound():
    assert 5e-5 < _ble_receiver.false_packet_bound(ble.DEFAULT_LIST_SIZE) < 1e-4


def test_a_real_alias_is_reported_on_its_own_channel(shared_data):
    """It breaks off 20 microseconds early, within its CRC, so no receiver can pass it."""
    samples, freq = hackrf_recording(shared_data, "2408M_alias")
    direct, folded = ble.receive(samples, 20e6, freq=freq, bad_crc=True)
    assert (direct["channel"], folded["channel"], folded["alias_of"]) == (37, 38, 1)
    assert folded["pdu"][:32] == direct["pdu"][:32] and "alias_of" not in direct


@pytest.mark.parametrize("phy", PHYS)
@pytest.mark.parametrize("length", [6, 37, 200])
@pytest.mark.parametrize(("heard_on", "sent_on"), [(1, 38), (38, 1), (38, 20)])
def test_an_advertisement_that_the_radio_folded_is_reported_on_its_own_channel(
    rng, phy, length, heard_on, sent_on
):
    pdu, freq = random_pdu(rng, length), ble.channel_hz(heard_on) + 3e6
    wave = ble.transmit(pdu, phy, 20e6, channel=sent_on, offset_hz=-3e6)
    packets = ble.receive(
        place(rng, 20e6, [(500, wave)]), 20e6, channel=heard_on, freq=freq, bad_crc=True, detector="model"
    )
    assert [(p["pdu"], p["channel"], p["alias_of"]) for p in packets] == [(pdu.hex(), sent_on, heard_on)]
