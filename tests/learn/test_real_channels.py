# SPDX-License-Identifier: GPL-3.0-or-later
"""Models that see earlier samples and symbol statistics, on real recordings and on coloured noise."""

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import learn
from gnuradio.deeptrellis.io.model_file import read_model
from gnuradio.deeptrellis.learn.predictor import is_predictable
from gnuradio.deeptrellis.sidecar.learner import Learner
from gnuradio.deeptrellis.sidecar.trainers import make_trainer
from scipy.signal import lfilter


def errors(trellis, model, samples, sent):
    return int((dt.viterbi(trellis, dt.Likelihood(model).costs(samples)) != sent).sum())


@pytest.mark.filterwarnings("ignore:the pilots never show")
@pytest.mark.parametrize("name, pilots, share", [("ook_524ms", 1000, 0.2), ("chips_100ms", 5600, 0.3)])
def test_a_salt_water_link_beats_a_linear_equaliser(shared_data, name, pilots, share):
    sent = np.load(shared_data / f"molecular/{name}_bits.npy").ravel()
    samples = np.load(shared_data / f"molecular/{name}_samples.npy").reshape(len(sent), -1)
    window = np.hstack([np.roll(samples, lag, axis=0) for lag in range(-4, 6)] + [np.ones((len(sent), 1))])
    linear = window[pilots:] @ np.linalg.lstsq(window[:pilots], sent[:pilots], rcond=None)[0] > 0.5
    trellis = dt.Trellis.isi([0, 1], 4)
    model = learn.fit_likelihood(samples[:pilots], trellis.encode(sent[:pilots]), 16)
    ours, theirs = errors(trellis, model, samples[pilots:], sent[pilots:]), (linear != sent[pilots:]).sum()
    print(f"{name}: {ours} errors, and {theirs} from a linear equaliser")
    assert ours <= share * theirs


def coloured(isi, count, seed, pole=0.9):
    rng = np.random.default_rng(seed)
    sent = rng.integers(2, size=count)
    labels = isi.encode(sent)
    return sent, labels, isi.points[labels] + lfilter([0.4], [1, -pole], rng.normal(size=count))


@pytest.fixture(scope="module")
def whitening(isi):
    _, labels, samples = coloured(isi, 3000, 0)
    return learn.fit_likelihood(samples, labels, 16)


def test_coloured_noise_is_whitened(isi, whitening):
    sent, labels, samples = coloured(isi, 30_000, 1)
    exact = dt.Trellis.isi([-1, 1], np.convolve(np.exp(-0.4 * np.arange(4)), [1, -0.9]))
    best = dt.viterbi(exact, dt.gaussian_costs(exact, lfilter([1, -0.9], 1, samples), noise_var=0.16)) != sent
    plain = learn.fit_likelihood(samples[:3000], labels[:3000], 16, neighbours=0)
    assert errors(isi, whitening, samples, sent) < 2.2 * best.sum() < 0.2 * errors(isi, plain, samples, sent)


def test_only_files_that_need_it_state_the_newer_format(model, whitening):
    assert [read_model(each.to_bytes()).version for each in (model, whitening)] == [1, 2]
    samples = np.r_[np.linspace(-3, 3, 99), np.nan, 1]
    for loaded in (dt.Likelihood(whitening), learn.LikelihoodModel.load(whitening.to_bytes())):
        np.testing.assert_allclose(loaded.costs(samples), whitening.costs(samples), atol=2e-3)
    assert whitening.costs(samples).any(axis=1)[-3:].tolist() == [True, False, True]


def test_the_block_predicts_across_its_calls(isi, whitening):
    samples = coloured(isi, 3000, 1)[2]
    graph, sink = gr.top_block(), blocks.vector_sink_f()
    graph.connect(blocks.vector_source_f(samples), dt.onnx_likelihood(whitening, isi, tabulate=False), sink)
    graph.run(500)
    np.testing.assert_allclose(sink.data(), whitening.costs(samples).ravel(), atol=2e-3)


def test_the_sidecar_refits_the_predictor(isi, whitening):
    start = read_model(whitening.to_bytes())
    learner = Learner(make_trainer(start, {}))
    learner.add({"samples": s, "labels": c} for _, c, s in (coloured(isi, 700, n, -0.9) for n in range(3)))
    sent, _, samples = coloured(isi, 5000, 9, -0.9)
    assert errors(isi, learner.improve(start).data, samples, sent) < 0.05 * errors(
        isi, whitening, samples, sent
    )


def test_symbol_statistics_are_learned_but_a_repeated_pattern_is_not(isi):
    rng = np.random.default_rng(0)
    sticky = np.cumsum(rng.random(30_000) < 0.1) % 2
    labels = isi.encode(sticky)
    samples = isi.points[labels] + rng.normal(0, 1, len(labels))
    models = [learn.fit_likelihood(samples[:3000], labels[:3000], 16, symbol_priors=p) for p in (None, False)]
    assert errors(isi, models[0], samples, sticky) < 0.6 * errors(isi, models[1], samples, sticky)
    labels = isi.encode(np.tile([0, 0, 0, 0, 1, 0, 0, 1, 1, 0, 1, 0, 1, 1, 1, 1], 200))
    assert (
        "structure"
        not in learn.fit_likelihood(isi.points[labels] + rng.normal(0, 1, 3200), labels, 16).recipe
    )


@pytest.mark.parametrize("kind", ["gaussian", "cauchy", "alpha-stable"])
def test_the_papers_white_noise_calls_for_no_predictor(isi, send, kind):
    for seed in range(10):
        _, labels, samples = send(isi, 5000, 0.1, seed, kind=kind)
        assert not is_predictable(samples[:, None], labels)
