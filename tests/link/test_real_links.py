# SPDX-License-Identifier: GPL-3.0-or-later
"""What real links have: short sync words, fading, any length, and protocols. The recordings are others'."""

import json
import runpy

import numpy as np
import pytest
from flowgraphs import EXAMPLES
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis.link.constellations import points_of
from link_air import QPSK, THREE_PATHS, plain_psk, send, transmit
from scipy.io import wavfile

WORD, OTHER_WORD, PAYLOAD = np.split(np.random.default_rng(0).integers(4, size=1264), [32, 64])
SENT = QPSK[np.r_[WORD, PAYLOAD]]


def wrong(samples, points=QPSK, word=WORD, payload=PAYLOAD, **options):
    (frame,) = dt.FrameDetector(word, points, 4, len(payload), **options).detect(samples)
    return np.count_nonzero(frame.symbols != payload)


@pytest.mark.parametrize("name, symbols, snr_db", [("bpsk", 32, 4), ("qpsk", 26, 8), ("qpsk", 16, 12)])
def test_short_words_are_found(name, symbols, snr_db):
    air = transmit(snr_db, 34, points=points_of(name), paths={0: 1}, preamble=symbols, payload=60, sps=2)
    frames = dt.FrameDetector(air.preamble, name, 2, 60).detect(air.samples)
    assert len(frames) >= 33 and all(np.abs(air.starts - frame.sample).min() < 2 for frame in frames)


def test_a_word_alone_is_no_impulse_and_a_word_sent_twice_is_one_frame():
    bursts = np.tile(np.r_[QPSK[WORD[:16]], np.zeros(75)], 8)
    assert len(dt.FrameDetector(WORD[:16], QPSK, 4, 0).detect(send(bursts, 40))) == 8
    assert not wrong(send(np.r_[QPSK[WORD], SENT], 20), payload=np.r_[WORD, PAYLOAD])


def test_the_false_rate_is_kept():
    noise = np.random.default_rng(0).normal(size=(80_000, 2)) @ [1, 1j]
    assert 4 <= len(dt.FrameDetector(WORD[:16], QPSK, 2, 0, false_rate=1e-3).detect(noise)) <= 40


def test_a_regular_preamble_is_found_by_its_end():
    word = np.r_[[0, 2] * 150, WORD[:12]]
    (frame,) = dt.FrameDetector(word, QPSK, 4, 1200).detect(send(QPSK[np.r_[word[100:], PAYLOAD]], 15))
    assert (frame.symbols == PAYLOAD).all() and len(frame.equalized) == 1512


def test_two_paths_that_fade_apart():
    samples = send(SENT, 22, paths=((0, 0.7), (1.4, 0.7)), doppler=1e-3, seed=1)
    (frame,) = dt.FrameDetector(WORD, QPSK, 4, 1200, soft=True).detect(samples)
    assert frame.is_fading and np.count_nonzero(frame.symbols != PAYLOAD) < 6
    assert np.count_nonzero((frame.soft_bits > 0).reshape(-1, 2) @ [2, 1] != PAYLOAD) < 6


def test_a_gain_that_moves_under_16_qam():
    points, sent = points_of("16qam"), np.random.default_rng(1).integers(16, size=1200)
    assert wrong(send(points[sent], 26, doppler=1e-3, steady=0.85), points, sent[:32], sent[32:]) < 3


def test_slips_in_deep_fades_are_undone(monkeypatch):
    def slipped():
        links = (
            send(2.0 * (np.r_[WORD, PAYLOAD] % 2) - 1, 17, doppler=2e-3, seed=seed) for seed in range(14)
        )
        return sum(wrong(samples, "bpsk", WORD % 2, PAYLOAD % 2) > 100 for samples in links)

    mended = slipped()
    monkeypatch.setattr("gnuradio.deeptrellis.link.fading.slips_in", lambda *_: [])
    assert mended < slipped()


@pytest.mark.parametrize("word", [WORD, PAYLOAD[-128:]])
@pytest.mark.parametrize("gap", [0, 150])
def test_frames_of_any_length(word, gap):
    lengths = [40, 700, 90, 300]
    frames = [np.r_[QPSK[word], QPSK[PAYLOAD[:length]], np.zeros(gap)] for length in lengths]
    samples = send(np.concatenate(frames), 16, paths=THREE_PATHS.items())
    found = dt.FrameDetector(word, QPSK, 4, 20_000).detect(samples)
    assert [frame.length for frame in found] == pytest.approx(lengths, abs=3)
    for frame, length in zip(found, lengths, strict=True):
        assert (frame.symbols[: length - 1] == PAYLOAD[: length - 1]).all() and len(frame.symbols) == 20_000
        assert frame.snr_db == pytest.approx(16, abs=2)


