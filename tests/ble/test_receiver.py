# SPDX-License-Identifier: GPL-3.0-or-later
import json

import numpy as np
import pytest
from ble_scenes import PHYS, noise, pdus_of, place, random_pdu, train
from ble_specification import REFERENCE_CRC, REFERENCE_PDU, REFERENCE_SYMBOLS
from gnuradio.deeptrellis import _ble, ble
from gnuradio.deeptrellis.sim.kinds.ble import Settings, run_batch
from gnuradio.deeptrellis.sim.tally import Batch
from hypothesis import given
from hypothesis import strategies as st


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def test_all_phys_at_once_on_every_simd_target(rng, simd_target):
    samples, sent, starts = train(rng, PHYS, snr_db=14)
    packets = ble.receive(samples, 4e6, channel=37, bad_crc=True)
    assert [(p["phy"], p["pdu"], p["crc_ok"]) for p in packets] == list(
        zip(PHYS, sent, [True] * 4, strict=True)
    )
    assert [p["sample"] for p in packets] == pytest.approx(starts, abs=2)


@given(
    phy=st.sampled_from(PHYS),
    length=st.sampled_from([0, 1, 6, 37, 255]),
    seed=st.integers(0, 2**32 - 1),
    crc_init=st.integers(0, 2**24 - 1),
    whitening=st.sampled_from(["auto", "off", 5]),
    carrier_khz=st.integers(-220, 220),
    index=st.integers(45, 55),
    ppm=st.integers(-100, 100),
    scale=st.sampled_from([1e-6, 1, 32767]),
)
def test_any_legal_packet(phy, length, seed, crc_init, whitening, carrier_khz, index, ppm, scale):
    rng = np.random.default_rng(seed)
    address = int(rng.integers(2**32))
    link = {"channel": 9, "access_address": address, "crc_init": crc_init, "whitening": whitening}
    faults = ble.Impairments(
        carrier_hz=1e3 * carrier_khz, mod_index=index / 100, clock_ppm=ppm, delay=rng.uniform()
    )
    pdu = random_pdu(rng, length)
    samples = place(rng, 4e6, [(300, ble.transmit(pdu, phy, 4e6, impairments=faults, **link))], snr_db=24)
    (packet,) = ble.receive(scale * samples, 4e6, **link)
    assert (packet["pdu"], packet["crc"], packet["phy"]) == (pdu.hex(), ble.crc(pdu, crc_init).hex(), phy)
    assert packet["access_address"] == f"{address:08x}"


@pytest.mark.parametrize("phy", PHYS)
def test_measurements(rng, phy):
    faults = ble.Impairments(carrier_hz=-87e3, mod_index=0.47)
    wave = ble.transmit(random_pdu(rng, 200), phy, 4e6, impairments=faults)
    (packet,) = ble.receive(0.1 * place(rng, 4e6, [(500, wave)], snr_db=13), 4e6, channel=37)
    assert packet["snr_db"] == pytest.approx(13, abs=0.7)
    assert packet["level_db"] == pytest.approx(-20, abs=0.3)
    assert packet["cfo_hz"] == pytest.approx(-87e3, abs=1e3)
    assert packet["mod_index"] == pytest.approx(0.47, abs=0.005)
    assert packet["time"] == pytest.approx(500e-6, abs=0.5e-6)
    assert packet["duration"] == len(wave) / 4e6


@pytest.mark.parametrize(
    "samp_rate", [1e6, 2e6, 2.048e6, 2.5e6, 3.125e6, 4.0007e6, 7_123_457, 61.44e6, 122.88e6]
)
def test_any_rate(rng, samp_rate):
    phys = PHYS if samp_rate >= 4e6 else PHYS[:3]
    samples, sent, starts = train(rng, phys, samp_rate, snr_db=24, kind="typical")
    packets = ble.receive(samples, samp_rate, channel=37)
    assert pdus_of(packets) == sent
    assert [p["sample"] for p in packets] == pytest.approx(starts, abs=2 + samp_rate / 4e6)


