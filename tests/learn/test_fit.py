# SPDX-License-Identifier: GPL-3.0-or-later
import subprocess
import sys
import warnings

import numpy as np
import pytest
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import learn
from gnuradio.deeptrellis.learn.mixture import fit_density
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import special, stats

QPSK = dt.Trellis.isi(np.exp(0.5j * np.pi * np.arange(4)), [0.8, 0.6])


def errors(trellis, costs, sent):
    return int((dt.viterbi(trellis, costs) != sent).sum())


@pytest.mark.parametrize(
    "recipe, allowed", [("auto", 1.1), ("viterbinet", 1.1), ("oltd", 1.1), ("viterbinet-paper", 2)]
)
def test_detection_is_near_that_of_a_known_channel(isi, send, tmp_path, recipe, allowed):
    _, labels, pilots = send(isi, 3000)
    model = learn.fit_likelihood(pilots, labels, classes=16, recipe=recipe, seed=0)
    model.save(tmp_path / "model.onnx")
    sent, _, samples = send(isi, 50_000, seed=1)
    costs = dt.Likelihood(tmp_path / "model.onnx").costs(samples)
    np.testing.assert_allclose(costs, model.costs(samples), atol=2e-3)
    np.testing.assert_allclose(costs, learn.LikelihoodModel.load(model.to_bytes()).costs(samples), atol=2e-3)
    assert errors(isi, costs, sent) < allowed * errors(isi, (samples[:, None] - isi.points) ** 2, sent)


@pytest.mark.parametrize("recipe", ["mixture", "viterbinet"])
def test_costs_are_calibrated_densities(isi, send, recipe):
    _, labels, pilots = send(isi, 5000)
    _, labels_seen, samples = send(isi, 2000, seed=1)
    costs = learn.fit_likelihood(pilots, labels, 16, recipe=recipe).costs(samples)[
        np.arange(2000), labels_seen
    ]
    assert np.abs(costs + stats.norm.logpdf(samples, isi.points[labels_seen], 0.4)).mean() < 0.06


def test_cauchy_noise_is_recognised(send):
    _, labels, pilots = send(QPSK, 1000, 0.05, kind="cauchy")
    sent, _, samples = send(QPSK, 10_000, 0.05, seed=1, kind="cauchy")
    noise = samples[:, None] - QPSK.points
    exact = -stats.cauchy.logpdf(noise.real, 0, 0.05) - stats.cauchy.logpdf(noise.imag, 0, 0.05)
    ours = errors(QPSK, dt.Likelihood(learn.fit_likelihood(pilots, labels, 16)).costs(samples), sent)
    assert ours < 1.15 * errors(QPSK, exact, sent) < 0.5 * errors(QPSK, np.abs(noise) ** 2, sent)


def test_an_interferer_at_any_phase_is_learned(send):
    _, labels, pilots = send(QPSK, 500, 0.1)
    sent, _, samples = send(QPSK, 5000, 0.1, seed=1)
    pilots, samples = (dt.channels.add_interferer(x, 1, phase=0.6, seed=len(x)) for x in (pilots, samples))
    centres = QPSK.points[:, None] + np.array([-3, -1, 1, 3]) / np.sqrt(5) * np.exp(0.6j)
    exact = errors(
        QPSK, -special.logsumexp(-(np.abs(samples[:, None, None] - centres) ** 2) / 0.01, axis=2), sent
    )
    assert (
        errors(QPSK, dt.Likelihood(learn.fit_likelihood(pilots, labels, 16)).costs(samples), sent)
        < 1.3 * exact + 10
    )
    assert errors(QPSK, np.abs(samples[:, None] - QPSK.points) ** 2, sent) > 1000


def test_poisson_counts():
    trellis, rng = dt.Trellis.isi([0, 25], [1, 0.8, 0.6]), np.random.default_rng(0)
    sent = rng.integers(2, size=40_000)
    labels = trellis.encode(sent)
    counts = rng.poisson(trellis.points[labels] + 1)
    costs = learn.fit_likelihood(counts[:4000], labels[:4000], 8).costs(counts)
    exact = -stats.poisson.logpmf(counts[:, None], trellis.points + 1)
    assert errors(trellis, costs, sent) < 1.15 * errors(trellis, exact, sent)