def test_what_follows_a_frame_steers_nothing():
    loud = np.random.default_rng(0).normal(0, 2, (800, 2)) @ [1, 1j]
    (frame,) = dt.FrameDetector(WORD, QPSK, 4, 1200).detect(send(np.r_[SENT[:432], loud], 20))
    assert (frame.symbols[:399] == PAYLOAD[:399]).all() and frame.length == pytest.approx(400, abs=3)
    assert frame.snr_db == pytest.approx(20, abs=1) and (frame.costs, frame.is_repaired) == (
        "gaussian",
        False,
    )


def test_a_check_chooses_among_candidates():
    links, tries = [send(SENT[:232], 9.5, seed=seed) for seed in range(8)], []

    def check(symbols):
        tries.append(symbols)
        return (symbols == PAYLOAD[:200]).all()

    detector = dt.FrameDetector(WORD, QPSK, 4, 1000, length=lambda _: 200, check=check)
    passed = [frame for samples in links for frame in detector.detect(samples) if frame.check_ok]
    assert all((frame.symbols == PAYLOAD[:200]).all() for frame in passed) and len(tries) <= 8 * 24
    assert len(passed) >= 2 + sum(not wrong(samples, payload=PAYLOAD[:200]) for samples in links)


def test_probes_mend_a_jump_of_the_phase():
    payload = np.where(np.arange(1200) % 100 >= 88, np.resize(np.resize(OTHER_WORD, 100), 1200), PAYLOAD)
    sent = QPSK[np.r_[WORD, payload]]
    sent[480:490], sent[490:] = 0, 1j * sent[490:]
    assert wrong(send(sent, 18), payload=payload) > 500
    assert wrong(send(sent, 18), payload=payload, probes=[(88, payload[88:100], 100)]) < 20


@pytest.mark.parametrize("before", [5, 58, 600])
def test_a_midamble(before):
    sent = QPSK[np.r_[PAYLOAD[:before], WORD[:26], PAYLOAD[before:700]]]
    samples = send(sent * 1j ** np.arange(726), 17, paths=((0, 0.8), (1, 0.6j)))
    detector = dt.FrameDetector(WORD[:26], QPSK, 4, 700 - before, symbols_before=before, rotation=90)
    (frame,) = detector.detect(samples)
    assert (frame.symbols == PAYLOAD[:700]).all() and frame.sample == pytest.approx(4 * (40 + before), abs=3)


def test_several_preambles():
    sent = QPSK[np.r_[OTHER_WORD[:20], PAYLOAD[:99], WORD, PAYLOAD[:99], OTHER_WORD[:20], PAYLOAD[:99]]]
    frames = dt.FrameDetector([WORD, OTHER_WORD[:20]], QPSK, 4, 99).detect(send(sent, 15))
    assert [frame.preamble for frame in frames] == [1, 0, 1]
    assert all((frame.symbols == PAYLOAD[:99]).all() for frame in frames)


