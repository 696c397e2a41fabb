# SPDX-License-Identifier: GPL-3.0-or-later
import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from fsk_air import PREAMBLE, as_bytes, modulate, noise, noisy, run_chain
from fsk_audio import (
    AFSK,
    RECORDINGS,
    afsk,
    dire_wolf,
    discriminator,
    faulty_afsk,
    faulty_fm_audio,
    hiss,
    our_frames,
    random_frame,
    recording,
    twisted,
)
from gnuradio import blocks
from gnuradio import deeptrellis as dt
from scipy import signal
from scipy.io import wavfile

FRAMES = {"ao27": 3, "chomptt": 2, "tigrisat": 4}
needs_dire_wolf = pytest.mark.skipif(not shutil.which("atest"), reason="Dire Wolf is not installed")


@pytest.mark.parametrize("name", RECORDINGS)
def test_every_frame_of_a_satellite_however_it_was_recorded(name, shared_data):
    audio, rate, baud = recording(shared_data / "audio", name)
    frames = our_frames(audio, rate, baud)
    assert len(frames) == FRAMES[name]
    if baud == 1200:
        others = [twisted(audio, rate, twist_db) for twist_db in (-15, 15)]
    else:
        others = [
            signal.lfilter(*signal.butter(1, *band, fs=rate), audio) for band in ([2100], [150, "high"])
        ]
    for other in (*others, 7 - 1e-3 * audio[777:]):
        assert our_frames(other, rate, baud) == frames


def test_a_real_receivers_open_squelch_gives_no_lock(shared_data):
    found = dt.gfsk.track(recording(shared_data / "audio", "tigrisat")[0], 5, fm_audio=True)
    assert found.sample[found.lock > 0][[0, -1]] == pytest.approx([25_400, 56_400], abs=500)


@needs_dire_wolf
@pytest.mark.parametrize("name", ["ao27", "chomptt"])
def test_more_real_frames_than_dire_wolf_with_2_db_more_noise(name, shared_data):
    audio = np.tile(signal.resample_poly(recording(shared_data / "audio", name)[0], 1, 4), 4)
    added = hiss(len(audio), 10, 12, np.random.default_rng(0))
    assert len(our_frames(audio + 1.26 * added, 12_000, 1200)) > dire_wolf(audio + added, 12_000, 1200)


@needs_dire_wolf
@pytest.mark.parametrize("baud", [1200, 9600])
def test_dire_wolfs_own_transmitter_and_noise(baud, tmp_path):
    words = ["gen_packets", "-B", str(baud), "-r", "44100", "-n", "12", "-o", tmp_path / "sent.wav"]
    subprocess.run(words, check=True, capture_output=True)
    rate, audio = wavfile.read(tmp_path / "sent.wav")
    assert len(our_frames(audio, rate, baud)) >= dire_wolf(audio.astype(float), rate, baud) > 4


@needs_dire_wolf
@pytest.mark.parametrize(("scene", "baud"), [(faulty_afsk, 1200), (faulty_fm_audio, 9600)])
def test_no_fewer_frames_than_dire_wolf_under_mixed_faults(scene, baud):
    for seed in range(1, 11):
        audio, rate, faults = scene(np.random.default_rng(seed))
        assert len(our_frames(audio, rate, baud)) >= dire_wolf(audio, rate, baud), faults


@pytest.mark.parametrize("esn0_db", [14, 30, 200])
def test_each_burst_may_have_another_twist_and_clock(esn0_db):
    rng = np.random.default_rng(1)
    faults = [(15, 0), (-15, 0.035), (0, -0.035), (12, 0.01), (-9, 0)]
    frames = [random_frame(rng) for _ in faults]
    bursts = [
        twisted(np.pad(afsk(frame, 12_000, rng, clock=clock), 900), 12_000, twist_db)
        for frame, (twist_db, clock) in zip(frames, faults, strict=True)
    ]
    audio = np.concatenate(bursts)
    assert our_frames(audio + hiss(len(audio), 10, esn0_db, rng), 12_000, 1200) == frames


def test_tones_are_measured_and_their_soft_values_are_calibrated():
    rng = np.random.default_rng(2)
    bits = rng.integers(0, 2, 20_000)
    audio = twisted(np.sqrt(2) * modulate(bits, 10, rng, bt=1000, index=0.9, carrier=1.5).real, 12_000, 9)
    found = dt.gfsk.track(audio + hiss(len(audio), 10, 7, rng), 10, **AFSK)
    assert np.median(found.carrier) == pytest.approx(1.5 - AFSK["audio_carrier"], abs=0.01)
    assert np.median(found.mod_index) == pytest.approx(0.9, abs=0.02) and set(found.lock[50:-50]) == {1}
    assert np.median(found.snr_db) == pytest.approx(7, abs=1)
    assert 0.6 < np.mean((found.soft > 0) != bits) / np.mean(1 / (1 + np.exp(abs(found.soft)))) < 1.7