@pytest.mark.parametrize("recipe", ["auto", "oltd"])
def test_the_pilots_teach_where_classes_differ_in_shape(recipe):
    """One class lies along each diagonal, with the same mean and spread."""
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=3000)
    samples = rng.choice([-1, 1], 3000) * np.where(labels, 1 + 1j, 1 - 1j)
    model = learn.fit_likelihood(
        dt.channels.add_noise(samples, 0.2, seed=1), labels, 2, recipe=recipe, held_out=0.2
    )
    assert model.recipe["taught_by"] == "pilots" and model.held_out.accuracy > 0.99


@pytest.mark.parametrize("recipe", ["mixture", "oltd", "oltd-paper"])
def test_uneven_labels_do_not_move_the_boundary(recipe):
    rng = np.random.default_rng(0)
    labels = (rng.random(2000) < 0.1).astype(int)
    costs = learn.fit_likelihood(2 * labels - 1 + rng.normal(size=2000), labels, 2, recipe=recipe).costs(
        [0.0]
    )
    assert abs(costs[0, 0] - costs[0, 1]) < 0.4  # Uncorrected, it would be ln 9 = 2.2.


@pytest.mark.parametrize("gain, offset", [(1e-4, 0), (300, 2048)])
def test_level_and_offset_do_not_matter(isi, send, model, gain, offset):
    _, labels, pilots = send(isi, 3000)
    sent, _, samples = send(isi, 20_000, seed=1)
    scaled = dt.Likelihood(learn.fit_likelihood(gain * pilots + offset, labels, 16), tabulate=True)
    assert (
        abs(
            errors(isi, scaled.costs(gain * samples + offset), sent) - errors(isi, model.costs(samples), sent)
        )
        < 6
    )


def test_several_samples_a_symbol(send):
    trellis = dt.Trellis.gfsk(samples_per_symbol=4)
    _, labels, pilots = send(trellis, 2000, 1.0)
    sent, _, samples = send(trellis, 10_000, 1.0, seed=1)
    costs = dt.Likelihood(learn.fit_likelihood(pilots, labels, trellis.outputs)).costs(samples.ravel())
    exact = (np.abs(samples[:, None] - trellis.points) ** 2).sum(axis=2)
    assert errors(trellis, costs, sent) < 1.4 * errors(trellis, exact, sent)


@pytest.mark.parametrize("recipe", ["auto", "oltd", "oltd-paper"])
def test_an_unseen_class_warns_and_takes_nothing_from_the_others(recipe):
    labels = np.arange(200) % 2 * 2
    samples = labels + np.random.default_rng(0).normal(0, 0.3, 200)
    with pytest.warns(UserWarning, match="never show class 1"):
        model = learn.fit_likelihood(samples, labels, 3, recipe=recipe)
    costs = dt.Likelihood(model).costs([0, 2, 1e30])
    assert np.isfinite(costs).all() and list(costs[:2].argmin(axis=1)) == [0, 2]


def test_a_warm_start_moves_on_from_the_old_weights(isi, send):
    _, labels, pilots = send(isi, 2000)
    old = learn.LikelihoodModel.load(
        learn.fit_likelihood(pilots, labels, 16, recipe="viterbinet-paper", epochs=20).to_bytes()
    )
    _, labels, moved = send(dt.Trellis.isi([-1, 1], [0.7, 0.7, 0.5, 0.2]), 2000)
    options = {"epochs": 3, "learning_rate": 0.002}
    warm = learn.fit_likelihood(moved, labels, 16, start=old, **options)
    cold = learn.fit_likelihood(moved, labels, 16, recipe="viterbinet-paper", **options)
    warm_loss, *others = (model.score(moved, labels).cross_entropy for model in (warm, cold, old))
    assert warm_loss < min(others) - 0.1


def test_the_seed_decides_and_progress_reaches_the_end(send):
    _, labels, pilots = send(QPSK, 300)
    shares = []
    first, again, other = (
        learn.fit_likelihood(
            pilots, labels, 16, recipe="oltd", seed=seed, progress=lambda done, _: shares.append(done)
        )
        for seed in (1, 1, 2)
    )
    assert first.to_bytes() == again.to_bytes() and shares[-1] == 1
    assert not np.array_equal(first.costs(pilots), other.costs(pilots))


