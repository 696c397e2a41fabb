# SPDX-License-Identifier: GPL-3.0-or-later
"""NumPy's .npy files, mapped and never unpickled."""

import os

import numpy as np


def is_npy(path: str | os.PathLike[str]) -> bool:
    with open(path, "rb") as file:
        return file.read(6) == b"\x93NUMPY"


def map_npy(path: str | os.PathLike[str]) -> np.ndarray:
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # NumPy's header parser lets the tokeniser's errors through.
        raise ValueError(f"{path} is not a usable NumPy file: {error}") from None
