# SPDX-License-Identifier: GPL-3.0-or-later
"""A recording of pilots, and the symbols that were sent."""

import re
import threading
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

import numpy as np

from .frames import parse_frames
from .npy import map_npy
from .recording import open_recording
from .samples import format_named
from .text import decode_text, read_bytes

MAX_SAMPLES = 1 << 23
REAL_FORMATS = {"f32": "<f4", "s16": "<i2"}

_PIECE = 1 << 18
_TEXT_ENDINGS = (".txt", ".csv", ".tsv")
_SYMBOL_NAMES = ("symbol", "symbols", "sym", "sent")
_NOT_NAMES = ("na", "n/a", "null", "none", "inf", "true", "false")
_UNTELLING_ENDINGS = ("", ".dat", ".bin", ".raw")


def read_samples(path: str, sample_format: str | None) -> np.ndarray:
    """Up to the first MAX_SAMPLES samples of a file: real or complex, raw, SigMF, WAV or NumPy."""
    ending = Path(path).suffix.lower()
    if ending == ".npy":
        return _read_npy(path)
    if sample_format is None and ending in _UNTELLING_ENDINGS and Path(path).is_file():
        raise ValueError(f"{path} may hold real or complex samples: give --format")
    pieces, count = [], 0
    with closing(sample_pieces(path, sample_format)) as source:
        for piece in source:
            pieces.append(piece)
            if (count := count + len(piece)) >= MAX_SAMPLES:
                break
    return np.concatenate(pieces)[:MAX_SAMPLES] if pieces else np.zeros(0, np.complex64)


def sample_pieces(path: str, sample_format: str | None) -> Generator[np.ndarray, None, None]:
    """All the samples of such a file, in flat pieces."""
    ending = Path(path).suffix.lower()
    if ending in _TEXT_ENDINGS:
        raise ValueError(f"{path}: samples must be raw, SigMF, WAV or .npy, not text")
    if ending == ".npy":
        array = _mapped_npy(path)
        for first in range(0, len(array), _PIECE):
            yield np.ravel(array[first : first + _PIECE])
    elif real := REAL_FORMATS.get(sample_format or ending[1:]):
        size = np.dtype(real).itemsize
        with open(0 if path == "-" else path, "rb", closefd=path != "-") as stream:
            while data := stream.read(size * _PIECE):
                yield np.frombuffer(data, real, len(data) // size)
    else:
        named = format_named(sample_format) if sample_format else None
        with closing(open_recording(path, sample_format=named)) as file:
            for piece in file.pieces(threading.Event()):
                yield file.format.decode(piece.data)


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
    # Beside other digits, a line 10 or 11 is a number and not a run of bits.
    is_binary = not re.search(r"^[^#\n]*[2-9]", text, re.MULTILINE)
    if not (rows := parse_frames(text, source, bit_runs=is_binary)):
        raise ValueError(f"{source} holds no symbols")
    if len({len(row) for row in rows}) == 1:
        return _without_index(np.array(rows), names, source)
    if len(names) > 1 or _counts_up(np.array([row[0] for row in rows])):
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
        if names and names[0] not in _SYMBOL_NAMES and _counts_up(table.ravel()):
            raise ValueError(f"{source} has an index, and no symbols beside it")
        return table.ravel()
    columns = [at for at in range(table.shape[1]) if not _counts_up(table[:, at])]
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


def _counts_up(column: np.ndarray) -> bool:
    """As an index or a time does, and as random symbols would less than once in 40,000."""
    steps = np.diff(column.real.astype(float))
    return bool((steps > 0).all() and (len(column) >= 8 or (len(column) > 2 and (steps == 1).all())))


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
