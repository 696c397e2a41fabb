# SPDX-License-Identifier: GPL-3.0-or-later
"""FrameDetector against Viterbi with everything known, on an independent transmitter's frames."""

import numpy as np
import pytest
from gnuradio import digital
from gnuradio.deeptrellis.link.constellations import points_of
from gnuradio.deeptrellis.link.detector import FrameDetector
from hypothesis import given
from hypothesis import strategies as st
from link_air import QPSK, ideal_error_rate, transmit


def detect(air, points=QPSK, sps=4, **options):
    return FrameDetector(air.preamble, points, sps, air.payloads.shape[1], **options).detect(air.samples)


def error_rate(air, points=QPSK, sps=4, **options):
    frames = detect(air, points, sps, **options)
    assert len(frames) == len(air.payloads)
    return np.mean([frame.symbols for frame in frames] != air.payloads)


@pytest.fixture(scope="module")
def air():
    return transmit(18)


def test_within_half_a_decibel_of_a_known_channel():
    assert error_rate(transmit(9, 16)) < ideal_error_rate(9 - 0.4, 200_000)


@pytest.mark.parametrize(
    "link",
    [
        {"sps": 2, "roll_off": 0.15, "carrier": -0.0199, "ppm": -500, "gap": 0},
        {"sps": 2.5, "roll_off": 1.0, "phase_noise": 0.01},
        {"sps": 1, "ppm": 0},
        {"paths": {0: 0.3, 1: 0.5j, 2: 1}, "sps": 3},
        {"paths": {0: 0.8, 2: 0.5j, 4: 0.4}, "sps": 2},
        {"preamble": 64, "payload": 600, "frames": 20, "sps": 2},
        {"payload": 15_000, "frames": 1, "sps": 2},
    ],
)
def test_other_links_within_a_decibel(link):
    known = {"paths": link["paths"]} if "paths" in link else {}
    assert error_rate(transmit(9, **{"frames": 4} | link), sps=link["sps"]) < ideal_error_rate(
        8, 40_000, **known
    )


@pytest.mark.parametrize("name, snr_db", [("bpsk", 3), ("8psk", 15), ("16qam", 16), ("ook", 8), ("4pam", 12)])
def test_other_constellations_within_a_decibel(name, snr_db):
    points, paths = points_of(name), {0: 0.8, 1: 0.6j}
    air = transmit(snr_db, points=points, paths=paths, sps=2)
    assert error_rate(air, name, 2) < ideal_error_rate(snr_db - 1, 30_000, points, paths)


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk", "16qam"])
def test_names_are_numbered_as_in_gnu_radio(name):
    np.testing.assert_allclose(
        points_of(name), points_of(getattr(digital, f"constellation_{name}")()), atol=1e-3
    )


def test_measurements(air):
    frames = detect(air)
    np.testing.assert_array_equal([frame.symbols for frame in frames], air.payloads)
    np.testing.assert_allclose([frame.sample for frame in frames], air.starts, atol=2)
    for frame in frames:
        assert (frame.costs, frame.is_repaired) == ("gaussian", False)
        assert frame.snr_db == pytest.approx(18, abs=0.3)
        assert frame.carrier_offset == pytest.approx(0.008, abs=3e-5)
        assert frame.clock_ppm == pytest.approx(50, abs=10)


def test_soft_bits_are_calibrated():
    air = transmit(7, 4, sps=2)
    soft = np.concatenate([frame.soft_bits for frame in detect(air, sps=2, soft=True)])
    wrong = (soft > 0) != (air.payloads[..., None] >> np.array([1, 0]) & 1).ravel()
    assert (
        wrong.mean() == pytest.approx(np.mean(1 / (1 + np.exp(np.abs(soft)))), rel=0.25)
        and wrong.mean() < 0.08
    )


@pytest.mark.parametrize("sps", [1, 4])
@pytest.mark.parametrize("fault, share", [("impulses", 0.1), ("clipping", 0.6)])
def test_impulses_and_clipping_beat_gaussian_costs(sps, fault, share):
    air, rng = transmit(15, 3 if sps > 1 else 1, sps=sps, ppm=50 * (sps > 1)), np.random.default_rng(0)
    samples, count = air.samples, len(air.samples)
    if fault == "impulses":
        samples = samples + (rng.random(count) < 0.02) * (rng.normal(0, 3, (count, 2)) @ [1, 1j])
    else:
        samples = samples * np.minimum(1, 0.6 / np.abs(samples))
    air = air._replace(samples=samples)
    assert error_rate(air, sps=sps) < share * error_rate(air, sps=sps, recipe="gaussian")


