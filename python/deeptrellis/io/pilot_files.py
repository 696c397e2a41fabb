# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording of pilots, and the symbols that were sent."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .frames import parse_frames
from .npy import map_npy
from .recording import open_recording
from .samples import format_named
from .text import decode_text, read_bytes

MAX_SAMPLES = 1 << 23

_PIECE = 1 << 18
_TEXT_ENDINGS = (".txt", ".csv", ".tsv")
_SYMBOL_NAMES = ("symbol", "symbols", "sym", "sent")
_NOT_NAMES = ("na", "n/a", "null", "none", "inf", "true", "false")
_UNTELLING_ENDINGS = ("", ".dat", ".bin", ".raw")


class Samples(NamedTuple):
    """An open recording. `flaws` can tell what was wrong with it once all the pieces are read."""

    pieces: Iterator[np.ndarray]
    samp_rate: float | None
    notes: list[str]
    flaws: Callable[[], Iterable[str]]
    close: Callable[[], None]


def open_samples(path: str, sample_format: str | None, samp_rate: float | None = None) -> Samples:
    """Real or complex samples in flat pieces: raw, SigMF, WAV or NumPy."""
    ending = Path(path).suffix.lower()
    if samp_rate is not None and not 0 < samp_rate < math.inf:
        raise ValueError(f"the sample rate must be positive, not {samp_rate:g}")
    if ending in _TEXT_ENDINGS:
        raise ValueError(f"{path}: samples must be raw, SigMF, WAV or .npy, not text")
    if ending == ".npy":
        array = _mapped_npy(path)
        pieces = (np.ravel(array[first : first + _PIECE]) for first in range(0, len(array), _PIECE))
        return Samples(pieces, samp_rate, [], list, pieces.close)
    named = format_named(sample_format, allow_real=True) if sample_format else None
    file = open_recording(path, sample_format=named, samp_rate=samp_rate, allow_real=True)
    return Samples(file.arrays(), file.samp_rate, file.notes, file.flaws, file.close)


def read_samples(
    path: str, sample_format: str | None, samp_rate: float | None = None
) -> tuple[np.ndarray, float | None]:
    """Up to the first MAX_SAMPLES samples of such a file, and their rate. A .npy keeps its shape."""
    ending = Path(path).suffix.lower()
    if ending == ".npy":
        return _read_npy(path), samp_rate
    if sample_format is None and ending in _UNTELLING_ENDINGS and Path(path).is_file():
        raise ValueError(f"{path} may hold real or complex samples: give --format")
    pieces, count = [np.zeros(0, np.float32)], 0
    with closing(open_samples(path, sample_format, samp_rate)) as source:
        for piece in source.pieces:
            pieces.append(piece)
            if (count := count + len(piece)) >= MAX_SAMPLES:
                break
    # A model of a sensor's counts must see them as a File Source gives them.
    scale = np.float32(1 << 15 if (sample_format or ending[1:]) == "s16" else 1)
    return np.concatenate(pieces)[:MAX_SAMPLES] * scale, source.samp_rate


def read_symbols(path: str) -> np.ndarray:
    """One byte for each symbol, as a File Sink writes them; or text, or a .npy."""
    ending = Path(path).suffix.lower()
    if ending == ".npy":
        return _without_index(_read_npy(path), [], path)
    data = read_bytes(path, max_bytes=MAX_SAMPLES)
    if ending in _TEXT_ENDINGS or _is_numeric_text(data):
        return _parse_symbols(decode_text(data, path), path)
    return np.frombuffer(data, np.uint8)