def test_two_levels_in_white_noise_are_near_the_matched_filter():
    rng = np.random.default_rng(3)
    bits = rng.integers(0, 2, 40_000)
    found = dt.gfsk.track(np.repeat(2.0 * bits - 0.5, 8) + hiss(8 * len(bits), 8, 5, rng), 8, fm_audio=True)
    errors = np.mean((found.soft > 0) != bits)
    # Q(sqrt(2 Es/N0)) is 0.006, and 0.0125 with 1 dB less.
    assert 0.005 < errors < 0.0125 and np.mean(1 / (1 + np.exp(abs(found.soft)))) == pytest.approx(
        errors, rel=0.5
    )
    assert np.median(found.carrier) == pytest.approx(0.5 * 0.25, abs=0.02)


def test_weak_gmsk_from_an_ssb_receiver_is_as_good_as_its_iq():
    rng = np.random.default_rng(4)
    bits = rng.integers(0, 2, 10_000)
    samples = noisy(modulate(bits, 12, rng, carrier=0.1), 12, 2.5, rng)
    band = signal.oaconvolve(samples, signal.firwin(97, 2.5, fs=12), "same")
    audio = (band * np.exp(0.5j * np.pi * np.arange(len(band)))).real
    found = dt.demodulate_gfsk(audio, 12, audio_carrier=3), dt.demodulate_gfsk(samples, 12)
    from_audio, from_iq = (np.mean((soft[:9990] > 0) != bits[:9990]) for soft in found)
    assert from_audio < 1.15 * from_iq < 0.1


def test_a_sync_word_in_fm_audio_is_found_either_way_up():
    rng = np.random.default_rng(5)
    bits, sync = rng.integers(0, 2, 200), np.unpackbits(np.frombuffer(b"\x93\x0b\x51\xde", np.uint8))
    samples = np.pad(modulate([*PREAMBLE, *sync, *bits, 0, 1], 5, rng, carrier=0.1), 2000)
    audio = discriminator(noisy(samples, 5, 18, rng), 5, 0.9)
    for sign in (1, -1):
        (burst,) = dt.gfsk.bursts(sign * audio, 5, sync, 200, fm_audio=True)
        assert as_bytes(burst.soft) == as_bytes(bits) and burst.mod_index == sign * 0.5
        assert burst.sample == pytest.approx(2000 + 56 * 5, abs=1.5)


@pytest.mark.parametrize("options", [AFSK, {"fm_audio": True}], ids=["tones", "levels"])
def test_what_is_not_data_gives_no_lock(options):
    rng = np.random.default_rng(6)
    white, times = rng.standard_normal(40_000), np.arange(40_000)
    low = signal.lfilter(*signal.butter(4, 0.1), white)
    for name, audio in {
        "white": white,
        "brown": np.cumsum(white),
        "band": signal.lfilter(*signal.butter(4, [0.05, 0.45], "band"), white),
        "clipped": np.sign(low),
        "open squelch": discriminator(noise(40_000, 10, 0, rng), 10, 3),
        "tone": np.sin(1.15 * times) + 0.1 * white,
        "constant": np.ones(9000),
        "nan": np.full(9000, np.nan),
        "huge": 1e11 * white[:9000],
        "short": white[:3],
        "empty": white[:0],
    }.items():
        found = dt.gfsk.track(audio, 10, **options)
        assert np.sum(found.lock > 0) <= len(audio) / 1000 and np.isfinite(found.soft).all(), name
        assert len(found.soft) == pytest.approx(len(audio) / 10, rel=0.04, abs=1), name


@pytest.mark.parametrize("options", [AFSK, {"fm_audio": True}], ids=["tones", "levels"])
def test_the_block_gives_what_the_function_does(options):
    rng = np.random.default_rng(7)
    tones = modulate(rng.integers(0, 2, 4000), 10, rng, index=0.83, carrier=1700 / 1200)
    audio = np.float32(tones.real if options is AFSK else discriminator(tones, 10, 5))
    source = blocks.vector_source_f(audio)
    source.set_max_noutput_items(333)
    soft = run_chain(source, dt.gfsk_demod(10, **options), blocks.vector_sink_f()).data()
    assert (
        np.array_equal(np.float32(soft), dt.demodulate_gfsk(audio, 10, **options))
        and np.median(np.abs(soft)) > 10
    )


@pytest.mark.parametrize(
    ("samples", "options", "cause"),
    [
        (np.zeros(9), {}, "audio_carrier or fm_audio"),
        (np.zeros(9, complex), {"fm_audio": True}, "a real one"),
        (np.zeros(9), {"audio_carrier": 1700}, "half the sample rate"),
        (np.zeros(9), {"audio_carrier": 0}, "above 0"),
    ],
)
def test_bad_settings_are_named(samples, options, cause):
    with pytest.raises(ValueError, match=cause):
        dt.demodulate_gfsk(samples, 10, **options)


@pytest.mark.skipif(not importlib.util.find_spec("satellites"), reason="gr-satellites is not installed")
def test_the_swap_into_gr_satellites(shared_data):
    if subprocess.run(["unshare", "-rn", "true"], check=False, capture_output=True).returncode:
        pytest.skip("gr-satellites cannot be kept off the network here")
    example = Path(__file__).resolve().parents[2] / "examples/gr_satellites_swap.py"
    words = ["unshare", "-rn", sys.executable, example, shared_data / "audio/chomptt.wav", "1200"]
    assert (
        "ours: 2 frames"
        in subprocess.run(words, check=True, capture_output=True, text=True, timeout=120).stdout
    )