def test_the_density_integrates_to_one_and_finds_the_modes():
    rng = np.random.default_rng(0)
    density = fit_density((rng.choice([-2, 3], 4000, p=[0.3, 0.7]) + rng.normal(0, 0.5, 4000))[:, None], 4)
    grid = np.linspace(-8, 8, 1601)
    found = np.exp(density.log_densities(grid[:, None])[:, 0])
    true = 0.3 * stats.norm.pdf(grid, -2, 0.5) + 0.7 * stats.norm.pdf(grid, 3, 0.5)
    assert found.sum() / 100 == pytest.approx(1, abs=1e-3) and np.abs(found - true).sum() / 100 < 0.08


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"labels": [0, 1, 2, 0]}, "index 2 holds 2"),
        ({"labels": [0, -1, 1, 0]}, "from 0 to 1"),
        ({"labels": [0, 0.5, 1, 0]}, "whole"),
        ({"labels": [0, 1]}, "4 samples and 2 labels"),
        ({"samples": [0, np.nan, 1, 2]}, "sample 1 is not a finite"),
        ({"samples": [1, 1, 1, 1]}, "nothing to learn"),
        ({"classes": 10**6}, "classes must be"),
        ({"recipe": "sbrnn"}, "unknown recipe"),
        ({"epochs": 3}, "network recipes"),
    ],
)
def test_bad_pilots_are_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        learn.fit_likelihood(**{"samples": [0.0, 1, 2, 3], "labels": [0, 1, 1, 0], "classes": 2} | change)


@given(
    arrays(
        np.float32,
        st.tuples(st.integers(2, 120), st.integers(1, 3)),
        elements=st.floats(-(2.0**100), 2.0**100, width=32),
    ),
    st.integers(2, 9),
    st.sampled_from(["auto", "oltd"]),
)
def test_any_pilots_give_a_usable_model(samples, classes, recipe):
    if (samples == samples[0]).all() or np.quantile(np.abs(samples), 0.6) > 1e20:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = learn.fit_likelihood(samples, np.arange(len(samples)) % classes, classes, recipe=recipe)
    assert np.isfinite(dt.Likelihood(model).costs(samples)).all()


@pytest.mark.parametrize("kind", ["gaussian", "cauchy", "alpha-stable"])
@pytest.mark.parametrize("taps", [[1], [1, 0.8, 0.6, 0.3], [0.3, 1, 0, 0, 0, 0.3]])
def test_memory_is_estimated(send, taps, kind):
    symbols, _, samples = send(dt.Trellis.isi([-1, 1], taps), 3000, 0.2, kind=kind)
    assert learn.estimate_memory(samples, symbols) == len(taps)


def test_memory_needs_related_and_varied_symbols(isi, send):
    symbols, _, samples = send(isi, 1000)
    with pytest.raises(ValueError, match="do not depend"):
        learn.estimate_memory(samples, send(isi, 1000, seed=1)[0])
    with pytest.raises(ValueError, match="too regularly"):
        learn.estimate_memory(samples, np.arange(1000) % 2)


def test_pytorch_stays_out():
    program = (
        "import sys; from gnuradio import deeptrellis as dt; dt.viterbinet, dt.oltd_detector; "
        "dt.Likelihood(dt.learn.fit_likelihood([0, 1, .1, .9], [0, 1, 0, 1], 2, recipe='oltd')); "
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_trellis_helps_where_it_fits_and_is_ignored_where_not(send):
    true = dt.Trellis.gfsk(taps=[0.8j, 0.5])
    _, labels, pilots = send(true, 256, 1.0)

    def distance(samples, classes, points):
        return np.mean(
            np.abs(learn.fit_likelihood(samples, labels, classes)._scorer.means @ [1, 1j] - points) ** 2
        )

    assert distance(pilots, dt.Trellis.gfsk(taps=2), true.points) < 0.5 * distance(pilots, 16, true.points)
    scrambled = 2 * np.random.default_rng(0).permutation(true.points)
    assert (
        distance(dt.channels.add_noise(scrambled[labels], 0.3, seed=1), dt.Trellis.gfsk(taps=2), scrambled)
        < 0.02
    )
