# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks that turn what a caller passed into what the C++ core takes."""

import operator
import os
from typing import TYPE_CHECKING, Any, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._polar import Loss

if TYPE_CHECKING:
    from ..io.model_file import ModelFile

Model = Union[str, os.PathLike[str], bytes, "ModelFile", None]

LOSSES = {"cross-entropy": Loss.cross_entropy, "frozen": Loss.frozen, "crc": Loss.crc, "both": Loss.both}


def whole(value: Any, name: str) -> int:
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, not {value!r:.40}") from None
    if abs(number) >= 2**31:
        raise ValueError(f"{name} {number} is out of range")
    return number


def find_loss(name: str) -> Any:
    if name not in LOSSES:
        raise ValueError(f"the loss must be one of {', '.join(LOSSES)}, not {name!r}")
    return LOSSES[name]


def _frames(values: ArrayLike, width: int, name: str) -> NDArray[Any]:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be real numbers, not {array.dtype}")
    if array.ndim not in (1, 2) or array.shape[-1] != width:
        raise ValueError(f"{name} must have shape [frames, {width}] or [{width}], not {list(array.shape)}")
    return array.reshape(-1, width)


def bit_frames(bits: ArrayLike, width: int, name: str) -> NDArray[np.uint8]:
    array = _frames(bits, width, name)
    if ((array != 0) & (array != 1)).any():
        raise ValueError(f"{name} must be 0 or 1")
    return array.astype(np.uint8, copy=False)


def soft_frames(soft: ArrayLike, width: int) -> NDArray[np.float32]:
    with np.errstate(over="ignore"):
        array = _frames(soft, width, "soft bits").astype(np.float32, copy=False)
    if np.isnan(array.min(initial=0)):  # Unlike isnan(array), this allocates nothing.
        frame = np.isnan(array).any(axis=1).argmax()
        raise ValueError(f"the soft bits of frame {frame} hold NaN: use 0 for an erasure")
    return array