def _parse_symbols(text: str, source: str) -> np.ndarray:
    # Frames may be padded with NaN, but a symbol left out would shift all that follow.
    if re.search(r"^[^#\n]*\bnan\b", text, re.IGNORECASE | re.MULTILINE):
        raise ValueError(f"{source} has a NaN where a symbol should be")
    # A spreadsheet may state its separator first.
    lines = re.sub(r"\Asep=.$", "", text, flags=re.MULTILINE).split("\n")
    first = next((at for at, line in enumerate(lines) if line.strip(' \t,;"') and line.strip()[0] != "#"), 0)
    if names := _column_names(lines[first]):
        lines[first] = ""
    text = "\n".join(lines)
    # No symbol's number has this many digits, so each digit is a symbol.
    if re.search(r"^[ \t]*[0-9]{4,}[ \t]*$", text, re.MULTILINE) and not re.search(
        r"^[^#\n]*[0-9][^#\n0-9]+[0-9]", text, re.MULTILINE
    ):
        text = re.sub(r"(?<=[0-9])(?=[0-9])", " ", text)
    # Beside other digits, a line 10 or 11 is a number and not a run of bits.
    is_binary = not re.search(r"^[^#\n]*[2-9]", text, re.MULTILINE)
    if not (rows := parse_frames(text, source, bit_runs=is_binary)):
        raise ValueError(f"{source} holds no symbols")
    if len({len(row) for row in rows}) == 1:
        return _without_index(np.array(rows), names, source)
    if len(names) > 1 or _counts_up(np.array([row[0] for row in rows]), max(map(len, rows))):
        raise ValueError(f"{source} is a table whose rows differ in length")
    return np.concatenate(rows)


def _column_names(line: str) -> list[str]:
    """Those of a header row, or none. Pandas leaves its index unnamed, and numbers unnamed columns."""
    line = line.replace('"', "").strip(" ").lower().rstrip(",; \t")
    names = [name.strip() for name in re.split(r"[,;\t]" if re.search(r"[,;\t]", line) else " {2,}", line)]
    words = all(name[:1].isalpha() and name not in _NOT_NAMES for name in names[not names[0] :])
    return names if line and (words or names == ["", "0"]) else []


def _without_index(table: np.ndarray, names: list[str], source: str) -> np.ndarray:
    """The symbols of [rows, columns]: all of them, unless a column counts the rows or has a name."""
    if table.ndim == 1 or table.shape[1] == 1:
        if names and names[0] not in _SYMBOL_NAMES and _counts_up(table.ravel(), 1):
            raise ValueError(f"{source} has an index, and no symbols beside it")
        return table.ravel()
    columns = [
        at for at in range(table.shape[1]) if not _counts_up(table[:, at], 1 if names else table.shape[1])
    ]
    if len(columns) == table.shape[1] and not names:
        return table.ravel()
    if len(columns) > 1 and len(names) == table.shape[1]:
        columns = [at for at in columns if names[at] in _SYMBOL_NAMES]
    if len(columns) != 1:
        raise ValueError(
            f"{source} is a table of {table.shape[1]} columns, with an index or a header: "
            "keep only the symbols, or name their column 'symbol'"
        )
    return table[:, columns[0]]


def _counts_up(column: np.ndarray, width: int) -> bool:
    """As an index or a time does. In a wide table of few rows, some column of random symbols would too."""
    steps = np.diff(column.real.astype(float))
    return bool(
        (steps > 0).all() and (len(column) >= 8 or (len(column) > 2 and width <= 3 and (steps == 1).all()))
    )


def _is_numeric_text(data: bytes) -> bool:
    try:
        first, _, rest = decode_text(data, "the symbols").partition("\n")
    except ValueError:
        return False
    has_header = bool(rest.strip()) and first.replace("\t", "").isprintable()
    return not (rest if has_header else first + rest).strip('0123456789+-.,; \t\n"eE')


def _mapped_npy(path: str) -> np.ndarray:
    array = map_npy(path)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biufc" or not array.size:
        raise ValueError(f"{path} must hold numbers, [n] or [n, samples a symbol]")
    return array


def _read_npy(path: str) -> np.ndarray:
    array = _mapped_npy(path)
    return np.array(array[: MAX_SAMPLES // array[0].size])
