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

KIND = "likelihood"
_ROWS_AT_ONCE = 8192


class Score(NamedTuple):
    """How well single samples tell their classes. A search does far better, since it joins them up."""

    cross_entropy: float  # In nats. Guessing scores ln(classes).
    accuracy: float


@dataclass(frozen=True, eq=False)
class LikelihoodModel:
    """What fit_likelihood returns. `recipe` says how it was made, and `held_out` may hold its Score."""

    _scorer: Classifier | Mixture = field(repr=False)
    classes: int
    features: int
    is_complex: bool
    recipe: dict[str, Any]
    # Where the samples lay, so that a table can be fine there.
    _extent: dict[str, Any] = field(repr=False)
    held_out: Score | None = None

    def costs(self, samples: ArrayLike) -> np.ndarray:
        """Real or complex [n] or [n, samples a symbol] -> -ln p(sample | class), [symbols, classes]."""
        check_sample_type(samples, self.is_complex)
        features = features_for(samples, self.features)
        costs = np.empty((len(features), self.classes), np.float32)
        with np.errstate(invalid="ignore", over="ignore"):
            for first in range(0, len(features), _ROWS_AT_ONCE):
                rows = features[first : first + _ROWS_AT_ONCE]
                costs[first : first + len(rows)] = bounded(-self._scorer.log_densities(rows), rows)
        return costs

    def score(self, samples: ArrayLike, labels: ArrayLike) -> Score:
        costs, answers = self.costs(samples), to_labels(labels, self.classes)
        if not 0 < len(answers) == len(costs):
            raise ValueError(f"there are {len(answers)} labels for {len(costs)} symbols")
        return Score(
            float(surprises(-costs, answers).mean()), float((costs.argmin(axis=1) == answers).mean())
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one ONNX file, atomically."""
        self._file().save(path)

    def to_bytes(self) -> bytes:
        return self._file().data

    @classmethod
    def load(cls, source: ModelSource) -> "LikelihoodModel":
        """Read back a file, or the bytes, that this class wrote, in order to train on from it."""
        file = read_model(source, kind=KIND)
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
            return cls(
                scorer,
                probe.shape[1],
                shapes["features"],
                bool(shapes["complex"]),
                file.recipe,
                extent,
                held_out,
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
        onnx_graph = graph.to_graph(self._scorer, self.features, self.classes)
        return make_model(onnx_graph, kind=KIND, shapes=shapes, recipe=recipe, command=command)


def surprises(log_densities: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """-ln P(label | sample) for each sample, with all classes equally likely beforehand."""
    logs = log_densities - log_densities.max(axis=1, keepdims=True)
    return np.log(np.exp(np.maximum(logs, -60)).sum(axis=1)) - logs[np.arange(len(labels)), labels]
