# SPDX-License-Identifier: GPL-3.0-or-later
"""Residual models, the kind that release 0.1.0 shipped.

Such a network turns what is left of a sample, once the signal is taken away, into a cost.

Time is cut into windows. A window's context is the median and the spread of its residuals' magnitudes. From
the context the network gives the distribution of those magnitudes: a hump for Gaussian noise, a thin ring for
an interferer of constant envelope, long tails for impulses.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from onnx import TensorProto, helper, numpy_helper

from ...io.model_file import ModelFile, make_model
from ...learn.cost_graph import CostGraph
from ...learn.network import Network, Schedule
from .contract import RESIDUAL_KIND as KIND

BINS = 40
_WIDTHS = (2, 24, BINS)
_SIMULATED_WINDOW = 256
_PROBES = np.array([[0.9, -0.3], [-1.2, 0.5], [0, 0], [0.5, -1.2]], np.float32)

# Bin edges in spreads from the median: fine near it, and reaching far into the tails.
_EDGES = 2 * np.sinh(np.linspace(-2.8, 2.8, BINS + 1))
# No sample may cost more than one drawn evenly from the whole table, with this probability.
_SURPRISE = 2e-3

Floats: TypeAlias = NDArray[np.floating[Any]]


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


class ResidualModel:
    """A checked graph from contexts [windows, 2] to the log of each bin's share, [windows, 40]."""

    def __init__(self, file: ModelFile) -> None:
        self.file = file
        if not all(np.isfinite(values).all() for values in file.weights().values()):
            raise ValueError(f"{file.source} has weights that are not finite")
        self._graph = CostGraph(replace(file, shapes={"output": "logits"}))
        if (self._graph.is_sequence, self._graph.features, self._graph.classes) != (False, 2, BINS):
            raise ValueError(f"{file.source} must map 2 inputs to {BINS} bins")
        if np.ptp(self.log_probabilities(_PROBES), axis=0).max() < 1e-6:
            raise ValueError(f"{file.source} is hollow: what it gives does not depend on its input")

    def log_probabilities(self, features: Floats) -> Floats:
        return -self._graph.costs(features.astype(np.float32))

    def loss(self, features: Floats, histograms: Floats) -> float:
        """Cross-entropy, in nats a sample."""
        return float(-(histograms * self.log_probabilities(features)).sum(axis=1).mean())

    def network(self) -> Network:
        """The graph in the form that is trained. Raises ValueError if it has another architecture."""
        weights = self.file.weights()
        with suppress(KeyError, ValueError):
            layers = (
                np.vstack([weights[f"weight{i}"], weights[f"bias{i}"]]).astype(np.float32) for i in (0, 1)
            )
            network = Network(tuple(layers), ("sigmoid",))
            run, assumed = self.log_probabilities(_PROBES), network.log_probabilities(_PROBES)
            if np.allclose(np.exp(run), np.exp(assumed), atol=0.01):
                return network
        raise ValueError(f"{self.file.source} cannot be retrained: it is not two layers around a sigmoid")

    def densities(self, contexts: Contexts, radii: Floats) -> Floats:
        """p(residual) over the complex plane at each of `radii` [windows, points]."""
        shares = np.exp(self.log_probabilities(contexts.features()))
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


def network_file(network: Network, recipe: dict[str, Any], command: str = "") -> ModelFile:
    tensors = [
        numpy_helper.from_array(values, f"{name}{index}")
        for index, layer in enumerate(network.layers)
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
    return make_model(graph, kind=KIND, shapes={"features": 2, "bins": BINS}, recipe=recipe, command=command)


def _simulated_magnitudes(windows: int, impulsive: float, rng: np.random.Generator) -> np.ndarray:
    """Residuals for a signal of amplitude 1: noise, up to two interferers, and impulses."""

    def level(low_db: float, high_db: float, share: float = 1) -> np.ndarray:
        return 10 ** (rng.uniform(low_db, high_db, (windows, 1)) / 20) * (rng.random((windows, 1)) < share)

    shape = (windows, _SIMULATED_WINDOW)
    noise = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * level(-30, 10)
    residuals = noise * (1 + level(5, 25, impulsive) * (rng.random(shape) < level(-40, -15)))
    residuals += level(-10, 20, 0.6)
    residuals += level(-15, 5, 0.1) * np.exp(2j * np.pi * rng.random(shape))
    return abs(residuals)


def train_residual_model(windows: int, impulsive: float, seed: int, command: str) -> ModelFile:
    rng = np.random.default_rng(seed)
    magnitudes = _simulated_magnitudes(windows, impulsive, rng)
    contexts = Contexts.of(magnitudes)
    features, histograms, held = contexts.features(), contexts.histograms(magnitudes), windows // 10
    schedule = Schedule(epochs=60, batch=64, learning_rate=0.02, anneal=True)
    network = Network.glorot(_WIDTHS, ["sigmoid"], rng)
    network = network.trained(features[held:], histograms[held:], schedule, np.random.default_rng(seed))
    loss = ResidualModel(network_file(network, {})).loss(features[:held], histograms[:held])
    recipe = {"windows": windows, "impulsive": impulsive, "seed": seed, "held_out_loss": round(loss, 4)}
    return network_file(network, recipe, command)
