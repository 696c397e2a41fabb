"""Retraining a likelihood model on blocks of `samples` and their `labels`."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...io.model_file import ModelFile
from ...learn.arrays import check_sample_type, features_for, to_labels
from ...learn.fit import fit_likelihood
from ...learn.model import LikelihoodModel
from ..protocol import Block
from . import BaseTrainer

METHODS = ("auto", "mixture", "network")
_HELD_SHARE = 4  # One symbol in this many.
_MAX_WINDOW = 1 << 20


class Trainer(BaseTrainer):
    """method: "network" is steps 6 and 7 of ViterbiNet's Algorithm 2: more epochs from the present weights,
        and more EM on the density. "mixture" fits the class means and the noise afresh. "auto" is "network"
        for a network that learned straight from its pilots, and otherwise "mixture".
    window: the symbols to learn from, the newest; 0 for 125 for each class.
    """

    def __init__(
        self,
        model: ModelFile,
        *,
        method: str = "auto",
        window: int = 0,
        learning_rate: float = 0.002,
        epochs: int = 10,
    ) -> None:
        self._start = start = LikelihoodModel.load(model.data)
        if method not in METHODS:
            raise ValueError(f"the method must be one of {', '.join(METHODS)}, not {method!r:.40}")
        if method == "network" and start.recipe.get("scorer") != "network":
            raise ValueError("the method 'network' needs a starting model that is a network")
        if type(window) is not int or not (window == 0 or 4 * start.classes <= window <= _MAX_WINDOW):
            raise ValueError(f"the window must be 0, or from {4 * start.classes} to {_MAX_WINDOW:,} symbols")
        if type(epochs) is not int or not 1 <= epochs <= 1000:
            raise ValueError("epochs must be a whole number from 1 to 1,000")
        if not isinstance(learning_rate, int | float) or not 0 < learning_rate <= 10:
            raise ValueError("the learning rate must be above 0 and at most 10")
        from_pilots = start.recipe.get("taught_by") == "pilots"
        self._trains_network = method == "network" or (method == "auto" and from_pilots)
        self._learning_rate, self._epochs, self._rounds = learning_rate, epochs, 0
        symbols = window or 125 * start.classes
        self.held_window = symbols // _HELD_SHARE
        self.window = symbols - self.held_window
        self.minimum = self.window // 2

    def check(self, block: Block) -> None:
        if set(block) != {"samples", "labels"}:
            raise ValueError("a block for a likelihood model holds samples and labels")
        check_sample_type(block["samples"], self._start.is_complex)
        features = features_for(block["samples"], self._start.features)
        labels = to_labels(block["labels"], self._start.classes)
        if not 0 < len(labels) == len(features) <= _MAX_WINDOW:
            raise ValueError(f"a block needs one label for each symbol, and 1 to {_MAX_WINDOW:,} symbols")
        if not np.isfinite(features).all():
            raise ValueError("a block's samples are not all finite")

    def split(self, block: Block, serial: int) -> tuple[Block | None, Block | None]:
        """Every block is divided, because the newest says most about the channel to both sides."""
        labels = block["labels"]
        features = features_for(block["samples"], self._start.features)
        # At random, so that the share held out does not fall in step with a pattern of pilots.
        held = np.random.default_rng(serial).random(len(labels)) < 1 / _HELD_SHARE
        taught, kept = (
            {"samples": features[rows], "labels": labels[rows]} if rows.any() else None
            for rows in (~held, held)
        )
        return taught, kept

    def retrain(self, model: ModelFile, blocks: Sequence[Block]) -> ModelFile:
        features, labels = _joined(blocks)
        samples = features.view(np.complex64) if self._start.is_complex else features
        self._rounds += 1
        options: dict = {"recipe": "mixture"}
        if self._trains_network:
            present = LikelihoodModel.load(model.data)
            start = present if present.recipe.get("scorer") == "network" else self._start
            # "auto" takes no schedule. Its network is ViterbiNet's.
            if start.recipe.get("name") == "auto":
                start = replace(start, recipe=start.recipe | {"name": "viterbinet"})
            options = {"start": start, "epochs": self._epochs, "learning_rate": self._learning_rate}
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            fitted = fit_likelihood(samples, labels, self._start.classes, seed=self._rounds, **options)
        return fitted._file("deeptrellis sidecar")

    def loss(self, model: ModelFile, blocks: Sequence[Block]) -> float:
        return LikelihoodModel.load(model.data).score(*_joined(blocks)).cross_entropy


def _joined(blocks: Sequence[Block]) -> tuple[np.ndarray, np.ndarray]:
    samples, labels = (np.concatenate([block[name] for block in blocks]) for name in ("samples", "labels"))
    return samples, labels
