# SPDX-License-Identifier: GPL-3.0-or-later
"""A trained likelihood model."""

import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..io.model_file import ModelFile, ModelSource, make_model, read_model
from . import graph
from .arrays import bounded, check_sample_type, features_for, to_labels
from .classifier import Classifier
from .mixture import Mixture
from .predictor import Predictor

KIND = "likelihood"
_ROWS_AT_ONCE = 8192


class Score(NamedTuple):
    """How well single samples tell their classes. A search does far better, since it joins them up."""

    cross_entropy: float  # In nats. Guessing scores ln(classes).
    accuracy: float


@dataclass(frozen=True, eq=False)
class LikelihoodModel:
    """A learned likelihood p(samples | class), as fit_likelihood returns it.

    Attributes:
        classes: the costs for each symbol.
        features: the real values that make one symbol.
        is_complex: whether it was trained on complex samples.
        recipe: how it was made.
        held_out: its cross-entropy, in nats, and its accuracy on single held-out samples, if any were held.
    """

    _scorer: Classifier | Mixture = field(repr=False)
    classes: int
    features: int
    is_complex: bool
    recipe: dict[str, Any]
    # Where the samples lay, so that a table can be fine there.
    _extent: dict[str, Any] = field(repr=False)
    held_out: Score | None = None
    _predictor: Predictor | None = field(default=None, repr=False)
    _transitions: np.ndarray | None = field(default=None, repr=False)  # -ln P(symbol | state), by class
    _receiver: dict[str, Any] | None = field(default=None, repr=False)  # What FrameDetector needs of it.

    def costs(self, samples: ArrayLike) -> np.ndarray:
        """The cost -ln p(samples | class) of each class for each symbol, as Likelihood.costs gives it.

        Args:
            samples: real or complex, [n] or [symbols, samples a symbol], in the order of time.

        Returns:
            Finite float32 [symbols, classes].
        """
        check_sample_type(samples, self.is_complex)
        return self._costs(features_for(samples, self.features), slice(None))

    def _costs(self, features: np.ndarray, wanted: slice) -> np.ndarray:
        begin, end, _ = wanted.indices(len(features))
        features = self._predictor.residuals(features, begin, end) if self._predictor else features[wanted]
        costs = np.empty((len(features), self.classes), np.float32)
        priors = 0 if self._transitions is None else self._transitions
        with np.errstate(invalid="ignore", over="ignore"):
            for first in range(0, len(features), _ROWS_AT_ONCE):
                rows = features[first : first + _ROWS_AT_ONCE]
                costs[first : first + len(rows)] = bounded(priors - self._scorer.log_densities(rows), rows)
        return costs

    def score(self, samples: ArrayLike, labels: ArrayLike) -> Score:
        """The cross-entropy, in nats, and the accuracy of single symbols before any search.

        Args:
            samples: as for costs.
            labels: [symbols], the class of each.
        """
        costs, answers = self.costs(samples), to_labels(labels, self.classes)
        if not 0 < len(answers) == len(costs):
            raise ValueError(f"there are {len(answers)} labels for {len(costs)} symbols")
        return Score(
            float(surprises(-costs, answers).mean()), float((costs.argmin(axis=1) == answers).mean())
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one ONNX file.

        Args:
            path: the file to write, atomically.
        """
        self._file().save(path)

    def to_bytes(self) -> bytes:
        """The contents of the file that save writes."""
        return self._file().data

    @classmethod
    def load(cls, source: ModelSource) -> "LikelihoodModel":
        """Read back a model that this class wrote, in order to train on from it.

        Args:
            source: a file, its bytes, or a shipped model's name.
        """
        file = read_model(source, kind=KIND)
        if "output" in file.shapes:
            raise ValueError(f"{file.source} is your own network: train it on in PyTorch or in the sidecar")
        try:
            weights, shapes = file.weights(), file.shapes
            if not all(np.isfinite(values).all() for values in weights.values()):
                raise ValueError("a weight is not finite")
            with np.errstate(divide="raise", invalid="raise"):
                scorer = graph.from_weights(weights, tuple(file.recipe.get("activations", ())))
                probe = scorer.log_densities(np.zeros((1, min(shapes["features"], 4096)), np.float32))
            if probe.shape != (1, shapes["classes"]):
                raise ValueError("the weights do not have the stated shapes")
            held_out = Score(**file.recipe["held_out"]) if "held_out" in file.recipe else None
            extent = {key: shapes[key] for key in ("centre", "scale")}
            transitions = weights.get("transition_costs")
            return cls(
                scorer,
                probe.shape[1],
                shapes["features"],
                bool(shapes["complex"]),
                file.recipe,
                extent,
                held_out,
                Predictor.from_notes(shapes["predictor"], shapes["features"])
                if "predictor" in shapes
                else None,
                None if transitions is None else transitions.reshape(probe.shape[1]),
                shapes.get("receiver"),
            )
        except (ValueError, LookupError, TypeError, ArithmeticError) as error:
            raise ValueError(f"{file.source} is a damaged likelihood model: {error}") from None

    def _file(self, command: str = "") -> ModelFile:
        shapes = {
            "features": self.features,
            "classes": self.classes,
            "complex": self.is_complex,
            **self._extent,
        }
        recipe = self.recipe | ({"held_out": self.held_out._asdict()} if self.held_out else {})
        if self._predictor:
            shapes["predictor"] = self._predictor.to_notes()
        if self._receiver:
            shapes["receiver"] = self._receiver
        is_plain = not (self._predictor or self._receiver) and self._transitions is None
        onnx_graph = graph.to_graph(self._scorer, self.features, self.classes, self._transitions)
        return make_model(
            onnx_graph, kind=KIND, shapes=shapes, recipe=recipe, command=command, version=1 if is_plain else 2
        )


def surprises(log_densities: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """-ln P(label | sample) for each sample, with all classes equally likely beforehand."""
    logs = log_densities - log_densities.max(axis=1, keepdims=True)
    return np.log(np.exp(np.maximum(logs, -60)).sum(axis=1)) - logs[np.arange(len(labels)), labels]
