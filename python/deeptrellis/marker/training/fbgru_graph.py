# SPDX-License-Identifier: GPL-3.0-or-later
"""FBGRU's ONNX graph, and its weights to and from PyTorch's layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from onnx import TensorProto, helper, numpy_helper

_RECURRENT = ("recurrent.0", "recurrent.1")
_DENSE = ("dense.0", "dense.1", "dense.2", "dense.3")


def to_graph(state: Mapping[str, np.ndarray]) -> Any:
    """Inputs `agreement` and `received` are [symbols, frames, drifts]; `soft` is [symbols, frames]."""
    weights = {
        "agreement_gain": state["gains"][0],
        "received_gain": state["gains"][1],
        "one": np.float32(1),
        "two": np.float32(2),
        "merged": np.array([0, 0, -1]),
        "last": np.array([-1]),
    }
    nodes: list[Any] = []

    def add(operator: str, *inputs: str, output: str = "", **attributes: Any) -> str:
        nodes.append(helper.make_node(operator, inputs, [output or f"value{len(nodes)}"], **attributes))
        return str(nodes[-1].output[0])

    scaled = add("Mul", "agreement", "agreement_gain"), add("Mul", "received", "received_gain")
    value = add("Sub", add("Mul", add("Sigmoid", add("Concat", *scaled, axis=2)), "two"), "one")
    for name in _RECURRENT:
        weights[f"{name}.W"] = state[f"{name}.input_weight"].swapaxes(1, 2)
        weights[f"{name}.R"] = state[f"{name}.state_weight"].swapaxes(1, 2)
        weights[f"{name}.B"] = np.hstack(
            [state[f"{name}.input_bias"][:, 0], state[f"{name}.state_bias"][:, 0]]
        )
        units = weights[f"{name}.R"].shape[2]
        inputs = (value, f"{name}.W", f"{name}.R", f"{name}.B")
        value = add("GRU", *inputs, direction="bidirectional", hidden_size=units, linear_before_reset=1)
        value = add("Reshape", add("Transpose", value, perm=[0, 2, 1, 3]), "merged")
    for name in _DENSE:
        weights[f"{name}.weight"], weights[f"{name}.bias"] = state[f"{name}.weight"].T, state[f"{name}.bias"]
        value = add("Add", add("MatMul", value, f"{name}.weight"), f"{name}.bias")
        value = add("Squeeze", value, "last", output="soft") if name == _DENSE[-1] else add("Relu", value)

    window = ["symbols", "frames", weights["recurrent.0.W"].shape[2] // 2]
    return helper.make_graph(
        nodes,
        "fbgru",
        [
            helper.make_tensor_value_info(name, TensorProto.FLOAT, window)
            for name in ("agreement", "received")
        ],
        [helper.make_tensor_value_info("soft", TensorProto.FLOAT, window[:2])],
        [numpy_helper.from_array(np.asarray(values), name) for name, values in weights.items()],
    )


def to_state(weights: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    state = {"gains": np.array([weights["agreement_gain"], weights["received_gain"]])}
    for name in _RECURRENT:
        state[f"{name}.input_weight"] = weights[f"{name}.W"].swapaxes(1, 2)
        state[f"{name}.state_weight"] = weights[f"{name}.R"].swapaxes(1, 2)
        biases = np.split(weights[f"{name}.B"][:, None], 2, axis=2)
        state[f"{name}.input_bias"], state[f"{name}.state_bias"] = biases
    for name in _DENSE:
        state[f"{name}.weight"], state[f"{name}.bias"] = weights[f"{name}.weight"].T, weights[f"{name}.bias"]
    return state
