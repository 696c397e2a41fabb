# SPDX-License-Identifier: GPL-3.0-or-later
"""Small dense classifiers, trained by the C++ core without PyTorch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._learn import Activation, Optimiser
from .._learn import Network as _Kernel

Progress = Callable[[float, float], object]  # Told the share of the work done, and the latest loss.

# Training returns to Python this often, for progress and for Ctrl-C.
_EXAMPLES_A_CALL = 1 << 16


@dataclass(frozen=True)
class Schedule:
    epochs: int
    batch: int
    learning_rate: float
    optimiser: str = "adam"  # or "adamax"
    anneal: bool = False  # Lower the rate to zero along a half cosine.
    weight_decay: float = 0.0


@dataclass(frozen=True)
class Network:
    """Each layer is [inputs + 1, outputs], with the bias as its last row. A softmax follows the last."""

    layers: tuple[np.ndarray, ...]
    activations: tuple[str, ...]  # "sigmoid" or "relu", for each hidden layer

    @classmethod
    def glorot(cls, widths: Sequence[int], activations: Sequence[str], rng: np.random.Generator) -> "Network":
        """Glorot's uniform weights and zero biases, as Keras and MATLAB start from."""
        layers = []
        for inputs, outputs in zip(widths, widths[1:], strict=False):
            weights = rng.uniform(-1, 1, (inputs, outputs)) * np.sqrt(6 / (inputs + outputs))
            layers.append(np.vstack([weights, np.zeros(outputs)]).astype(np.float32))
        return cls(tuple(layers), tuple(activations))

    def log_probabilities(self, features: np.ndarray) -> np.ndarray:
        """[n, inputs] -> [n, classes]"""
        return self._kernel().log_probabilities(features)

    def trained(
        self,
        features: np.ndarray,
        labels: np.ndarray,
        schedule: Schedule,
        rng: np.random.Generator,
        progress: Progress | None = None,
    ) -> "Network":
        """A copy that has minimised its cross-entropy, from these weights on.

        Labels are classes [n], or probabilities [n, classes]. The examples are shuffled for each epoch.
        """
        kernel, count = self._kernel(), len(labels)
        features = np.ascontiguousarray(features, np.float32)
        labels = np.ascontiguousarray(labels, np.int32 if np.ndim(labels) == 1 else np.float32)
        optimiser = Optimiser.__members__[schedule.optimiser]
        steps = -(-count // schedule.batch)
        stride = max(_EXAMPLES_A_CALL // max(count, 1), 1)
        for first in range(0, schedule.epochs, stride):
            epochs = min(stride, schedule.epochs - first)
            order = rng.permuted(np.tile(np.arange(count), (epochs, 1)), axis=1)
            done = (first + np.arange(epochs * steps).reshape(epochs, steps) / steps) / schedule.epochs
            rates = schedule.learning_rate * np.cos(np.pi / 2 * done * schedule.anneal) ** 2
            loss = kernel.train(
                features, labels, order, rates, schedule.batch, optimiser, schedule.weight_decay
            )
            if progress is not None:
                progress((first + epochs) / schedule.epochs, loss)
        layers = tuple(kernel.get_parameters(index) for index in range(len(self.layers)))
        if not all(np.isfinite(layer).all() for layer in layers):
            raise ValueError("training diverged: lower the learning rate, or scale the samples down")
        return Network(layers, self.activations)

    def _kernel(self) -> Any:
        # A new one for each call, so that threads can share a Network.
        widths = [len(self.layers[0]) - 1, *(layer.shape[1] for layer in self.layers)]
        kernel = _Kernel(widths, [Activation.__members__[name] for name in self.activations])
        for index, layer in enumerate(self.layers):
            kernel.set_parameters(index, layer)
        return kernel
