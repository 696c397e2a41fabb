# SPDX-License-Identifier: GPL-3.0-or-later
"""Running any ONNX classifier as a source of costs."""

import os
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..io.model_file import ModelFile, ModelSource, make_model, read_model
from .arrays import check_sample_type, features_for
from .context import Sequences, Windows
from .cost_graph import OUTPUTS, CostGraph
from .model import KIND, LikelihoodModel
from .predictor import Predictor
from .table import MAX_TABLE_CLASSES, CostTable

OWN_NETWORK = "own-network"  # The recipe's name in a file that Likelihood.save made of a user's model.


class Likelihood:
    """Branch costs from an ONNX model, ours or your own, run by ONNX Runtime on one thread.

    Your model may score one symbol at a time or a sliding window, [batch, features] -> [batch, classes].
    Or it may be a sequence model over [batch, time, features] or [batch, features, time], which is run on
    overlapping pieces. A complex sample is two features, I then Q.

    Args:
        model: a file, a shipped model's name, a file's bytes, or what fit_likelihood returned.
        output: what your model gives: "probabilities", "log-probabilities", "logits" or "costs". "auto" tells
            the first three apart.
        label_prior: [classes], how common each was in your model's training, if not equally so. It is
            divided out.
        tabulate: interpolate a model of one or two features from a table made now, where that is accurate.
        window: the symbols that your model sees at once, oldest first, with zeros beyond the ends. Leave it
            out for a sequence model, whose reach is measured.
        lookahead: how many of the window's symbols follow the one that is scored. By default it is centred.

    A file that this module wrote states its own output, label_prior, window and lookahead.

    Attributes:
        classes: the costs for each symbol.
        features: the real values that make one symbol.
    """

    def __init__(
        self,
        model: ModelSource | LikelihoodModel,
        *,
        output: str = "auto",
        label_prior: ArrayLike | None = None,
        tabulate: bool = False,
        window: int | None = None,
        lookahead: int | None = None,
    ) -> None:
        if output not in OUTPUTS:
            raise ValueError(f"output must be one of {', '.join(OUTPUTS)}, not {output!r}")
        source = model.to_bytes() if isinstance(model, LikelihoodModel) else model
        self._file = file = read_model(source, kind=KIND, allow_foreign=True)
        self._source, self._graph = file.source, CostGraph(file, output=output, label_prior=label_prior)
        graph, shapes = self._graph, file.shapes
        if file.kind:
            window, lookahead = shapes.get("window"), shapes.get("lookahead")
        self._layout = {"window": window, "lookahead": lookahead}
        self._runner: Sequences | Windows = (
            Sequences(graph, window, lookahead)
            if graph.is_sequence
            else Windows(graph, 1 if window is None else window, lookahead)
        )
        self.classes: int = graph.classes
        self.features: int = self._runner.features
        if file.kind and (shapes.get("features"), shapes.get("classes")) != (self.features, self.classes):
            raise ValueError(f"{self._source}: the graph does not have the shapes that its metadata states")
        self._is_complex = bool(shapes["complex"]) if "complex" in shapes else None
        # Several values may be one symbol's samples or a window, and only the user knows which.
        self._may_be_window = not file.kind and not graph.is_sequence and window is None
        self._predictor = (
            Predictor.from_notes(shapes["predictor"], self.features) if "predictor" in shapes else None
        )
        # The symbols that a stream must keep behind the one being scored, and wait for after it.
        self._history = self._predictor.lags if self._predictor else max(self._runner.before, graph.length)
        self._after = self._runner.after
        alone = not graph.is_sequence and graph.features == self.features
        small = alone and self.features <= 2 and self.classes <= MAX_TABLE_CLASSES
        self._table = (
            CostTable(graph.costs, graph.centre.tolist(), graph.scale) if tabulate and small else None
        )

    def costs(self, samples: ArrayLike) -> np.ndarray:
        """The cost -ln p(samples | class) of each class for each symbol.

        Args:
            samples: real or complex, [n] or [symbols, samples a symbol], in the order of time.

        Returns:
            Finite float32 [symbols, classes].
        """
        check_sample_type(samples, self._is_complex)
        features = features_for(samples, self.features, self._hint(np.iscomplexobj(samples)))
        if np.ndim(samples) == 1 and len(features) < np.size(samples) and self._may_be_window:
            warnings.warn(self._regrouping(np.size(samples) // len(features)), stacklevel=2)
        costs = np.empty((len(features), self.classes), np.float32)
        self._fill(features, costs)
        return costs

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as one ONNX file that states its own output, label_prior, window and lookahead.

        Args:
            path: the file to write, atomically.
        """
        self._described().save(path)

    def _described(self) -> ModelFile:
        if self._file.kind:
            return self._file
        graph = self._graph
        shapes: dict[str, Any] = {"features": self.features, "classes": self.classes, "output": graph.output}
        shapes |= {name: value for name, value in self._layout.items() if value is not None}
        if graph.log_prior is not None:
            shapes["label_prior"] = np.exp(graph.log_prior)
        return make_model(self._file.data, kind=KIND, shapes=shapes, recipe={"name": OWN_NETWORK}, version=2)

    def _hint(self, is_complex: bool, samples_per_symbol: int = 1) -> str:
        """What to add to the complaint that the model takes too many values."""
        window, rest = divmod(self.features, samples_per_symbol * (1 + is_complex))
        return f": for a sliding window, state window={window}" * (self._may_be_window and window > 1 > rest)

    def _regrouping(self, samples: int) -> str:
        return (
            f"every {samples} samples make one symbol for {self._source}. If it takes a sliding window "
            f"instead, state window={samples} with one sample a symbol; if this is right, state window=1"
        )

    def _fill(self, features: np.ndarray, costs: np.ndarray, first: int = 0) -> None:
        """The costs of the rows from `first` on. The ends of `features` count as the ends of the stream."""
        if self._predictor is not None:
            features, first = self._predictor.residuals(features, first, first + len(costs)), 0
        own = features[first : first + len(costs)]
        if self._table is not None:
            self._table.fill(own, costs)
            return
        self._runner.fill(features, first, costs)
        if not np.isfinite(own).all():
            costs[~np.isfinite(own).all(axis=1)] = 0
