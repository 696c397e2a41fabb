# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import deeptrellis as dt
from scipy import stats
from trellis_reference import run_block, tag, tags_of, through

QPSK = np.exp(1j * np.pi * np.array([1, 3, 7, 5]) / 4)


def complex_noise(rng, power, size):
    return rng.normal(0, (power / 2) ** 0.5, (size, 2)) @ [1, 1j]


def test_costs_are_minus_log_densities(simd_target):
    rng = np.random.default_rng(0)
    real, samples = dt.Trellis.isi([0, 1, 3], [2.0, 1.0, 0.5]), rng.normal(2, 3, (2, 9))
    expected = -stats.norm.logpdf(samples[..., None], real.points, 0.5)
    np.testing.assert_allclose(
        dt.gaussian_costs(real, samples, noise_var=0.25), expected, rtol=1e-5, atol=1e-5
    )

    counts = np.array([0, 1, 7, 255, 256, 900])
    expected = -stats.poisson.logpmf(counts[:, None], real.points + 0.5)
    np.testing.assert_allclose(dt.poisson_costs(real, counts, background=0.5), expected, rtol=1e-5, atol=1e-5)

    gfsk, samples = dt.Trellis.gfsk(samples_per_symbol=3), complex_noise(rng, 2, 15)
    error = samples.reshape(5, 1, 3) - gfsk.points
    expected = -(stats.norm.logpdf(error.real, 0, 0.5) + stats.norm.logpdf(error.imag, 0, 0.5)).sum(-1)
    np.testing.assert_allclose(dt.gaussian_costs(gfsk, samples, noise_var=0.5), expected, rtol=1e-5)


def test_bit_costs(simd_target):
    found = dt.bit_costs([2, -3, np.nan, np.inf], 2)
    assert found.tolist() == [[2, 5, 0, 3], [np.inf, 0, np.inf, 0]]


def test_what_is_no_count_is_an_erasure():
    assert np.isnan(dt.poisson_costs(dt.Trellis.isi([0, 1], [3.0]), [-1, np.nan, np.inf])).any(1).all()


def test_estimate_is_least_squares_and_skips_bad_samples():
    rng = np.random.default_rng(1)
    sent = rng.integers(4, size=202)
    samples = (np.convolve(QPSK[sent], [1, 0.5j, -0.2])[:202] + complex_noise(rng, 0.1, 202))[2:]
    samples[50] = np.nan
    rows = np.stack([QPSK[sent[4 - tap : 202 - tap]] for tap in range(3)], 1)
    expected, residual, *_ = np.linalg.lstsq(np.delete(rows, 48, 0), np.delete(samples[2:], 48), rcond=None)
    taps, noise_var = dt.estimate_taps(dt.Trellis.isi(QPSK, 3), samples, sent[2:])
    np.testing.assert_allclose(taps, expected, atol=1e-5)
    assert noise_var == pytest.approx(residual[0] / (197 - 3), rel=1e-4)


def test_poisson_estimate_has_zero_score():
    rng = np.random.default_rng(2)
    sent = rng.integers(2, size=500)
    rows = np.stack([sent, np.roll(sent, 1)], 1)
    counts = rng.poisson(rows @ [20, 3] + 1)
    taps, _ = dt.estimate_taps(dt.Trellis.isi([0, 1], 2), counts, sent, noise="poisson")
    np.testing.assert_allclose((counts / (rows @ taps + 1) - 1)[1:] @ rows[1:], 0, atol=0.01)


@pytest.mark.parametrize("tagged", [False, True])
def test_block_follows_a_channel_that_changes_every_frame(tagged):
    rng = np.random.default_rng(3)
    pilots, frames, sent, tags = rng.integers(4, size=40), [], [], []
    for size in (300, 90, 510) if tagged else (300,) * 3:
        tags.append(tag(sum(map(len, sent)), "frame", 0))
        sent.append(np.r_[pilots, rng.integers(4, size=size - 40)])
        taps = np.array([1, 0.6]) * np.exp(2j * np.pi * rng.random(2))
        frames.append(np.convolve(QPSK[sent[-1]], taps)[:size] + complex_noise(rng, 0.02, size))
    trellis = dt.Trellis.isi(QPSK, 2)
    framing = {"frame_tag_key": "frame"} if tagged else {"frame_steps": 300}
    block = dt.gaussian_costs_c(trellis, pilots=pilots, **framing)
    sink = run_block([block, dt.viterbi_stream(trellis)], np.concatenate(frames), tags=tags, chunk=23)
    data = np.concatenate([np.arange(len(frame)) % (len(frame) - 1) > 1 for frame in sent])
    assert (np.array(sink.data()) == np.concatenate(sent))[data].all()
    assert [offset for offset, *_ in tags_of(sink)] == [item.offset for item in tags]
    np.testing.assert_allclose(block.taps(), taps, atol=0.1)
    assert block.noise_var() == pytest.approx(0.02, rel=0.6)


def test_blocks_with_known_taps_match_the_functions():
    trellis, counts = dt.Trellis.isi([0, 1], 3), np.arange(50, dtype=np.float32)
    block = dt.gaussian_costs_f(trellis, taps=[1, 1, 1])
    block.set_taps([3, 2, 1])
    block.set_noise_var(4)
    expected = dt.gaussian_costs(trellis, counts, noise_var=4, taps=[3, 2, 1])
    assert (through(block, counts, dtype=np.float32) == expected.ravel()).all()
    found = through(dt.poisson_costs_f(trellis, taps=[3, 2, 1]), counts, dtype=np.float32)
    assert (found == dt.poisson_costs(trellis, counts, taps=[3, 2, 1]).ravel()).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dt.gaussian_costs_f(dt.Trellis.isi([-1, 1], 2)), "taps are not known"),
        (lambda: dt.gaussian_costs_f(dt.Trellis.isi([-1, 1], 2), pilots=[1] * 50), "do not determine 2 taps"),
        (lambda: dt.gaussian_costs_f(dt.Trellis.gfsk()), "must be complex"),
        (lambda: dt.gaussian_costs_f(dt.Trellis([[0]], [[0]])), "points="),
        (lambda: dt.gaussian_costs_c(dt.Trellis.gfsk(), taps=[1, 2]), "takes 1 taps, not 2"),
        (lambda: dt.gaussian_costs_c(dt.Trellis.gfsk(), noise_var=0), "noise_var must be above 0"),
        (lambda: dt.poisson_costs_f(dt.Trellis.isi([-1, 1], [5.0])), "cannot be negative"),
        (lambda: dt.gaussian_costs(dt.Trellis.convolutional([5, 7]), [1, 2, 3], noise_var=1), "steps of 2"),
        (lambda: dt.estimate_taps(dt.Trellis.gfsk(), [1j], [0, 1, 1, 0]), "4 pilots, but samples for only 1"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
