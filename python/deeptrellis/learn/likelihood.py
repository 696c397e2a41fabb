"""Running any ONNX classifier as a source of costs."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax

from ..io.model_file import ModelSource, read_model
from .arrays import MAX_CLASSES, MAX_FEATURES, bounded, check_sample_type, features_for
from .model import KIND, LikelihoodModel
from .table import MAX_TABLE_CLASSES, CostTable

_OUTPUTS = ("auto", "probabilities", "log-probabilities", "logits", "costs")
_FLOATS = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_MAX_FIXED_VALUES = 1 << 24
_ROWS_AT_ONCE = 1024  # A hidden layer then stays in the cache.


class Likelihood:
    """Costs from an ONNX model, ours or your own, run by ONNX Runtime on one thread.

    model: a file, a shipped model's name, a file's bytes, or what fit_likelihood returned. It maps
        [batch, features] to [batch, classes], row by row. The batch may be fixed. A complex sample is I, Q.
    output: what your model gives: "probabilities", "log-probabilities", "logits" or "costs". "auto" tells
        the first three apart. Our own files say that they give costs.
    label_prior: how common each class was in your model's training, if not equally so. It is divided out.
    tabulate: interpolate a model of one or two features from a table made now, where that is accurate.
    """

    def __init__(
        self,
        model: ModelSource | LikelihoodModel,
        *,
        output: str = "auto",
        label_prior: ArrayLike | None = None,
        tabulate: bool = False,
    ) -> None:
        if output not in _OUTPUTS:
            raise ValueError(f"output must be one of {', '.join(_OUTPUTS)}, not {output!r}")
        source = model.to_bytes() if isinstance(model, LikelihoodModel) else model
        file = read_model(source, kind=KIND, allow_foreign=True)
        self._source, self._session = file.source, file.session()
        self._read_signature()
        grid = self._grid(file.shapes)
        probes = grid[0] + grid[1] * np.random.default_rng(0).normal(size=(32, self.features))
        answers = self._probe(probes.astype(np.float32))
        self.classes: int = answers.shape[1]
        self._is_complex = bool(file.shapes.get("complex")) if file.kind else None
        if file.kind and (file.shapes.get("features"), file.shapes.get("classes")) != (
            self.features,
            self.classes,
        ):
            raise ValueError(f"{self._source}: the graph does not have the shapes that its metadata states")
        # Our own models are already corrected, so the options for other people's do not touch them.
        self._output = "costs" if file.kind else self._tell_output(output, answers)
        self._log_prior = None if file.kind or label_prior is None else self._check_prior(label_prior)
        small = self.features <= 2 and self.classes <= MAX_TABLE_CLASSES
        self._table = CostTable(self._exact, grid[0].tolist(), grid[1]) if tabulate and small else None

    def costs(self, samples: ArrayLike) -> np.ndarray:
        """Real or complex [n] or [n, samples a symbol] -> -ln p, finite float32 [symbols, classes]."""
        check_sample_type(samples, self._is_complex)
        features = features_for(samples, self.features)
        costs = np.empty((len(features), self.classes), np.float32)
        self._fill(features, costs)
        return costs

    def _fill(self, features: np.ndarray, costs: np.ndarray) -> None:
        if self._table is None:
            costs[:] = self._exact(features)
        else:
            self._table.fill(features, costs)

    def _exact(self, features: np.ndarray) -> np.ndarray:
        costs = np.empty((len(features), self.classes), np.float32)
        step = self._batch * max(_ROWS_AT_ONCE // self._batch, 1) if self._batch else _ROWS_AT_ONCE
        for first in range(0, len(features), step):
            rows = features[first : first + step]
            values = self._run(rows).astype(np.float32, copy=False)
            with np.errstate(invalid="ignore", over="ignore"):
                if self._output == "probabilities":
                    values = np.log(np.maximum(values, np.finfo(np.float32).tiny))
                elif self._output == "logits":
                    values = log_softmax(values, axis=1)
                if self._output != "costs":
                    values = -values
            costs[first : first + step] = bounded(
                values if self._log_prior is None else values + self._log_prior, rows
            )
        return costs

    def _run(self, rows: np.ndarray) -> np.ndarray:
        batch = self._batch or len(rows)
        padded = np.pad(rows, ((0, -len(rows) % batch), (0, 0))) if len(rows) % batch else rows
        with np.errstate(over="ignore"):
            feeds = padded.astype(self._dtype, copy=False).reshape(len(padded) // batch, *self._shape)
        try:
            results = [self._session.run([self._result], {self._input: feed})[0] for feed in feeds]
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            raise ValueError(f"{self._source} fails when it is run: {error}") from None
        if results[0].size == 0 or results[0].size != batch * (results[0].shape or (0,))[-1]:
            raise ValueError(
                f"{self._source} gives {results[0].shape} for {batch} symbols, not [batch, classes]"
            )
        return np.concatenate(results, axis=None).reshape(len(padded), -1)[: len(rows)]

    def _read_signature(self) -> None:
        inputs = self._session.get_inputs()
        results = [result for result in self._session.get_outputs() if result.type in _FLOATS]
        if len(inputs) != 1 or inputs[0].type not in _FLOATS or not inputs[0].shape or not results:
            raise ValueError(f"{self._source} must have one input and an output, both tensors of floats")
        self._input, self._dtype, self._result = inputs[0].name, _FLOATS[inputs[0].type], results[0].name
        shape = [size if isinstance(size, int) and size > 0 else -1 for size in inputs[0].shape]
        if -1 in shape[1:]:
            raise ValueError(
                f"{self._source} takes {inputs[0].shape}, but only the first size, the batch, may vary"
            )
        unbatched = len(shape) == len(results[0].shape) == 1 and shape[0] > 0
        self._shape, self._batch = shape, 1 if unbatched else max(shape[0], 0)
        self.features: int = math.prod(shape if unbatched else shape[1:])
        if self.features > MAX_FEATURES or self._batch * self.features > _MAX_FIXED_VALUES:
            raise ValueError(f"{self._source} takes {shape}: the limit is {MAX_FEATURES} features a symbol")

    def _grid(self, shapes: dict[str, Any]) -> tuple[np.ndarray, float]:
        """Where the model's inputs usually lie. A wrong guess costs speed, not accuracy."""
        try:
            centre = np.array(shapes.get("centre", [0.0] * self.features), float).reshape(self.features)
            scale = float(shapes.get("scale", 2.0))
        except (ValueError, TypeError, OverflowError):
            scale = math.nan
        if not (1e-30 < scale < 1e40 and (np.abs(centre) < 1e39).all()):
            raise ValueError(f"{self._source}: the centre or scale in its metadata is corrupt")
        return centre, scale

    def _probe(self, probes: np.ndarray) -> np.ndarray:
        answers = self._run(probes).astype(np.float64)
        if not 2 <= answers.shape[1] <= MAX_CLASSES:
            raise ValueError(
                f"{self._source} gives {answers.shape[1]} values a symbol, not 2 to {MAX_CLASSES}"
            )
        if np.isnan(answers).any(axis=1).sum() > 0.9 * len(probes) or not np.isfinite(answers).any():
            raise ValueError(f"{self._source} gives values that are not numbers: its weights are damaged")
        again = self._run(probes[5:12])
        if again.shape != answers[5:12].shape or not np.allclose(again, answers[5:12], 1e-2, 1e-2, True):
            raise ValueError(f"{self._source} mixes the rows of a batch: each must be one symbol on its own")
        return answers[~np.isnan(answers).any(axis=1)]

    def _tell_output(self, output: str, answers: np.ndarray) -> str:
        if output == "probabilities" and answers.min() < 0:
            raise ValueError(f"{self._source} gives negative values, so they are not probabilities")
        if output != "auto":
            return output
        if answers.min() < 0:
            return "logits"  # Log-probabilities are their own logits.
        if np.allclose(answers.sum(axis=1), 1, atol=1e-2):
            return "probabilities"
        raise ValueError(
            f"{self._source} may give logits, costs or unnormalised probabilities: state its output"
        )

    def _check_prior(self, label_prior: ArrayLike) -> np.ndarray:
        prior = np.asarray(label_prior, float)
        if prior.shape != (self.classes,) or not (np.isfinite(prior) & (prior > 0)).all():
            raise ValueError(f"label_prior must hold {self.classes} positive numbers")
        return np.log(prior / prior.sum()).astype(np.float32)