@pytest.mark.parametrize(
    ("phy", "transmitter", "snr_db"),
    [("S8", "typical", -4.5), ("S2", "typical", -0.1), ("1M", "typical", 5.2), ("2M", "typical", 8.2),
     ("S8", "dirty", -3.5), ("S2", "dirty", 0.3), ("1M", "dirty", 5.5), ("2M", "dirty", 8.4)],
)  # fmt: skip
def test_the_stated_sensitivity_holds_and_half_a_decibel_would_show(phy, transmitter, snr_db):
    stated, slipped = (
        run_batch(Settings(phy, snr, transmitter=transmitter, packets=400), Batch(3, 0))
        for snr in (snr_db, snr_db - 0.5)
    )
    assert stated["per"].value < 0.38 < slipped["per"].value
    assert stated["wrong"].value == slipped["wrong"].value == 0


@pytest.mark.parametrize(
    ("phy", "bound_db", "discriminator_db"), [("S8", -3.5, 1.0), ("S2", 1.2, 6.2), ("1M", 6.7, 11.5)]
)
def test_the_baselines_agree_with_an_independent_simulation(phy, bound_db, discriminator_db):
    def errors(receiver, snr_db):
        return run_batch(Settings(phy, snr_db, receiver, packets=80), Batch(3, 0))["per"].value

    assert 0.15 < errors("bound", bound_db) < 0.5
    assert errors("discriminator", discriminator_db) < 0.45 < errors("discriminator", discriminator_db - 3)


def test_the_list_hears_more_and_says_so(rng):
    samples, sent, _ = train(rng, ["1M"] * 60, snr_db=6, length=37, kind="typical")
    single, listed = (ble.receive(samples, 4e6, channel=37, list_size=size) for size in (1, 64))
    assert set(pdus_of(single)) < set(pdus_of(listed)) <= set(sent)
    assert {p["list_rank"] for p in single} == {1}
    assert max(p["list_rank"] for p in listed) > 4


def test_noise_gives_no_packet(rng):
    assert ble.receive(noise(rng, 4_000_000, 4e6, 0), 4e6, channel=37, bad_crc=True) == []


def test_other_addresses_give_no_packet(rng):
    samples, _, _ = train(rng, PHYS * 5, length=100, access_address=0x71764129)
    assert ble.receive(samples, 4e6, channel=37, bad_crc=True) == []


@pytest.mark.parametrize("phy", PHYS)
def test_bad_crc_only_on_request(rng, phy):
    samples, sent, _ = train(rng, [phy], crc=b"abc")
    assert ble.receive(samples, 4e6, channel=37) == []
    (packet,) = ble.receive(samples, 4e6, channel=37, bad_crc=True)
    assert (packet["pdu"], packet["crc"], packet["crc_ok"]) == (sent[0], b"abc".hex(), False)


