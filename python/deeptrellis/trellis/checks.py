# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks of the arguments that the NumPy functions share."""

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

INT_LIMIT = 2**31 - 1


def whole(name: str, value: Any, low: int = -INT_LIMIT, high: int = INT_LIMIT) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, not {value!r}") from None
    if not low <= number <= high:
        raise ValueError(f"{name} must be {low} to {high}, not {number}")
    return number


def state(name: str, value: int | None) -> int:
    """None, like gr-trellis's -1, is a state that is not known."""
    return -1 if value is None else whole(name, value)


def whole_array(name: str, values: ArrayLike, low: int, high: int) -> NDArray[np.int32]:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or (array.dtype.kind == "f" and np.any(array != np.floor(array))):
        raise ValueError(f"{name} must hold whole numbers")
    if array.size and (array.min() < low or array.max() > high):
        place = np.argwhere((array < low) | (array > high))[0]
        raise ValueError(f"{name}{place.tolist()} is {array[tuple(place)]}, outside {low} to {high}")
    return array.astype(np.int32)


def real_array(name: str, values: ArrayLike) -> NDArray[np.float32]:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    with np.errstate(over="ignore"):
        return array.astype(np.float32, copy=False)


def frames(name: str, values: ArrayLike, width: int) -> tuple[NDArray[np.float32], bool]:
    """Return the values as [frames, steps, width], and whether they came as one frame without that axis."""
    array = real_array(name, values)
    if array.ndim not in (2, 3) or array.shape[-1] != width:
        raise ValueError(
            f"{name} must have shape [frames, steps, {width}] or [steps, {width}], not {list(array.shape)}"
        )
    return (array[None], True) if array.ndim == 2 else (array, False)
