# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from fsk_recordings import RECORDINGS, Recording, satellite_example, sonde_model
from gnuradio import deeptrellis as dt


@pytest.mark.parametrize("name", RECORDINGS)
def test_every_frame_and_no_other_from_any_starting_sample(name, shared_data):
    recording = Recording(shared_data / "fsk", name)
    for first in (0, *np.random.default_rng(0).integers(1, 32 * recording.sps, 3)):
        soft = dt.demodulate_gfsk(recording.samples[first:], recording.sps, **recording.options)
        assert sorted(recording.frames(soft)) == sorted(recording.facts["payloads"])


# Es/N0 in dB, trials, and a limit half way between the symbol errors measured there and with 0.5 dB less.
LIMITS = {
    "orbicraft": (3, 12, 2000),
    "lucky7": (7, 40, 270),
    "wmbus_meter": (7, 20, 525),
    "dfm_sonde": (6, 4, 360),
    "homematic": (6, 12, 118),
    "gsm": (6, 1, 930),
    "ec3k": (7, 30, 270),
}


@pytest.mark.parametrize("name", LIMITS)
def test_fewer_errors_than_plain_receivers_that_are_given_the_timing(name, shared_data):
    recording, rng = Recording(shared_data / "fsk", name, RECORDINGS[name][1]), np.random.default_rng(1)
    esn0_db, trials, limit = LIMITS[name]
    inputs = [recording.noisy(esn0_db, rng) for _ in range(trials)]
    ours = [recording.errors(recording.aligned(recording.track(samples))) for samples in inputs]
    plain = [
        [recording.errors(soft) for soft in recording.plain_receivers(each).values()] for each in inputs[:4]
    ]
    assert np.mean(ours) < np.mean(plain, axis=0).min()
    assert sum(ours) < limit


def test_the_weak_satellite_with_more_noise(shared_data):
    recording, rng = Recording(shared_data / "fsk", "aausat_weak"), np.random.default_rng(2)
    assert (
        sum(len(recording.frames(recording.track(recording.noisy(1.6, rng)).soft)) for _ in range(20)) >= 11
    )


def test_a_model_of_the_sonde_beats_the_ideal_waveform_on_other_frames(shared_data):
    model, rng = sonde_model(shared_data / "fsk"), np.random.default_rng(3)
    recording = Recording(shared_data / "fsk", "dfm_sonde", (5000, None))
    inputs = [recording.noisy(6, rng) for _ in range(3)]
    ideal, learned = (
        sum(recording.errors(recording.aligned(recording.track(samples, chosen))) for samples in inputs)
        for chosen in (None, model)
    )
    assert learned < 0.34 * ideal


@pytest.mark.parametrize(("name", "satellite"), [("orbicraft", "orbicraft"), ("aausat_weak", "aausat4")])
def test_the_satellite_example(name, satellite, shared_data):
    example, facts = satellite_example(), Recording(shared_data / "fsk", name).facts
    source = dt.recording_source(shared_data / "fsk" / facts["file"])
    frames = example.receive(source, facts["samp_rate"], example.SATELLITES[satellite])
    assert sorted(frame["frame"] for frame in frames) == sorted(facts["payloads"])
