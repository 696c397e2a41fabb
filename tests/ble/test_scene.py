# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated air, measured by other means than our receiver."""

import json

import numpy as np
import pytest
from gnuradio.deeptrellis import ble
from gnuradio.deeptrellis.ble.scene import office
from gnuradio.deeptrellis.ble.scene.faults import HACKRF, Faults, FaultyRadio, random_faults
from gnuradio.deeptrellis.cli import main
from gnuradio.deeptrellis.io.samples import FORMATS
from gnuradio.deeptrellis.sim.ble_baselines import plain_receiver
from gnuradio.deeptrellis.sim.kinds.ble import Settings, run_batch
from gnuradio.deeptrellis.sim.tally import Batch
from scipy import signal

RATE = 4e6


def tone(hertz, count=40_000):
    return np.exp(2j * np.pi * hertz / RATE * np.arange(count)).astype(np.complex64)


def through(faults, samples):
    return FaultyRadio(faults, RATE, 1, np.random.default_rng(0))(samples)


def gain_db(faults, sent_hz, heard_hz):
    return 20 * np.log10(abs(np.mean(through(faults, tone(sent_hz)) * tone(-heard_hz))))


def test_each_fault_of_a_radio_has_the_size_that_it_is_given():
    assert np.angle(through(HACKRF, tone(0, 400_000))).std() == pytest.approx(0.57, rel=0.05)
    assert gain_db(Faults(filter_hz=5e5), 5e5, 5e5) == pytest.approx(-3, abs=0.1)
    assert gain_db(Faults(tilt_db_per_mhz=6), 1e5, 1e5) == pytest.approx(0.6, abs=0.05)
    assert gain_db(Faults(iq_phase_deg=10), 1e5, -1e5) == pytest.approx(-21.2, abs=0.1)
    assert gain_db(Faults(dc_db=-9), 1e5, 0) == pytest.approx(-9, abs=0.1)
    assert through(Faults(clip_db=-20), tone(1e5)).real.max() == pytest.approx(0.1)
    assert len(set(through(Faults(bits=3, clip_db=0), tone(1e3)).imag)) == 8


def test_a_carrier_settles_as_it_is_told():
    keyed = Faults(settling_hz=1e5, droop_db=6).key(tone(0, 1000), RATE)
    hertz = np.angle(keyed[1:] / keyed[:-1]) * RATE / (2 * np.pi)
    assert hertz[[0, 60]] == pytest.approx([1e5, 1e5 / np.e], rel=0.02)
    assert abs(keyed[0] / keyed[-1]) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_a_faulty_radio_does_not_depend_on_its_pieces(seed):
    faults, samples = random_faults(np.random.default_rng(seed), most=15), tone(2e5, 3000)
    radio = FaultyRadio(faults, RATE, 1, np.random.default_rng(0))
    pieces = [radio(piece) for piece in np.split(samples, [1, 700])]
    np.testing.assert_allclose(np.concatenate(pieces), through(faults, samples), atol=1e-5)


def test_the_plain_receiver_reads_a_real_hackrf(shared_data):
    samples = FORMATS["cs8"].decode((shared_data / "band/hackrf_2424M_lost.cs8").read_bytes())
    assert 39 in map(len, plain_receiver(samples, 20e6, 38, offset_hz=2e6))


@pytest.mark.parametrize(("phy", "snr_db"), [("1M", 18), ("2M", 21)])
def test_the_plain_receiver_has_a_discriminators_sensitivity(phy, snr_db):
    def lost(snr_db):
        return run_batch(Settings(phy, snr_db, "plain", faults=HACKRF, packets=20), Batch(0, 0))["per"].value

    assert lost(snr_db) <= 0.1 and lost(snr_db - 10) >= 0.9


def test_ble_tx_writes_the_office_and_lists_its_packets(tmp_path):
    recording, listing = tmp_path / "office.cs8", tmp_path / "sent.jsonl"
    assert main(["ble-tx", str(recording), "--office=0.1", "--seed=3", f"--jsonl={listing}"]) == 0
    samples, sent = office.office(0.1, seed=3)
    assert len(samples) == 2_000_000
    assert recording.read_bytes() == FORMATS["cs8"].encode(samples)
    assert [json.loads(line)["pdu"] for line in listing.read_text().splitlines()] == [p["pdu"] for p in sent]

    on_38 = {packet["pdu"] for packet in sent if packet["channel"] == 38 and packet["phy"] == "1M"}
    plain = {
        pdu.hex() for pdu in plain_receiver(samples, 20e6, 38, offset_hz=ble.channel_hz(38) - office.FREQ)
    }
    assert plain <= on_38 and len(plain) > 0.4 * len(on_38) > 5

    hertz, _, power = signal.spectrogram(samples, 20e6, nperseg=400, noverlap=0, return_onesided=False)
    wifi = np.median(power[(hertz > 3e6) & (hertz < 8e6)], axis=0)
    assert 0.2 < np.mean(wifi > 2.5 * np.quantile(wifi, 0.1)) < 0.45


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--office=1", "--snr=3"], "--snr"), (["--fault=filter_hz=3e6"], "half the sample rate")],
)
def test_ble_tx_refuses_air_that_it_cannot_make(tmp_path, capsys, flags, cause):
    assert main(["ble-tx", str(tmp_path / "air.cf32"), *flags]) == 2
    assert cause in capsys.readouterr().err and not list(tmp_path.iterdir())
