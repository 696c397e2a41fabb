# SPDX-License-Identifier: GPL-3.0-or-later
"""The decoder's weights as an ONNX model, tied to the code that they were trained for.

`alpha` scales messages towards the message bits and `beta` those towards the channel. Each is
[sets, stages, length], with one set for all iterations or one for each.
"""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._polar import MAX_WEIGHT
from ..io.model_file import ModelFile, make_model, read_model, shipped_models, weights_graph
from .arguments import Model

KIND = "polar"


class Code(Protocol):
    """What the weights need to know of a code."""

    @property
    def length(self) -> int: ...

    @property
    def info_positions(self) -> tuple[int, ...]: ...

    def _description(self) -> dict[str, Any]: ...


def set_shape(code: Code) -> tuple[int, int, int]:
    return 2, code.length.bit_length() - 1, code.length


def weights_model(
    code: Code, weights: NDArray[np.float32], recipe: Mapping[str, Any], command: str = ""
) -> ModelFile:
    graph = weights_graph({"alpha": weights[:, 0], "beta": weights[:, 1]})
    return make_model(graph, kind=KIND, shapes=code._description(), recipe=recipe, command=command)


def read_weights(code: Code, model: Model) -> NDArray[np.float32]:
    """[sets, 2, stages, length]. The CRC and the order of sending do not matter to the weights."""
    assert model is not None
    file = read_model(model.data if isinstance(model, ModelFile) else model, kind=KIND)
    if difference := _difference(code, file):
        fitting = [
            name
            for name in shipped_models()
            if name.startswith(KIND) and not _difference(code, read_model(name))
        ]
        remedy = f"use {', '.join(fitting)}" if fitting else "make one with `deeptrellis train polar`"
        raise ValueError(f"{file.source} is for another code ({difference}): {remedy}")

    arrays = file.weights()
    alpha, beta = (arrays.get(name, np.empty(0)) for name in ("alpha", "beta"))
    _, stages, length = set_shape(code)
    if alpha.shape != beta.shape or alpha.shape[1:] != (stages, length) or not alpha.size:
        raise ValueError(f"{file.source} must hold alpha and beta of shape [sets, {stages}, {length}]")
    if not all(
        array.dtype.kind == "f" and ((array > 0) & (array <= MAX_WEIGHT)).all() for array in (alpha, beta)
    ):
        raise ValueError(f"{file.source}: weights must be numbers above 0 and at most {MAX_WEIGHT:g}")
    return np.stack([alpha, beta], axis=1).astype(np.float32)


def _difference(code: Code, file: ModelFile) -> str:
    length, positions = file.shapes.get("length"), file.shapes.get("info_positions")
    if length != code.length:
        return f"length {length!r:.20}, not {code.length}"
    if not isinstance(positions, list):
        return "it names no information positions"
    if len(positions) != len(code.info_positions):
        return f"{len(positions)} information bits, not {len(code.info_positions)}"
    missing = [position for position in code.info_positions if position not in positions]
    return f"it freezes position {missing[0]}" if missing else ""
