# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import blocks, filter, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import channels
from scipy import stats

SILENCE = np.zeros(40_000)
SIGNAL = np.random.default_rng(0).integers(2, size=3000).astype(np.float32)
TAPS = [1, 0.8, 0.6, 0.4]


def through(block, signal, piece=8192):
    kind = "c" if np.iscomplexobj(signal) else "f"
    graph, sink = gr.top_block(), getattr(blocks, f"vector_sink_{kind}")()
    graph.connect(getattr(blocks, f"vector_source_{kind}")(signal), block, sink)
    graph.run(piece)
    return np.array(sink.data(), signal.dtype)


def test_isi_is_the_stock_filter():
    np.testing.assert_allclose(
        channels.isi(SIGNAL, TAPS), through(filter.fir_filter_fff(1, TAPS), SIGNAL), atol=1e-6
    )


def test_gaussian_and_cauchy_scales():
    assert np.mean(np.abs(channels.add_noise(SILENCE + 0j, 2, seed=1)) ** 2) == pytest.approx(4, rel=0.02)
    noise = channels.add_noise(SILENCE + 0j, 0.3, kind="cauchy", seed=1)
    assert max(stats.kstest(part, "cauchy", (0, 0.3)).statistic for part in (noise.real, noise.imag)) < 0.015


@pytest.mark.parametrize("alpha, beta", [(0.5, 0.75), (1, 0.5), (1.5, -1), (2, 0)])
def test_stable_noise_follows_scipys_distribution(alpha, beta):
    noise = channels.add_noise(SILENCE, 1, kind="alpha-stable", alpha=alpha, beta=beta, seed=1)
    places = np.array([-3, -0.5, 0.4, 2, 30])
    expected = stats.levy_stable.cdf(
        places + (beta * np.tan(np.pi * alpha / 2) if alpha != 1 else 0), alpha, beta
    )
    np.testing.assert_allclose((noise[:, None] < places).mean(axis=0), expected, atol=0.01)


def test_poisson_and_interferer_moments():
    counts = channels.poisson(SILENCE + 4, seed=1)
    assert (counts.mean(), counts.var()) == pytest.approx((5, 5), rel=0.03)
    levels = channels.add_interferer(SILENCE + 0j, 5, phase=np.pi / 2, seed=1)
    values, times = np.unique(levels.round(4), return_counts=True)
    assert list(values) == [-3j, -1j, 1j, 3j] and times.min() > 9700


def test_block_fading_follows_the_papers_formula():
    block, expected = np.arange(len(SIGNAL)) // 100 + 1, 0
    for delay, period in enumerate([51, 39, 33, 21]):
        delayed = np.pad(SIGNAL, (delay, 0))[: len(SIGNAL)]
        expected = expected + TAPS[delay] * (0.8 + 0.2 * np.cos(2 * np.pi * block / period)) * delayed
    np.testing.assert_allclose(channels.block_fading(SIGNAL, TAPS, 100), expected, atol=1e-6)


@pytest.mark.parametrize("piece", [2, 701])
def test_blocks_give_what_the_functions_give_however_the_stream_is_cut(piece):
    real = SIGNAL[: 150 * piece]
    turned = (real * 1j).astype(np.complex64)
    cases = [
        (dt.poisson_channel(TAPS, seed=3), real, channels.poisson(channels.isi(real, TAPS), seed=3)),
        (dt.pam_interferer(2, phase=1, seed=3), turned, channels.add_interferer(turned, 2, phase=1, seed=3)),
        (dt.block_fading_channel(TAPS, 37), real, channels.block_fading(real, TAPS, 37)),
    ]
    for kind in channels.NOISES:
        expected = channels.add_noise(channels.isi(turned, [1, 0.5j]), 0.3, kind=kind, seed=3)
        cases.append((dt.isi_channel([1, 0.5j], 0.3, noise=kind, is_complex=True, seed=3), turned, expected))
    for block, signal, expected in cases:
        np.testing.assert_allclose(through(block, signal, piece), expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: dt.isi_channel([], 1), "taps must be a list"),
        (lambda: dt.isi_channel([1j], 1), "complex stream"),
        (lambda: dt.isi_channel([1], -1), "zero or more"),
        (lambda: dt.isi_channel([1], 1, noise="alpha-stable", alpha=3), "alpha must be"),
        (lambda: dt.poisson_channel([np.nan]), "finite"),
        (lambda: dt.block_fading_channel([1, 1], 10), "each of the 2 taps"),
    ],
)
def test_bad_settings_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