def test_an_amplifier_is_learned():
    points = points_of("16qam")
    air = transmit(
        24, 1, points=points, paths={0: 1, 1: 0.3j}, amplifier=lambda x: x * np.exp(0.45j * abs(x) ** 2)
    )
    assert error_rate(air, points) < 0.3 * error_rate(air, points, recipe="gaussian")


def test_oltd_on_each_frame():
    air = transmit(10, 1, sps=2)
    (frame,) = detect(air, sps=2, recipe="oltd")
    assert frame.costs == "learned" and np.mean(frame.symbols != air.payloads) < 0.02


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x + 0.7,
        lambda x: x + 0.5 * np.exp(0.3j * np.arange(len(x))),
        lambda x: x * 1e-12,
        lambda x: x * 1e12,
        lambda x: np.where(np.arange(len(x)) % 5000 == 77, np.nan, x),
        lambda x: np.pad(x, 30_000),
    ],
)
def test_what_else_a_recording_holds(air, change):
    assert error_rate(air._replace(samples=change(air.samples))) < 3e-4


def test_frames_at_the_very_ends_and_one_cut_short(air):
    first, last = int(air.starts[0]), int(air.starts[-1]) + 4 * 3256
    assert error_rate(air._replace(samples=air.samples[first:last])) < 3e-4
    detector = FrameDetector(air.preamble, QPSK, 4, 3000)
    assert (len(detector.detect(air.samples[: last - 400])), detector.cut_frames) == (2, 1)


@pytest.mark.parametrize("points", [QPSK, np.array([-1, 1])])
def test_noise_and_other_data_are_no_frames(points):
    air = transmit(25, 8, points=points, sps=2, carrier=0, phase_noise=0)
    noise = np.random.default_rng(0).normal(size=(200_000, 2)) @ [1, 1j]
    detector = FrameDetector(air.preamble[::-1][:64], points, 2, 100)
    assert not detector.detect(np.r_[air.samples, np.zeros(9000), noise, noise.real, np.ones(9000)])


def test_a_preamble_of_two_equal_halves():
    air = transmit(15, sps=2, preamble=np.tile(np.random.default_rng(0).integers(4, size=100), 2))
    assert error_rate(air, sps=2) < 1e-3


SMALL = transmit(12, 4, preamble=64, payload=200, sps=2, gap=300)


@given(st.lists(st.integers(0, len(SMALL.samples)), max_size=8))
def test_how_a_stream_is_cut_changes_nothing(cuts):
    detector = FrameDetector(SMALL.preamble, QPSK, 2, 200)
    parts = [frame for part in np.split(SMALL.samples, sorted(cuts)) for frame in detector.push(part)]
    parts += detector.finish()
    for ours, whole in zip(parts, detector.detect(SMALL.samples), strict=True):
        assert ours.sample == whole.sample
        np.testing.assert_allclose(ours.equalized, whole.equalized, atol=1e-3)
    assert len(parts) == 4


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"preamble": [0, 1] * 40}, "repeats too regularly"),
        ({"preamble": [0, 1, 3]}, "at least 16"),
        ({"constellation": "bpsk"}, "from 0 to 1"),
        ({"constellation": "qam"}, "or a list of points"),
        ({"constellation": [1, 1, 2, 3]}, "all different"),
        ({"constellation": None}, "state the constellation"),
        ({"samples_per_symbol": 0.5}, "from 1 to 1,000"),
        ({"payload_symbols": 10**9}, "limit for a frame"),
        ({"memory": 9}, "from 1 to 6"),
        ({"max_carrier_offset": 5000}, "share of the symbol rate"),
        ({"recipe": "best"}, "unknown recipe"),
        ({"model": "viterbinet-demo"}, "one complex sample"),
    ],
)
def test_bad_settings_are_refused(change, cause):
    settings = {
        "preamble": SMALL.preamble,
        "constellation": QPSK,
        "samples_per_symbol": 2,
        "payload_symbols": 9,
    }
    with pytest.raises(ValueError, match=cause):
        FrameDetector(**settings | change)
