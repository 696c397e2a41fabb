# SPDX-License-Identifier: GPL-3.0-or-later
"""Retraining a likelihood model on blocks of `samples` and their `labels`."""

from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np

from ...extras import import_torch
from ...io.model_file import ModelFile
from ...learn.arrays import check_sample_type, features_for, to_labels
from ...learn.fit import Fitting, check_pilots, structure_of
from ...learn.likelihood import OWN_NETWORK, Likelihood
from ...learn.model import LikelihoodModel, surprises
from ...learn.own_network import fine_tuned
from ..protocol import Block
from . import BaseTrainer, checked_seconds

METHODS = ("auto", "mixture", "network")
_HELD_SHARE = 4  # One symbol in this many.
_MAX_WINDOW = 1 << 20
_WINDOW_HINT = ". A network over a sliding window must state it: write it with Likelihood.save"


class Trainer(BaseTrainer):
    """method: "network" is steps 6 and 7 of ViterbiNet's Algorithm 2: more epochs from the present weights,
        and more EM on the density. "mixture" fits the class means and the noise afresh. "auto" is "network"
        for a network that learned straight from its pilots and for a user's own, which PyTorch trains,
        and otherwise "mixture".
    window: the symbols to learn from, the newest; 0 for 125 for each class.
    seconds: the CPU time that a round of a user's own network takes at most.
    """

    def __init__(
        self,
        model: ModelFile,
        *,
        method: str = "auto",
        window: int = 0,
        learning_rate: float = 0.002,
        epochs: int = 10,
        seconds: float = 1.0,
    ) -> None:
        start: Likelihood | LikelihoodModel
        if method not in METHODS:
            raise ValueError(f"the method must be one of {', '.join(METHODS)}, not {method!r:.40}")
        if model.recipe.get("name") == OWN_NETWORK:
            start = Likelihood(model.data)
            self._start, self._is_complex = None, start._is_complex
            if method == "mixture":
                raise ValueError("the method 'mixture' would replace your own network: choose 'auto'")
            if find_spec("torch") is None:  # A receiver makes a trainer too, and must not load PyTorch.
                import_torch()
        else:
            self._start = start = LikelihoodModel.load(model.data)
            self._is_complex, self._structure = start.is_complex, structure_of(start)
            if method == "network" and start.recipe.get("scorer") != "network":
                raise ValueError("the method 'network' needs a starting model that is a network")
        self._features, self._classes = start.features, start.classes
        if type(window) is not int or not (window == 0 or 4 * start.classes <= window <= _MAX_WINDOW):
            raise ValueError(f"the window must be 0, or from {4 * start.classes} to {_MAX_WINDOW:,} symbols")
        if type(epochs) is not int or not 1 <= epochs <= 1000:
            raise ValueError("epochs must be a whole number from 1 to 1,000")
        if not isinstance(learning_rate, int | float) or not 0 < learning_rate <= 10:
            raise ValueError("the learning rate must be above 0 and at most 10")
        self._seconds = checked_seconds(seconds)
        from_pilots = model.recipe.get("taught_by") == "pilots"
        self._trains_network = method == "network" or (method == "auto" and from_pilots)
        self._learning_rate, self._epochs, self._rounds = learning_rate, epochs, 0
        symbols = window or 125 * start.classes
        self.held_window = symbols // _HELD_SHARE
        self.window = symbols - self.held_window
        self.minimum = self.window // 2

    def check(self, block: Block) -> None:
        if set(block) != {"samples", "labels"}:
            raise ValueError("a block for a likelihood model holds samples and labels")
        check_sample_type(block["samples"], self._is_complex)
        features = features_for(block["samples"], self._features)
        labels = to_labels(block["labels"], self._classes)
        if not 0 < len(labels) == len(features) <= _MAX_WINDOW:
            raise ValueError(
                f"a block needs one label for each symbol, and 1 to {_MAX_WINDOW:,} symbols"
                + _WINDOW_HINT * (self._start is None)
            )
        if not np.isfinite(features).all():
            raise ValueError("a block's samples are not all finite")

    def split(self, block: Block, serial: int) -> tuple[Block | None, Block | None]:
        """Every block is divided, because the newest says most about the channel to both sides."""
        labels = block["labels"]
        features = features_for(block["samples"], self._features)
        # At random, so that the share held out does not fall in step with a pattern of pilots.
        held = np.random.default_rng(serial).random(len(labels)) < 1 / _HELD_SHARE
        # Each side gets all the samples, as context for those that it has labels for.
        taught, kept = (
            {"samples": features, "labels": labels[rows], "rows": np.flatnonzero(rows)}
            if rows.any()
            else None
            for rows in (~held, held)
        )
        return taught, kept

    def retrain(self, model: ModelFile, blocks: Sequence[Block]) -> ModelFile:
        self._rounds += 1
        if (start := self._start) is None:
            return fine_tuned(
                model,
                list(map(_marked, blocks)),
                epochs=self._epochs,
                seconds=self._seconds,
                rate=self._learning_rate,
                seed=self._rounds,
            )
        name, schedule = "mixture", {}
        if self._trains_network:
            present = LikelihoodModel.load(model.data)
            start = present if present.recipe.get("scorer") == "network" else start
            # "auto" takes no schedule. Its network is ViterbiNet's.
            name = str(start.recipe.get("name")).replace("auto", "viterbinet")
            schedule = {"epochs": self._epochs, "learning_rate": float(self._learning_rate)}
        features, labels = (np.concatenate(each) for each in zip(*map(_marked, blocks), strict=True))
        check_pilots(features, labels)
        fitting = Fitting(name, self._classes, start.is_complex, self._rounds, schedule, start)
        return fitting.fit(self._structure, features, labels)._file("deeptrellis sidecar")

    def loss(self, model: ModelFile, blocks: Sequence[Block]) -> float:
        scorer = Likelihood(model.data) if self._start is None else LikelihoodModel.load(model.data)
        if isinstance(scorer, LikelihoodModel) and scorer._predictor is None:
            costs = scorer.costs(np.concatenate([block["samples"][block["rows"]] for block in blocks]))
        else:
            costs = np.concatenate([scorer.costs(block["samples"])[block["rows"]] for block in blocks])
        return float(surprises(-costs, np.concatenate([block["labels"] for block in blocks])).mean())


def _marked(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """Its features, and a label for each: -1 where the label went to the other side."""
    labels = np.full(len(block["samples"]), -1)
    labels[block["rows"]] = block["labels"]
    return block["samples"], labels
