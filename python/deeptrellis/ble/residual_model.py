"""The network that turns what is left of a sample, once the signal is taken away, into a cost.

Time is cut into windows. A window's context is the median and the spread of its residuals' magnitudes. From
the context the network gives the distribution of those magnitudes: a hump for Gaussian noise, a thin ring for
an interferer of constant envelope, long tails for impulses.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper

from ..io.model_file import ModelFile, ModelSource, make_model, read_model
from ..learn.network import Network, Schedule

KIND = "ble_residual"
BINS = 40
_WIDTHS = (2, 24, BINS)
_MAX_HIDDEN = 1024

# Bin edges in spreads from the median: fine near it, and reaching far into the tails.
_EDGES = 2 * np.sinh(np.linspace(-2.8, 2.8, BINS + 1))
# No sample may cost more than one drawn evenly from the whole table, with this probability.
_SURPRISE = 2e-3

Floats = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Contexts:
    """For each window, in units of the signal's amplitude."""

    median: Floats
    spread: Floats

    @classmethod
    def of(cls, magnitudes: Floats) -> "Contexts":
        """From residual magnitudes [windows, samples]."""
        count = magnitudes.shape[1]
        low, median, high = np.sort(magnitudes)[:, [count // 4, count // 2, 3 * count // 4]].T
        # A real transmitter is never closer to the ideal waveform than this.
        median = np.maximum(median, 0.05)
        return cls(median, np.clip((high - low) / 1.35, 0.03, median))

    def features(self) -> Floats:
        return np.stack([np.log(self.spread / self.median) + 1.5, np.log(self.median) / 2], axis=1)

    def histograms(self, magnitudes: Floats) -> Floats:
        """The share of each window's magnitudes in each bin."""
        bins = np.searchsorted(_EDGES[1:-1], (magnitudes - self.median[:, None]) / self.spread[:, None])
        counts = np.bincount(
            (bins + BINS * np.arange(len(bins))[:, None]).ravel(), minlength=BINS * len(bins)
        )
        return counts.reshape(-1, BINS) / magnitudes.shape[1]


@dataclass(frozen=True)
class ResidualModel:
    network: Network

    @classmethod
    def untrained(cls, rng: np.random.Generator) -> "ResidualModel":
        return cls(Network.glorot(_WIDTHS, ["sigmoid"], rng))

    @classmethod
    def load(cls, source: ModelSource) -> "ResidualModel":
        file = read_model(source, kind=KIND)
        weights = file.weights()
        try:
            layers = [
                np.vstack([weights[f"weight{i}"], weights[f"bias{i}"]]).astype(np.float32) for i in (0, 1)
            ]
        except (KeyError, ValueError):
            raise ValueError(f"{file.source} lacks the two layers of a residual model") from None
        hidden = layers[0].shape[1]
        if [layer.shape for layer in layers] != [
            (3, hidden),
            (hidden + 1, BINS),
        ] or not 0 < hidden <= _MAX_HIDDEN:
            raise ValueError(
                f"{file.source} must map 2 inputs through 1 to {_MAX_HIDDEN} units to {BINS} bins"
            )
        if not all((abs(layer) < 1e4).all() for layer in layers):
            raise ValueError(f"{file.source} has weights that are not finite, or over 1e4")
        return cls(Network(tuple(layers), ("sigmoid",)))

    def to_file(self, recipe: dict[str, Any], command: str = "") -> ModelFile:
        tensors = [
            numpy_helper.from_array(values, f"{name}{index}")
            for index, layer in enumerate(self.network.layers)
            for name, values in (("weight", layer[:-1]), ("bias", layer[-1]))
        ]
        nodes = [
            helper.make_node("Gemm", ["context", "weight0", "bias0"], ["sums"]),
            helper.make_node("Sigmoid", ["sums"], ["hidden"]),
            helper.make_node("Gemm", ["hidden", "weight1", "bias1"], ["logits"]),
            helper.make_node("LogSoftmax", ["logits"], ["log_probabilities"]),
        ]
        source = helper.make_tensor_value_info("context", TensorProto.FLOAT, ["windows", 2])
        result = helper.make_tensor_value_info("log_probabilities", TensorProto.FLOAT, ["windows", BINS])
        graph = helper.make_graph(nodes, KIND, [source], [result], tensors)
        return make_model(
            graph, kind=KIND, shapes={"features": 2, "bins": BINS}, recipe=recipe, command=command
        )

    def trained(
        self, features: Floats, histograms: Floats, schedule: Schedule, seed: int = 0
    ) -> "ResidualModel":
        return replace(
            self, network=self.network.trained(features, histograms, schedule, np.random.default_rng(seed))
        )

    def loss(self, features: Floats, histograms: Floats) -> float:
        """Cross-entropy, in nats a sample."""
        return float(-(histograms * self.network.log_probabilities(features)).sum(axis=1).mean())

    def densities(self, contexts: Contexts, radii: Floats) -> Floats:
        """p(residual) over the complex plane at each of `radii` [windows, points]."""
        shares = np.exp(self.network.log_probabilities(contexts.features()))
        shares[:, 1:-1] = 0.7 * shares[:, 1:-1] + 0.15 * (shares[:, :-2] + shares[:, 2:])
        median, spread = contexts.median[:, None], contexts.spread[:, None]
        widths = spread * np.diff(_EDGES)
        centres = median + spread * (_EDGES[1:] + _EDGES[:-1]) / 2
        # The rings that reach the origin are too small to measure, and take their outer neighbour's value.
        innermost = np.argmax(centres > 1.5 * widths, axis=1)[:, None]
        logs = np.log(shares / (2 * np.pi * np.maximum(centres, widths) * widths) + 1e-30)
        logs = np.take_along_axis(logs, np.maximum(np.arange(BINS), innermost), axis=1)

        position = np.interp((radii - median) / spread, (_EDGES[1:] + _EDGES[:-1]) / 2, np.arange(BINS))
        below = np.minimum(position.astype(int), BINS - 2)
        lower, upper = np.take_along_axis(logs, below, axis=1), np.take_along_axis(logs, below + 1, axis=1)
        return np.exp(lower + (position - below) * (upper - lower)) + _SURPRISE / (np.pi * radii[:, -1:] ** 2)
