# SPDX-License-Identifier: GPL-3.0-or-later
import json

import numpy as np
import pytest
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis.io.model_file import read_model
from gnuradio.deeptrellis.sidecar.learner import Learner
from gnuradio.deeptrellis.sidecar.store import Store
from gnuradio.deeptrellis.sidecar.trainers import BaseTrainer, make_trainer
from gnuradio.deeptrellis.sim.kinds.block_fading import Settings, run_batch
from gnuradio.deeptrellis.sim.tally import Batch
from sidecar_support import MOVED, TAPS, TRELLIS, labelled, model_for, symbol_errors

START = read_model(model_for(TAPS))


class Scripted(BaseTrainer):
    window, held_window = 4, 2

    def __init__(self, candidate_loss):
        self.candidate, self.candidate_loss = read_model(model_for(MOVED)), candidate_loss

    def check(self, block):
        pass

    def retrain(self, model, blocks):
        self.taught = [int(block["n"]) for block in blocks]
        return self.candidate

    def loss(self, model, blocks):
        self.held = [int(block["n"]) for block in blocks]
        return self.candidate_loss if model is self.candidate else 1.0


@pytest.mark.parametrize("loss, passes", [(0.9, True), (1.0, True), (1.1, False), (np.nan, False)])
def test_a_candidate_passes_only_if_it_is_no_worse_on_what_it_never_saw(loss, passes):
    trainer = Scripted(loss)
    learner = Learner(trainer)
    learner.add({"n": np.array(n)} for n in range(12))
    assert (learner.improve(START) is trainer.candidate) == passes
    assert (trainer.taught, trainer.held) == ([6, 8, 9, 10], [7, 11])
    assert (learner.labels_used, learner.labels_dropped, learner.rejected) == (6, 6, int(not passes))
    assert learner.improve(START) is None


@pytest.mark.parametrize(
    "recipe, options, scorer",
    [
        ("mixture", {}, "mixture"),
        ("oltd", {}, "mixture"),
        ("oltd", {"method": "network", "learning_rate": 0.05}, "network"),
        ("oltd-paper", {"learning_rate": 0.02}, "network"),
    ],
)
def test_each_method_follows_a_moved_channel(recipe, options, scorer):
    model = read_model(model_for(TAPS, recipe))
    learner, before = Learner(make_trainer(model, options)), symbol_errors(model.data, MOVED)
    for seed in range(3):
        learner.add([labelled(MOVED, seed)])
        model = learner.improve(model) or model
    assert symbol_errors(model.data, MOVED) < before / 5 and model.recipe["scorer"] == scorer


def test_short_complex_blocks_of_two_samples_a_symbol_add_up():
    def turned(block, angle):
        return block | {"samples": np.outer(block["samples"], np.exp(1j * np.array([angle, 1]))).astype("c8")}

    def noisy(block, rng=np.random.default_rng(0)):  # noqa: B008
        return block | {"samples": dt.channels.add_noise(block["samples"].ravel(), 0.1, seed=rng)}

    first = noisy(turned(labelled(TAPS), 0))
    start = dt.learn.fit_likelihood(first["samples"].reshape(-1, 2), first["labels"], 16, recipe="mixture")
    model = read_model(start.to_bytes())
    learner = Learner(make_trainer(model, {}))
    learner.add([noisy(turned(labelled(TAPS, 0, 30), 2))])
    assert learner.improve(model) is None
    learner.add(noisy(turned(labelled(TAPS, seed, 30), 2)) for seed in range(1, 60))
    test = noisy(turned(labelled(TAPS, 77), 2))
    decided = dt.viterbi(TRELLIS, dt.Likelihood(learner.improve(model).data).costs(test["samples"]))
    assert np.mean(decided != test["labels"] // 8) < 0.005


@pytest.mark.parametrize(
    "options", [{"method": "network"}, {"method": 3}, {"window": 5}, {"epochs": "9"}, {"colour": 1}]
)
def test_wrong_options_are_refused(options):
    with pytest.raises(ValueError):
        make_trainer(START, options)


def test_pruning_keeps_the_first_the_newest_and_round_numbers(folder):
    history = Store(folder, keep=3).history("a")
    history.begin(START)
    for version in range(2, 126):
        history.save(version, START)
    assert history.versions() == [1, 100, 110, 120, 123, 124, 125]


def test_a_store_serves_one_sidecar_and_refuses_what_it_cannot_read(folder):
    store = Store(folder)
    store.history("a").begin(START)
    with pytest.raises(ValueError, match="another sidecar"):
        Store(folder)
    state = folder / "a/state.json"
    state.write_text(json.dumps(json.loads(state.read_text()), indent=1), "utf-16", newline="\r\n")
    assert store.history("a").first == 1
    for text, cause in [('{"version": 2}', "format 2"), ("{", "damaged"), ("[]", "damaged")]:
        state.write_text(text)
        with pytest.raises(ValueError, match=cause):
            store.history("a")


def test_block_fading_at_12_db():
    def errors(detector, snr_db=12.0, recipe="oltd"):
        tallies = run_batch(Settings(snr_db, detector=detector, recipe=recipe, blocks=25), Batch(3, 0))
        return tallies["ber"].value, tallies["ser"].value

    initial, sidecar = errors("initial"), errors("sidecar")
    assert initial[0] > 0.01 and errors("stale-csi")[0] > 0.01
    assert sidecar[0] < initial[0] / 3 and sidecar[1] < errors("full-csi", 11.0)[1]
    assert errors("online", recipe="oltd-paper")[1] < initial[1] / 3


def test_poisson_fading_is_easier_with_full_csi():
    full, composite, stale = (
        run_batch(Settings(34, "poisson", detector, "mixture", blocks=25), Batch(3, 0))["ser"].value
        for detector in ("full-csi", "composite", "stale-csi")
    )
    assert full < 0.01 and full < composite < stale


def test_a_new_starting_model_leaves_the_earlier_versions_on_disk(folder):
    history = Store(folder, keep=2).history("a")
    history.begin(START)
    history.save(2, START)
    history.begin(START)
    for version in range(4, 9):
        history.save(version, START)
    assert history.versions() == [3, 7, 8] and (folder / "a/000002.onnx").exists()