@pytest.mark.parametrize("phy", PHYS)
class TestRecordingsAsPeopleMakeThem:
    def test_nothing_but_the_packet(self, rng, phy):
        pdu = random_pdu(rng)
        assert pdus_of(ble.receive(ble.transmit(pdu, phy, 4e6), 4e6, channel=37, bad_crc=True)) == [pdu.hex()]

    def test_dc_spike_and_clipping(self, rng, phy):
        samples, sent, _ = train(rng, [phy] * 3)
        assert pdus_of(ble.receive(samples + (30 - 9j), 4e6, channel=37)) == sent
        assert (
            pdus_of(ble.receive(np.sign(samples.real) + 1j * np.sign(samples.imag), 4e6, channel=37)) == sent
        )

    @pytest.mark.parametrize("gain", [0.1j, -10])
    def test_gain_step_in_the_preamble(self, rng, phy, gain):
        samples, sent, (start,) = train(rng, [phy])
        samples[: start + (200 if phy[0] == "S" else 20)] *= gain
        assert pdus_of(ble.receive(samples, 4e6, channel=37)) == sent

    def test_reply_after_a_packet_30_db_stronger(self, rng, phy):
        first, reply = random_pdu(rng), random_pdu(rng)
        loud = 31.6 * ble.transmit(first, phy, 4e6)
        samples = place(
            rng, 4e6, [(100, loud), (250 + len(loud) / 4, ble.transmit(reply, phy, 4e6))], snr_db=14
        )
        assert pdus_of(ble.receive(samples, 4e6, channel=37, bad_crc=True)) == [first.hex(), reply.hex()]

    @pytest.mark.parametrize("samp_rate", [4e6, 10e6])
    def test_unusable_samples_cost_only_their_packet(self, rng, phy, samp_rate):
        samples, sent, starts = train(rng, [phy] * 3, samp_rate)
        samples[starts[1] : starts[2] - 10] = np.nan
        samples[[3, starts[0] - 5]] = np.inf, 1e30
        assert pdus_of(ble.receive(samples, samp_rate, channel=37)) == [sent[0], sent[2]]

    @pytest.mark.parametrize("detector", ["auto", "learned"])
    def test_cut_off_anywhere(self, rng, phy, detector):
        samples, sent, starts = train(rng, [phy] * 2, tail_us=0)
        for end in np.linspace(starts[1], len(samples) - 400, 12).astype(int):
            assert pdus_of(ble.receive(samples[:end], 4e6, channel=37, detector=detector)) == sent[:1]


@pytest.mark.parametrize("phy", PHYS)
def test_the_specifications_symbol_streams(rng, phy):
    wave = _ble.modulate(np.uint8(REFERENCE_SYMBOLS[phy]), 0.5, 0.5, 2 if phy == "2M" else 4)
    (packet,) = ble.receive(place(rng, 4e6, [(50, wave)]), 4e6, channel=37, whitening="off")
    assert (packet["pdu"], packet["crc"]) == (REFERENCE_PDU.hex(), REFERENCE_CRC.hex())


@given(
    st.lists(st.sampled_from([0, 1e-30, 1e-12, 1, 1e11, 1e25]), min_size=2, max_size=6), st.sampled_from(PHYS)
)
def test_wild_levels_inside_a_packet_harm_nothing_else(levels, phy):
    rng = np.random.default_rng(len(levels))
    wave = ble.transmit(random_pdu(rng, 60), phy, 4e6)
    for part, level in zip(np.array_split(wave[len(wave) // 3 :], len(levels)), levels, strict=True):
        part *= level
    later = random_pdu(rng)
    samples = place(rng, 4e6, [(100, wave), (9000, ble.transmit(later, phy, 4e6))], snr_db=60)
    packets = ble.receive(samples, 4e6, channel=37, bad_crc=True)
    assert packets[-1]["pdu"] == later.hex()
    json.dumps(packets, allow_nan=False)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"channel": None}, "channel is unknown"), ({"phys": "3M"}, "PHYs"), ({"list_size": 0}, "list size"),
     ({"detector": "best"}, "detector"), ({"freq": 2440e6}, "outside"), ({"crc_init": 1 << 24}, "CRC"),
     ({"samp_rate": 1e6, "phys": "2M"}, "2M needs"), ({"samp_rate": float("nan")}, "rate")],
)  # fmt: skip
def test_bad_settings_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        ble.receive(np.zeros(10, np.complex64), **{"samp_rate": 4e6, "channel": 37, **options})


@pytest.mark.parametrize("phy", ["1M", "2M"])
@pytest.mark.parametrize("pdu", ["2103140a0b0c", "210014", "21ff14" + 255 * "a5", "21030a0b0c"])
def test_a_header_with_cte_info_has_three_bytes(rng, phy, pdu):
    link = {"channel": 9, "access_address": 0x50654C31, "crc_init": 0x123456}
    wave = ble.transmit(bytes.fromhex(pdu), phy, 4e6, **link)
    (packet,) = ble.receive(place(rng, 4e6, [(100, wave)]), 4e6, **link)
    assert (packet["pdu"], packet["duration"]) == (pdu, len(wave) / 4e6)
