# SPDX-License-Identifier: GPL-3.0-or-later
"""The ViterbiNet and OLTD experiments, at sizes that only show the large effects."""

from functools import reduce
from operator import add

import pytest
from gnuradio.deeptrellis.sim.kinds import oltd, oltd_turbo, viterbinet
from gnuradio.deeptrellis.sim.tally import Batch


def error_rate(kind, batches=1, **settings):
    tallies = (kind.run_batch(kind.Settings(**settings), Batch(3, index)) for index in range(batches))
    return reduce(add, (next(iter(each.values())) for each in tallies)).value


@pytest.mark.parametrize("channel, snr_db, printed", [("gaussian", 8, 4.7e-3), ("poisson", 28, 5.1e-3)])
def test_the_known_channel_gives_the_papers_figure(channel, snr_db, printed):
    ours = error_rate(viterbinet, 20, channel=channel, snr_db=snr_db, detector="model", traceback=False)
    assert ours == pytest.approx(printed, rel=0.12)


def test_learning_beats_a_model_with_uncertain_taps():
    learned, model = (
        error_rate(viterbinet, 3, detector=name, csi_variance=0.1, symbols=5000) for name in ("auto", "model")
    )
    assert learned < 0.7 * model


def test_learning_beats_the_papers_grid_in_stable_noise():
    common = {"channel": "alpha-stable", "snr_db": 22, "decays": (0.2,), "symbols": 5000, "pilots": 2000}
    assert error_rate(viterbinet, **common) < error_rate(viterbinet, detector="paper-grid", **common) < 0.05


@pytest.mark.parametrize("search", ["viterbi", "bcjr"])
def test_qpsk_is_within_half_a_decibel(search):
    learned = error_rate(oltd, detector="oltd", search=search, snr_db=8)
    assert learned < error_rate(oltd, detector="model", search=search, snr_db=7.5) < 0.03


def test_the_interleaver_and_turbo_gain():
    plain = error_rate(oltd_turbo, detector="model", snr_db=3, interleaver=False, iterations=0, frames=10)
    assert error_rate(oltd_turbo, detector="oltd", snr_db=0.5, frames=10) < plain


def test_a_posterior_equals_a_likelihood_until_it_is_iterated():
    common = {"channel": "poisson", "snr_db": 13, "detector": "model", "channels": 1, "frames": 10}
    first = error_rate(oltd_turbo, iterations=0, **common)
    assert error_rate(oltd_turbo, iterations=0, as_posterior=True, **common) == pytest.approx(first, rel=0.02)
    assert error_rate(oltd_turbo, **common) < first < error_rate(oltd_turbo, as_posterior=True, **common)


@pytest.mark.parametrize("noise", [{"cauchy_scale": 0.05}, {"interferer_power": 5}])
def test_learning_nears_the_exact_density_where_gaussian_costs_fail(noise):
    exact, learned, model = (
        error_rate(oltd, detector=name, symbols=4000, channels=2, **noise)
        for name in ("exact", "auto", "model")
    )
    assert 0.8 * exact < learned < 1.4 * exact < 0.6 * model
