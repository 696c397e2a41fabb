# SPDX-License-Identifier: GPL-3.0-or-later
"""The arguments that the functions and the blocks share, in the form that the C++ code takes."""

import re
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _gfsk
from .model import Model, ModelSource

Bits: TypeAlias = str | bytes | ArrayLike


def settings(
    samples_per_symbol: float, bt: float, mod_index: float, max_carrier_offset: float, model: ModelSource
) -> Any:
    if model is None:
        return _gfsk.Settings(samples_per_symbol, bt, mod_index, max_carrier_offset, [], [])
    model = model if isinstance(model, Model) else Model.load(model)
    arrays = np.ravel(model.deviation).tolist(), np.ravel(model.priors).tolist()
    return _gfsk.Settings(samples_per_symbol, model.bt, model.mod_index, max_carrier_offset, *arrays)


def complex_vector(samples: ArrayLike) -> NDArray[np.complex64]:
    values = np.asarray(samples)
    if values.ndim != 1 or values.dtype.kind != "c":
        raise ValueError("samples must be a complex vector")
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(values, np.complex64)


def bit_list(bits: Bits, name: str) -> list[int]:
    """From "0110", "0x2DD4", bytes or a sequence. Hex and bytes are sent most significant bit first."""
    if isinstance(bits, bytes | bytearray):
        bits = "0x" + bits.hex()
    if isinstance(bits, str):
        text = "".join(bits.split())
        if re.fullmatch("0[xX][0-9a-fA-F]+", text):
            text = "".join(f"{int(digit, 16):04b}" for digit in text[2:])
        if re.fullmatch("[01]+", text):
            return [int(digit) for digit in text]
    else:
        values = np.asarray(bits)
        if values.ndim == 1 and values.dtype.kind in "biuf" and np.isin(values, (0, 1)).all():
            return [int(value) for value in values]
    raise ValueError(f'{name} must be bits, such as "00101101", "0x2D" or [0, 0, 1, ...], not {bits!r:.60}')
