# SPDX-License-Identifier: GPL-3.0-or-later
"""An ensemble's weights as a model file. Each is stored as 1 + step * an 8-bit level."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..io.model_file import ModelFile, ModelSource, make_model, read_model, shipped_models, weights_graph
from .code import Code

KIND = "wcvae"


def weight_shape(code: Code) -> tuple[int, int, int]:
    """For one expert: [step, the path metric and then each coded bit, input * states + state]."""
    return code.word_bits, 1 + len(code.polynomials), 2 * code.states


def to_model(weights: NDArray[np.float32], code: Code, recipe: Mapping[str, Any], command: str) -> ModelFile:
    step = np.float32(max(np.abs(weights - 1).max(), 1e-6) / 127)
    stored = {"levels": np.rint((weights - 1) / step).astype(np.int8), "step": np.array([step])}
    shapes = {"polynomials": code.polynomials, "word_bits": code.word_bits, "experts": len(weights)}
    return make_model(weights_graph(stored), kind=KIND, shapes=shapes, recipe=recipe, command=command)


def _shipped(code: Code, experts: int | None) -> str:
    name = f"wcvae{code.word_bits}" + ("" if experts in (None, 8) else f"-{experts}")
    if name not in shipped_models():
        raise ValueError(
            f"no ensemble of {experts or 8} is shipped for words of {code.word_bits} bits: "
            "make one with `deeptrellis train wcvae`, or use model='untrained'"
        )
    return name


def _octal(values: Any) -> str:
    if isinstance(values, list | tuple) and all(isinstance(value, int) for value in values):
        return "octal " + ", ".join(f"{value:o}" for value in values[:9])
    return f"{values!r:.40}"


def load_weights(source: ModelSource | None, code: Code, experts: int | None) -> NDArray[np.float32]:
    """Weights, [experts, *weight_shape(code)], from a model or else the shipped one for this length."""
    model = read_model(_shipped(code, experts) if source is None else source, kind=KIND)
    polynomials, word_bits = model.shapes.get("polynomials"), model.shapes.get("word_bits")
    if polynomials != list(code.polynomials):
        raise ValueError(
            f"{model.source} is for the code {_octal(polynomials)}, not {_octal(code.polynomials)}"
        )
    if word_bits != code.word_bits:
        raise ValueError(
            f"{model.source} is for words of {word_bits!r:.20} bits, not {code.word_bits} "
            f"({code.message_bits} of message and {code.crc_bits} of CRC)"
        )
    stored = model.weights()
    levels, step = stored.get("levels", np.empty(0)), stored.get("step", np.empty(0))
    types = levels.dtype == np.int8 and step.dtype == np.float32
    if not types or levels.shape[1:] != weight_shape(code) or step.shape != (1,) or not abs(step[0]) < 7:
        raise ValueError(f"{model.source} does not hold the weights that its metadata describes")
    if experts not in (None, len(levels)):
        raise ValueError(f"{model.source} has {len(levels)} experts, not {experts}")
    return 1 + step * levels
