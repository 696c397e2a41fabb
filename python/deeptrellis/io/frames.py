# SPDX-License-Identifier: GPL-3.0-or-later
"""Files of frames that may differ in length."""

import os
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .text import read_text

MAX_BYTES = 512 << 20


def read_frames(path: str | os.PathLike[str]) -> list[NDArray[Any]]:
    """Reads a 2-D .npy whose rows may end in NaN, an .npz of an array for each frame, or lines of text."""
    with open(path, "rb") as file:
        start = file.read(6)
    binary = start == b"\x93NUMPY" or start.startswith(b"PK")
    frames = _from_numpy(path) if binary else parse_frames(read_text(path, max_bytes=MAX_BYTES), str(path))
    if not frames:
        raise ValueError(f"{path} holds no frames")
    return frames


def parse_frames(text: str, source: str, *, bit_runs: bool = True) -> list[NDArray[Any]]:
    """A frame on each line: a run of 0 and 1, or numbers apart by commas, semicolons or spaces."""
    frames = []
    for number, whole_line in enumerate(text.split("\n"), 1):
        # A comment's # needs a space after it, so that a spreadsheet's #N/A is not taken for one.
        line = re.sub(r"#(\s.*)?$", "", whole_line).replace('"', "").strip().rstrip(",; \t")
        if not line:
            continue
        words = list(line) if bit_runs and re.fullmatch("[01]+", line) else _split(line)
        try:
            values = np.array([float(word) for word in words])
        except ValueError as error:
            raise ValueError(f"{source}, line {number}: {str(error)[:70]}") from None
        frames.append(_trimmed(values))
    return frames


def _split(line: str) -> list[str]:
    # Commas beside another separator may be decimal commas, and are left in to be refused.
    if ";" in line:
        return line.split(";")
    return line.split() if re.search(r"[^\s,]\s+[^\s,]", line) or "," not in line else line.split(",")


def _from_numpy(path: str | os.PathLike[str]) -> list[NDArray[Any]]:
    try:
        stored = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(stored, np.ndarray):
            _check_size(stored.nbytes)
            arrays = [stored]
        else:
            with stored:
                _check_size(sum(member.file_size for member in stored.zip.infolist()))
                arrays = [np.asarray(stored[name]) for name in stored.files]
    except Exception as error:  # Damage shows as an error of zipfile, zlib, tokenize or NumPy.
        raise ValueError(f"{path} is not a usable NumPy file: {error}") from None
    if any(each.ndim not in (1, 2) or each.dtype.kind not in "biuf" or not each.size for each in arrays):
        raise ValueError(f"{path} must hold real numbers, with a frame in each row or array")
    return [_trimmed(np.array(row)) for each in arrays for row in np.atleast_2d(each)]


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"it is over the limit of {MAX_BYTES >> 20} MiB")


def _trimmed(values: NDArray[Any]) -> NDArray[Any]:
    """Without the NaN that pad it, and as integers if it is bits."""
    values = values[: np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1]
    return values.astype(np.uint8) if ((values == 0) | (values == 1)).all() else values
