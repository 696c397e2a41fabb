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
    samples_per_symbol: float,
    bt: float,
    mod_index: float,
    max_carrier_offset: float,
    model: ModelSource,
    audio_carrier: float | None = None,
    fm_audio: bool = False,
    iq_carrier: float = 0,
) -> Any:
    if audio_carrier is not None and not audio_carrier > 0:
        raise ValueError(f"audio_carrier must be above 0 symbol rates, not {audio_carrier}")
    arrays: tuple[list[float], list[float]] = [], []
    if model is not None:
        model = model if isinstance(model, Model) else Model.load(model)
        arrays = np.ravel(model.deviation).tolist(), np.ravel(model.priors).tolist()
        bt, mod_index = model.bt, -abs(model.mod_index) if mod_index < 0 else model.mod_index
    is_audio = bool(audio_carrier or fm_audio)
    carrier = (audio_carrier or 0) if is_audio else iq_carrier
    return _gfsk.Settings(samples_per_symbol, bt, mod_index, max_carrier_offset, *arrays, carrier, is_audio)


def sample_vector(samples: ArrayLike, is_audio: bool) -> NDArray[Any]:
    values = np.asarray(samples)
    if values.ndim != 1 or values.dtype.kind not in ("fiu" if is_audio else "c"):
        raise ValueError(
            "samples must be a complex vector, or with audio_carrier or fm_audio a real one: "
            f"these are {values.dtype} {list(values.shape)}"
        )
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(values, np.float32 if is_audio else np.complex64)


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
