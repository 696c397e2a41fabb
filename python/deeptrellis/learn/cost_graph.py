# SPDX-License-Identifier: GPL-3.0-or-later
"""Opening, checking and running an ONNX graph that maps samples to class scores."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..io.model_file import ModelFile
from .arrays import MAX_CLASSES, MAX_FEATURES, bounded

OUTPUTS = ("auto", "probabilities", "log-probabilities", "logits", "costs")
_FLOATS = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_MAX_FIXED_VALUES = 1 << 24
_ROWS_AT_ONCE = 1024  # A hidden layer then stays in the cache.
_PROBE_LENGTH = 480  # A multiple of every usual stride.
# A dynamically quantised graph takes its step size from all that it is given at once. That moves an answer by
# up to this share of the answers' range.
_QUANTISING_ERROR = 0.04


class CostGraph:
    """Any graph from samples to scores, run by ONNX Runtime on one thread. One that does not fit is refused.

    A row graph maps [batch, features] to [batch, classes]; further fixed axes of its input are flattened.
    A sequence graph maps [batch, time, features] or [batch, features, time] to [batch, steps, classes] or
    [batch, classes, steps], where steps = (time - shrink) / stride. The batch and the time may be fixed.

    Args:
        file: the model.
        features: the size of a sequence graph's feature axis, where the caller knows it.
        output, label_prior: as for Likelihood. A file with our metadata states both for itself.
    """

    def __init__(
        self,
        file: ModelFile,
        *,
        features: int | None = None,
        output: str = "auto",
        label_prior: ArrayLike | None = None,
    ) -> None:
        if file.kind:
            output, label_prior = file.shapes.get("output", "costs"), file.shapes.get("label_prior")
        if output not in OUTPUTS:
            raise ValueError(f"output must be one of {', '.join(OUTPUTS)}, not {output!r:.40}")
        self.source, self._session = file.source, file.session()
        self._is_quantised = b"DynamicQuantize" in file.data  # Those operators' names.
        self.is_sequence = self.time_last_in = self.time_last_out = False
        self.stride, self.shrink, self.length = 1, 0, 0  # A length of 0 is free.
        self._read_signature(features)
        self.centre, self.scale = self._extent(file.shapes)
        answers = self._probe()
        self.classes: int = answers.shape[1]
        self.output = self._tell_output(output, answers)
        self.log_prior = None if label_prior is None else self._check_prior(label_prior)

    def costs(self, inputs: np.ndarray) -> np.ndarray:
        """Finite float32 costs: [n, features] -> [n, classes] for a row graph, and for a sequence graph
        [batch, time, features] -> [batch, steps, classes], whatever the graph's own order of axes."""
        if self.is_sequence:
            # One value that is not finite would otherwise spoil all that a recurrent layer gives after it.
            values = self._run(np.nan_to_num(inputs, posinf=0, neginf=0))
            return self._to_costs(values.reshape(-1, self.classes), None).reshape(values.shape)
        costs = np.empty((len(inputs), self.classes), np.float32)
        step = self.batch * max(_ROWS_AT_ONCE // self.batch, 1) if self.batch else _ROWS_AT_ONCE
        for first in range(0, len(inputs), step):
            rows = inputs[first : first + step]
            costs[first : first + step] = self._to_costs(self._run(rows), rows)
        return costs

    def feed(self, inputs: np.ndarray) -> np.ndarray:
        """What costs() takes, in the type and the order of axes that the graph takes."""
        with np.errstate(over="ignore"):
            values = inputs.astype(self._dtype, copy=False)
        if self.is_sequence:
            return np.ascontiguousarray(values.swapaxes(1, 2) if self.time_last_in else values)
        return values.reshape(-1, *self.shape[1:]) if len(self.shape) > 1 else values.ravel()

    def typical_inputs(self, *shape: int, seed: int = 0) -> np.ndarray:
        """Random inputs [*shape, features] at the level that the model is likely to expect."""
        noise = np.random.default_rng(seed).normal(size=(*shape, self.features))
        with np.errstate(over="ignore"):
            return (self.centre + self.scale * noise).astype(np.float32)

    def rounding(self, answers: np.ndarray) -> float:
        """How far such answers may move with what else the graph is given in the same call."""
        finite = answers[np.isfinite(answers)]
        return _QUANTISING_ERROR * float(np.ptp(finite)) if self._is_quantised and finite.size else 0.0

    def _to_costs(self, values: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
        values = values.astype(np.float32, copy=False)
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            if self.output == "probabilities":
                values = np.log(np.maximum(values, np.finfo(np.float32).tiny))
            elif self.output == "logits":
                values = values - np.nan_to_num(values.max(axis=1, keepdims=True), posinf=0, neginf=0)
                values -= np.log(np.exp(values).sum(axis=1, keepdims=True))
            if self.output != "costs":
                values = -values
        return bounded(values if self.log_prior is None else values + self.log_prior, rows)

    def _call(self, feed: np.ndarray) -> np.ndarray:
        try:
            return self._session.run([self._result], {self._input: feed})[0]
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            raise ValueError(f"{self.source} fails when it is run: {error}") from None

    def _run(self, inputs: np.ndarray) -> np.ndarray:
        count, batch = len(inputs), self.batch or len(inputs)
        if count % batch:
            inputs = np.pad(inputs, [(0, -count % batch)] + [(0, 0)] * (inputs.ndim - 1))
        results = [self._call(self.feed(inputs[at : at + batch])) for at in range(0, count, batch)]
        shape = results[0].shape
        if self.is_sequence:
            steps = (inputs.shape[1] - self.shrink) // self.stride
            if len(shape) != 3 or (shape[0], shape[1 + self.time_last_out]) != (batch, steps):
                raise ValueError(f"{self.source} gives {shape} for {batch} sequences of {steps} symbols")
            joined = np.concatenate(results)[:count]
            return joined.swapaxes(1, 2) if self.time_last_out else joined
        # A convolution over a window leaves an axis of one after the classes.
        classes = shape[1] if len(shape) == 3 and shape[2] == 1 else (shape or (0,))[-1]
        if not 0 < results[0].size == batch * classes:
            raise ValueError(f"{self.source} gives {shape} for {batch} symbols, not [batch, classes]")
        return np.concatenate(results, axis=None).reshape(len(inputs), -1)[:count]

    def _read_signature(self, features: int | None) -> None:
        inputs = self._session.get_inputs()
        results = [result for result in self._session.get_outputs() if result.type in _FLOATS]
        if len(inputs) != 1 or inputs[0].type not in _FLOATS or not inputs[0].shape or not results:
            raise ValueError(f"{self.source} must have one input and an output, both tensors of floats")
        self._input, self._dtype, self._result = inputs[0].name, _FLOATS[inputs[0].type], results[0].name
        self.shape = shape = [size if isinstance(size, int) and size > 0 else -1 for size in inputs[0].shape]
        unbatched = len(shape) == len(results[0].shape) == 1 and shape[0] > 0
        self.batch = 1 if unbatched else max(shape[0], 0)  # 0 is free.
        if math.prod(size if size > 0 else 1 for size in shape) > _MAX_FIXED_VALUES:
            raise ValueError(f"{self.source} takes {shape}: the limit is {_MAX_FIXED_VALUES:,} values")
        self.features: int = math.prod(shape if unbatched else shape[1:])
        if len(shape) == 3:
            self._read_sequence(features)
        if -1 in shape[1:] and not self.is_sequence:
            raise ValueError(
                f"{self.source} takes {inputs[0].shape}, but only the batch may vary, "
                "and the time of a model that gives [batch, time, classes]"
            )
        if self.features > MAX_FEATURES:
            raise ValueError(f"{self.source} takes {shape}: the limit is {MAX_FEATURES} features a symbol")

    def _read_sequence(self, features: int | None) -> None:
        """Tries a graph of three axes, since exporters often leave its output's shape unstated."""
        first, second = self.shape[1:]
        if first == second == -1:
            raise ValueError(f"{self.source} leaves its number of features free: export it with that fixed")
        if -1 in (first, second):
            time_last = second == -1
        else:
            time_last = first == features != second if features in (first, second) else second > first
        width, length = (first, second) if time_last else (second, first)
        if width > MAX_FEATURES:
            return

        def sizes(time: int) -> tuple[int, ...]:
            shape = (self.batch or 1, *((width, time) if time_last else (time, width)))
            return self._call(np.zeros(shape, self._dtype)).shape[1:]

        given = sizes(length if length > 0 else _PROBE_LENGTH)
        if len(given) != 2 or min(given) < 2:
            return
        axes = [int(time_last), int(not time_last)]  # The input's order is the likelier.
        if length > 0:
            # Steps that equal the time, then that fall a little short of it, and last that divide it.
            fitting = [axis for axis in axes if given[axis] == length]
            fitting += [axis for axis in axes if length / 2 < given[axis] < length]
            fitting += [axis for axis in axes if length % given[axis] == 0]
            strides = {axis: length // given[axis] for axis in fitting}
        else:
            gains = np.subtract(sizes(2 * _PROBE_LENGTH), given).tolist()
            strides = {a: _PROBE_LENGTH // gains[a] for a in axes if gains[a] > 0 == _PROBE_LENGTH % gains[a]}
        if not strides:
            raise ValueError(f"{self.source} gives {list(given)}, and neither size follows its input's time")
        axis, self.stride = next(iter(strides.items()))
        self.is_sequence, self.time_last_in, self.time_last_out = True, time_last, bool(axis)
        self.features, self.length = width, max(length, 0)
        self.shrink = (self.length or _PROBE_LENGTH) - given[axis] * self.stride
        if self.shrink < 0:
            raise ValueError(f"{self.source} gives more steps than it takes: cut its padding off")

    def _extent(self, shapes: dict[str, Any]) -> tuple[np.ndarray, float]:
        """Where the model's inputs usually lie. A wrong guess costs speed, not accuracy."""
        try:
            centre = np.array(shapes.get("centre", [0.0] * self.features), float).reshape(self.features)
            scale = float(shapes.get("scale", 1.0 if self.is_sequence else 2.0))
        except (ValueError, TypeError, OverflowError):
            scale = math.nan
        if not (1e-30 < scale < 1e40 and (np.abs(centre) < 1e39).all()):
            raise ValueError(f"{self.source}: the centre or scale in its metadata is corrupt")
        return centre, scale

    def _probe(self) -> np.ndarray:
        """What the graph gives for some random inputs, [n, classes]."""
        if self.is_sequence:
            probes, some = self.typical_inputs(2, self.length or _PROBE_LENGTH), slice(1, 2)
        else:
            probes, some = self.typical_inputs(32), slice(5, 12)
        given = self._run(probes).astype(np.float64)
        answers = given.reshape(-1, given.shape[-1])
        if not 2 <= answers.shape[1] <= MAX_CLASSES:
            raise ValueError(
                f"{self.source} gives {answers.shape[1]} values a symbol, not 2 to {MAX_CLASSES}"
            )
        if np.isnan(answers).any(axis=1).mean() > 0.9 or not np.isfinite(answers).any():
            raise ValueError(f"{self.source} gives values that are not numbers: its weights are damaged")
        again = self._run(probes[some])
        slack = 1e-2 + 2 * self.rounding(given)
        if again.shape != given[some].shape or not np.allclose(again, given[some], 1e-2, slack, True):
            raise ValueError(f"{self.source} mixes the rows of a batch: each must stand on its own")
        if self.is_sequence:
            with np.errstate(invalid="ignore"):
                contrasts = given - given[..., :1]
            if np.allclose(contrasts[0], contrasts[1], 1e-6, 1e-6):
                raise ValueError(
                    f"{self.source} is hollow: which class it prefers does not depend on samples"
                )
        return answers[~np.isnan(answers).any(axis=1)]

    def _tell_output(self, output: str, answers: np.ndarray) -> str:
        if output == "probabilities" and answers.min() < 0:
            raise ValueError(f"{self.source} gives negative values, so they are not probabilities")
        if output != "auto":
            return output
        if answers.min() < 0:
            return "logits"  # Log-probabilities are their own logits.
        if np.allclose(answers.sum(axis=1), 1, atol=1e-2):
            return "probabilities"
        raise ValueError(
            f"{self.source} may give logits, costs or unnormalised probabilities: state its output"
        )

    def _check_prior(self, label_prior: ArrayLike) -> np.ndarray:
        prior = np.asarray(label_prior)
        usable = prior.shape == (self.classes,) and prior.dtype.kind in "iuf"
        if not (usable and (np.isfinite(prior) & (prior > 0)).all()):
            raise ValueError(f"label_prior must hold {self.classes} positive numbers")
        return np.log(prior / prior.sum()).astype(np.float32)
