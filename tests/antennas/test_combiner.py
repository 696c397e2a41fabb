# SPDX-License-Identifier: GPL-3.0-or-later
"""The combiner by itself, against the SNR that known gains would give."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis._ble import modulate
from gnuradio.deeptrellis.ble.scene.air import white_noise
from gnuradio.deeptrellis.ble.scene.antennas import Paths
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal


def fsk(rng, symbols, sps):
    bits = rng.integers(0, 2, symbols, np.uint8)
    return bits, modulate(bits, 0.5, 0.5, sps)


def with_noise(rng, samples, sps, snr_db):
    return samples + white_noise(samples.size, sps / 10 ** (snr_db / 10), rng).reshape(samples.shape)


def snr_db(received, sent, sps, piece=128):
    """Within the symbol rate, with a gain fitted to each piece of symbols."""
    taps, size = signal.firwin(round(8 * sps) | 1, 1 / sps), round(piece * sps)
    heard, clean = (np.convolve(x, taps, "valid") for x in (received, sent))
    heard, clean = (x[: len(x) // size * size].reshape(-1, size)[4:] for x in (heard, clean))
    fitted = clean * ((heard * clean.conj()).sum(1) / (abs(clean) ** 2).sum(1))[:, None]
    return 20 * np.log10(np.linalg.norm(fitted) / np.linalg.norm(heard - fitted))


@pytest.mark.parametrize("sps", [2, 3.3, 4, 21])
@pytest.mark.parametrize(
    ("first_db", "second_db", "gain"), [(0, 0, 1), (25, 25, 1), (10, 4, 1e3), (20, 0, 1), (-200, 5, 1e-3)]
)
def test_it_adds_the_antennas_snrs_whatever_their_gains(sps, first_db, second_db, gain):
    rng = np.random.default_rng(0)
    sent = fsk(rng, 6000, sps)[1]
    first = with_noise(rng, sent * 10 ** (first_db / 20), sps, 0)
    second = gain * with_noise(rng, sent * 10 ** (second_db / 20) * np.exp(2j), sps, 0)
    weights = 10 ** (np.array([first_db, second_db]) / 20)
    best = snr_db(weights[0] * first + weights[1] * np.exp(-2j) * second / gain, sent, sps)
    assert snr_db(dt.combine_antennas([first, second], sps, 1), sent, sps) > best - 0.5


@pytest.mark.parametrize("seed", range(4))
def test_it_cancels_a_wide_interferer_through_its_echoes(seed):
    rng = np.random.default_rng(seed)
    sent = fsk(rng, 6000, 4)[1]
    wide = Paths(2).receive(white_noise(len(sent), 400, rng), 4e6, 50e-9, rng)[:, : len(sent)]
    towards = np.vdot(wide[0], wide[1]) / np.vdot(wide[0], wide[0])
    samples = with_noise(rng, wide + np.outer([1, 1j * towards / abs(towards)], sent), 4, 20)
    assert snr_db(samples[0], sent, 4) < -14
    assert snr_db(dt.combine_antennas(samples, 4e6, 1e6), sent, 4) > 8


def test_the_gfsk_demodulator_rides_through_fades_behind_it():
    rng = np.random.default_rng(0)
    bits, sent = fsk(rng, 60_000, 4)
    samples = with_noise(rng, Paths(2, doppler_hz=300).receive(sent, 4e6, 0, rng), 4, 15)

    def pieces_lost(stream):
        heard = (dt.demodulate_gfsk(stream, 4) > 0).astype(np.uint8).tobytes()
        return np.mean([piece.tobytes() not in heard for piece in bits.reshape(-1, 200)])

    assert 4 * pieces_lost(dt.combine_antennas(samples, 4e6, 1e6)) < min(map(pieces_lost, samples))


def test_the_frame_detector_gains_behind_it():
    rng, points = np.random.default_rng(0), np.exp(0.5j * np.pi * (np.arange(4) + 0.5))
    preamble, payloads = rng.integers(0, 4, 64), rng.integers(0, 4, (8, 500))
    symbols = np.concatenate(
        [np.r_[np.zeros(300), points[preamble], points[payload]] for payload in payloads]
    )
    sent = signal.resample_poly(np.r_[symbols, np.zeros(300)], 4, 1).astype(np.complex64)
    samples = with_noise(rng, Paths(2).receive(sent, 4e6, 0, rng), 4, 7)

    def errors(stream):
        frames = dt.FrameDetector(preamble, points, 4, 500).detect(stream)
        return sum(np.sum(frame.symbols != payload) for frame, payload in zip(frames, payloads, strict=True))

    assert 5 * errors(dt.combine_antennas(samples, 4e6, 1e6)) < errors(samples[0])


@pytest.mark.parametrize(("count", "most"), [(1, 512), (50_001, 97), (50_001, 1 << 16)])
def test_the_block_gives_what_the_function_gives_and_keeps_tags(count, most):
    rng = np.random.default_rng(0)
    samples = with_noise(rng, Paths(2, 500).receive(fsk(rng, 13_000, 4)[1], 4e6, 0, rng), 4, 10)[:, :count]
    tag = gr.python_to_tag({"offset": count - 1, "key": pmt.intern("mark"), "value": pmt.PMT_T})
    graph, combiner, sink = gr.top_block(), dt.antenna_combiner(4e6, 1e6), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(samples[0], tags=[tag]), (combiner, 0))
    graph.connect(blocks.vector_source_c(np.r_[samples[1], np.ones(5)]), (combiner, 1))
    graph.connect(combiner, sink)
    graph.run(most)
    np.testing.assert_allclose(sink.data(), dt.combine_antennas(samples, 4e6, 1e6), atol=1e-3)
    assert [tag.offset for tag in sink.tags()] == [count - 1]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.floats(1.5, 30),
    st.lists(
        st.tuples(
            st.integers(0, 3000),
            *2 * [st.sampled_from([0, 1e-30, 1e-6, 1, 1e11, np.nan, np.inf])],
            st.booleans(),
        ),
        max_size=8,
    ),
)
def test_any_levels_give_finite_samples(sps, stretches):
    rng, parts = np.random.default_rng(0), [np.zeros((2, 0))]
    for count, first, second, is_tone in stretches:
        shape = np.ones((2, count)) if is_tone else white_noise(2 * count, 1, rng).reshape(2, count)
        with np.errstate(invalid="ignore"):
            parts.append(shape * np.array([[first], [second]]))
    samples = np.concatenate(parts, axis=1)
    combined = dt.combine_antennas(samples, sps, 1)
    assert len(combined) == samples.shape[1] and np.isfinite(combined).all()


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match=r"\[2, n\]"):
        dt.combine_antennas(np.zeros((100, 2), complex), 4, 1)
    with pytest.raises(ValueError, match="times the bandwidth"):
        dt.antenna_combiner(1e6, 1e6)
