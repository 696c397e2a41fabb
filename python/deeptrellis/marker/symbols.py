# SPDX-License-Identifier: GPL-3.0-or-later
"""Checked conversions of what callers pass as bits and as received frames."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def as_bits(values: ArrayLike, name: str, *, dimensions: tuple[int, ...] = (1, 2)) -> NDArray[np.uint8]:
    bits = np.asarray(values)
    if bits.ndim not in dimensions:
        raise ValueError(f"{name} must have {' or '.join(map(str, dimensions))} dimensions, not {bits.ndim}")
    if bits.size == 0:
        raise ValueError(f"{name} is empty")
    if bits.dtype.kind not in "biuf" or not ((bits == 0) | (bits == 1)).all():
        raise ValueError(f"{name} must hold only 0 and 1, one bit in each item")
    return bits.astype(np.uint8)


def as_soft(values: ArrayLike, name: str, width: int) -> NDArray[np.float32]:
    """Soft bits [width] or [frames, width]."""
    soft = np.asarray(values)
    if soft.dtype.kind not in "if" or soft.ndim not in (1, 2) or soft.shape[-1] != width or not soft.size:
        raise ValueError(
            f"{name} must be real, [{width}] or [frames, {width}], not {soft.dtype} {soft.shape}"
        )
    return np.clip(soft, -1e30, 1e30).astype(np.float32)


def looks_like_indices(values: NDArray[Any]) -> bool:
    """Whether these are differing whole numbers, none negative, as bits and symbol numbers are."""
    return bool(0 <= values.min() < values.max() and (values % 1 == 0).all())


def as_symbols(values: ArrayLike) -> NDArray[np.float32]:
    """One received frame. Integers that are all 0 or 1 are bits, and become +1 and -1."""
    frame = np.asarray(values)
    if frame.size == 0:
        raise ValueError("the received frame is empty")
    if frame.ndim != 1 or frame.dtype.kind not in "biuf":
        raise ValueError(f"a received frame must be a row of real numbers, not {frame.dtype} {frame.shape}")
    # These are several times quicker than min() and max() on a short frame, and also find NaN.
    least, most = float(frame[frame.argmin()]), float(frame[frame.argmax()])
    if not -1e15 < least <= most < 1e15:
        raise ValueError("the received frame holds NaN, infinity or values beyond 1e15")
    if frame.dtype.kind != "f" and least >= 0 and most <= 1:
        return 1 - 2 * frame.astype(np.float32)
    if frame.dtype.kind == "u":
        raise ValueError(f"unsigned symbols must be bits, one in each item, not up to {most:g}: unpack them")
    if least >= 0 and looks_like_indices(frame):
        if most == 1:
            raise ValueError(
                "the frame is floats of 0 and 1: pass bits as integers, or symbols with bit 0 as +1"
            )
        raise ValueError(
            f"the frame holds whole numbers from {least:g} to {most:g}, but marker codes here are binary: "
            "pass bits 0 and 1, or signed symbols with bit 0 as +1"
        )
    return frame.astype(np.float32, copy=False)


def as_frames(received: Any) -> tuple[list[NDArray[np.float32]], bool]:
    """One frame or a sequence of them, as a list, and whether it was just one."""
    many = isinstance(received, list | tuple) or np.ndim(received) > 0
    if many and len(received) and np.ndim(received[0]):
        return [as_symbols(frame) for frame in received], False
    return [as_symbols(received)], True
