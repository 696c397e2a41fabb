# SPDX-License-Identifier: GPL-3.0-or-later
"""Likelihood models to and from ONNX graphs: `samples` [batch, features] -> `costs` [batch, classes]."""

from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from .arrays import MAX_BEST_COST
from .classifier import Classifier
from .mixture import REACH, Mixture
from .network import Network


class _Builder:
    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.weights: list[Any] = []

    def weight(self, name: str, values: Any, dtype: type = np.float32) -> str:
        self.weights.append(numpy_helper.from_array(np.asarray(values, dtype), name))
        return name

    def constant(self, values: Any, dtype: type = np.float32) -> str:
        return self.weight(f"constant{len(self.weights)}", values, dtype)

    def __call__(self, operator: str, *inputs: str, **attributes: Any) -> str:
        output = f"value{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [output], **attributes))
        return output


def to_graph(
    scorer: Classifier | Mixture, features: int, classes: int, transitions: np.ndarray | None
) -> Any:
    add = _Builder()
    logs = _mixture(add, scorer, "mixture") if isinstance(scorer, Mixture) else _classifier(add, scorer)
    if transitions is not None:
        logs = add("Sub", logs, add.weight("transition_costs", transitions))
    add.nodes.append(helper.make_node("Neg", [logs], ["costs"]))
    samples = helper.make_tensor_value_info("samples", TensorProto.FLOAT, ["batch", features])
    costs = helper.make_tensor_value_info("costs", TensorProto.FLOAT, ["batch", classes])
    return helper.make_graph(add.nodes, "likelihood", [samples], [costs], add.weights)


def from_weights(weights: dict[str, np.ndarray], activations: tuple[str, ...]) -> Classifier | Mixture:
    if "mixture.means" in weights:
        return _read_mixture(weights, "mixture")
    layers = tuple(
        np.vstack([weights[f"layer{index}.weight"], weights[f"layer{index}.bias"]])
        for index in range(len(activations) + 1)
    )
    return Classifier(
        Network(layers, activations),
        weights["log_prior"],
        weights.get("centre"),
        float(weights.get("scale", 1.0)),
        _read_mixture(weights, "density") if "density.means" in weights else None,
    )


def _classifier(add: _Builder, classifier: Classifier) -> str:
    value, network = "samples", classifier.network
    if classifier.centre is not None:
        value = add("Sub", value, add.weight("centre", classifier.centre))
        value = add("Asinh", add("Div", value, add.weight("scale", classifier.scale)))
    for index, (layer, activation) in enumerate(
        zip(network.layers, [*network.activations, None], strict=True)
    ):
        weight, bias = (
            add.weight(f"layer{index}.weight", layer[:-1]),
            add.weight(f"layer{index}.bias", layer[-1]),
        )
        value = add("Gemm", value, weight, bias)
        value = add(activation.capitalize(), value) if activation else add("LogSoftmax", value, axis=1)
    value = add("Sub", value, add.weight("log_prior", classifier.log_prior))
    if classifier.density is not None:
        density = _mixture(add, classifier.density, "density")
        value = add("Add", value, add("Max", density, add.constant(-MAX_BEST_COST)))
    return value


def _mixture(add: _Builder, mixture: Mixture, prefix: str) -> str:
    def weight(name: str, values: Any) -> str:
        return add.weight(f"{prefix}.{name}", values)

    def shaped(value: str, *shape: int) -> str:
        return add("Reshape", value, add.constant(shape, np.int64))

    # The batch goes last, where ONNX Runtime's loops are quick: [classes, components, features, batch].
    classes, features = mixture.means.shape
    turned = add("Transpose", add("MatMul", "samples", weight("rotation", mixture.rotation)))
    spreads = shaped(weight("spreads", mixture.spreads), classes, 1, 1, 1)
    offsets = add("Mul", spreads, shaped(weight("offsets", mixture.offsets), -1, features, 1))
    centres = add("Add", shaped(weight("means", mixture.means), classes, 1, features, 1), offsets)
    widths = add("Mul", spreads, shaped(weight("widths", mixture.widths), -1, features, 1))
    distances = add("Div", add("Sub", turned, centres), widths)
    distances = add("Clip", distances, add.constant(-REACH), add.constant(REACH))
    falls, half = add("Mul", distances, distances), add.constant(0.5)
    if mixture.freedom:
        freedom, one = weight("freedom", mixture.freedom), add.constant(1)
        falls = add("Log", add("Add", add("Div", falls, freedom), one))
        half = add("Mul", half, add("Add", freedom, one))
    falls = add("Mul", add("ReduceSum", falls, add.constant([2], np.int64), keepdims=0), half)
    shrinks = add("Mul", add("Log", shaped(spreads, classes, 1, 1)), add.constant(features))
    logs = add("Sub", add("Sub", shaped(weight("log_peaks", mixture.log_peaks()), -1, 1), shrinks), falls)
    top = add("ReduceMax", logs, axes=[1], keepdims=1)
    if len(mixture.weights) > 1:
        shares = add("Exp", add("Max", add("Sub", logs, top), add.constant(-60)))
        top = add("Add", top, add("Log", add("ReduceSum", shares, add.constant([1], np.int64), keepdims=1)))
    return add("Transpose", shaped(top, classes, -1))


def _read_mixture(weights: dict[str, np.ndarray], prefix: str) -> Mixture:
    names = ("rotation", "means", "spreads", "log_peaks", "offsets", "widths")
    rotation, means, spreads, peaks, offsets, widths = (weights[f"{prefix}.{n}"].astype(float) for n in names)
    logs = peaks + np.log(widths).sum(axis=1)
    shares = np.exp(logs - logs.max())
    freedom = float(weights.get(f"{prefix}.freedom", 0.0))
    return Mixture(rotation, means, spreads, shares / shares.sum(), offsets, widths, freedom)