@pytest.mark.parametrize("order, turns", [(2, 0), (2, 1), (4, 0)])
def test_differential_coding_as_gnu_radio_has_it(order, turns):
    points, word, payload = QPSK[:: 4 // order], WORD % order, PAYLOAD % order
    samples = send(points[np.cumsum(np.r_[word, payload] ^ turns) % order], 15)
    (frame,) = dt.FrameDetector(word, points, 4, 1200, differential=True, soft=True).detect(samples)
    bits = (frame.soft_bits > 0).reshape(1200, -1)
    assert (frame.symbols == payload).all() and (bits @ [2, 1][-bits.shape[1] :] == payload).all()


def test_swapped_i_and_q():
    samples = send(SENT, 15)
    (frame,) = dt.FrameDetector(WORD, QPSK, 4, 1200).detect(samples.imag + 1j * samples.real)
    assert frame.is_swapped and (frame.symbols == PAYLOAD).all()
    assert frame.carrier_offset == pytest.approx(-0.008, abs=1e-4)


@pytest.mark.parametrize("fault", ["transmitter", "receiver", "dc"])
def test_i_and_q_that_differ(fault):
    points, (word, payload) = (
        points_of("16qam"),
        np.split(np.random.default_rng(1).integers(16, size=1600), [100]),
    )
    sent = points[np.r_[word, payload]]
    if fault == "transmitter":
        sent = sent.real + 1j * np.convolve(sent.imag, [0.6, 0.4])[:1600] + 0.2 * sent.imag
    samples = send(sent, 27)
    samples = {"receiver": samples.real + (0.2 + 0.7j) * samples.imag, "dc": samples + 0.25}.get(
        fault, samples
    )
    assert wrong(samples, points, word[-20:] if fault == "dc" else word, payload) < 4


def test_random_links_lose_nothing_to_the_plain_receiver_or_to_gaussian_costs():
    totals = np.zeros(3, int)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        link = {
            "doppler": rng.choice([0, 1e-3]),
            "steady": 0.85,
            "carrier": rng.uniform(-0.1, 0.1),
            "seed": seed,
        }
        paths = (0, 1), (rng.uniform(0, 2), rng.choice([0, 0.25j]))
        samples = send(SENT[:632], rng.uniform(11, 30), paths=paths, roll_off=rng.uniform(0.2, 1), **link)
        samples[rng.integers(400, len(samples), rng.choice([0, 8]))] += 8
        samples = samples * np.minimum(1, rng.choice([1.0, 99]) / np.abs(samples)) ** (seed % 3 == 0)
        followers = (rest[:600, None] * QPSK.conj() for _, rest in plain_psk(samples, QPSK, WORD, 4, 31))
        plain = min(
            (np.count_nonzero(each.real.argmax(axis=1) != PAYLOAD[:600]) for each in followers), default=600
        )
        auto, gaussian = (wrong(samples, payload=PAYLOAD[:600], recipe=name) for name in ("auto", "gaussian"))
        assert auto <= gaussian + 1 and auto <= plain + 1
        totals += auto, gaussian, plain
    assert totals[0] <= totals[1] and totals[0] < totals[2]


@pytest.fixture
def folder(shared_data):
    return shared_data / "frames"


@pytest.fixture
def described(folder):
    return json.loads((folder / "expected.json").read_text())


def test_packet_radio_on_40_metres(folder, described):
    il2p = runpy.run_path(str(EXAMPLES / "il2p.py"))
    word = np.unpackbits(np.frombuffer(bytes.fromhex("f15e48"), np.uint8))
    options = {"length": il2p["length"], "check": il2p["check"], "carrier": 1500, "samp_rate": 12_000}
    detector, read = dt.FrameDetector(word, "bpsk", 40, 9000, differential=True, **options), {}
    for name in described["hf"]["frames"]:
        frames = detector.detect(wavfile.read(folder / "hf" / name)[1])
        read[name] = [il2p["described"](frame.symbols) for frame in frames if frame.check_ok]
    assert read["03.wav"] == ["GB7BWR > MAIL: b'Mail For : None'"]
    assert all(read.values()) and sum(map(len, read.values())) >= 20


def test_a_satellite(folder, described):
    word = [int(digit) for digit in described["by701.wav"]["preamble"]]
    detector = dt.FrameDetector(word, "bpsk", 5, 2340, carrier=12_000, samp_rate=48_000, soft=True)
    frames = detector.detect(wavfile.read(folder / "by701.wav")[1][400_000:])
    code = dt.Trellis.convolutional((0o171, -0o133))
    assert len(frames) == 12
    for frame in frames:  # Only right symbols lie this close to a word of the convolutional code.
        nearest = code.encode(dt.viterbi(code, dt.bit_costs(frame.soft_bits, 2)))
        assert np.mean(np.c_[nearest >> 1, nearest & 1].ravel()[14:] != frame.symbols[14:]) < 0.05


def test_radio_over_fibre(folder, described):
    sent, samples = (
        np.fromfile(folder / "fibre_16qam.u8", "u1"),
        np.fromfile(folder / "fibre_16qam.cf32", "c8"),
    )
    detector = dt.FrameDetector(sent[69_744:70_000], described["fibre_16qam"]["constellation"], 1, 29_990)
    (frame,) = detector.detect(samples)
    assert np.count_nonzero(frame.symbols != sent[70_000:]) <= 3


def test_links_between_usrps(folder, described):
    rooftop = described["rooftop_qpsk.cf32"]
    detector = dt.FrameDetector(
        [int(digit) for digit in rooftop["preamble"]], rooftop["constellation"], 8, 500
    )
    (frame,) = detector.detect(np.fromfile(folder / "rooftop_qpsk.cf32", np.complex64))
    letters = (frame.symbols[: frame.length, None] >> [1, 0] & 1).reshape(-1, 7) @ (1 << np.arange(7)[::-1])
    assert bytes(letters.tolist()).startswith(b"I worked all week") and bytes(letters.tolist()).endswith(
        b"zeros."
    )

    sent = np.fromfile(folder / "swapped_qpsk.u8", np.uint8)
    detector = dt.FrameDetector(sent[20:84], described["swapped_qpsk"]["constellation"], 20, 4916)
    (frame,) = detector.detect(np.fromfile(folder / "swapped_qpsk.cf32", np.complex64))
    assert frame.is_swapped and (frame.symbols == sent[84:]).all()
