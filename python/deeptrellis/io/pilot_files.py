"""A recording of pilots, and the symbols that were sent."""

import re
import threading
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

_TEXT_ENDINGS = (".txt", ".csv", ".tsv")
_UNTELLING_ENDINGS = ("", ".dat", ".bin", ".raw")


def read_samples(path: str, sample_format: str | None) -> np.ndarray:
    """Up to the first MAX_SAMPLES samples of a file: real or complex, raw, SigMF, WAV or NumPy."""
    ending = Path(path).suffix.lower()
    if ending == ".npy":
        return _read_npy(path)
    if ending in _TEXT_ENDINGS:
        raise ValueError(f"{path}: samples must be raw, SigMF, WAV or .npy, not text")
    if sample_format is None and ending in _UNTELLING_ENDINGS and Path(path).is_file():
        raise ValueError(f"{path} may hold real or complex samples: give --format")
    if real := REAL_FORMATS.get(sample_format or ending[1:]):
        return np.fromfile(path, real, min(Path(path).stat().st_size // np.dtype(real).itemsize, MAX_SAMPLES))
    pieces, count = [np.zeros(0, np.complex64)], 0
    with closing(
        open_recording(path, sample_format=format_named(sample_format) if sample_format else None)
    ) as file:
        for piece in file.pieces(threading.Event()):
            pieces.append(file.format.decode(piece.data))
            if (count := count + len(pieces[-1])) >= MAX_SAMPLES:
                break
    return np.concatenate(pieces)[:MAX_SAMPLES]


def read_symbols(path: str) -> np.ndarray:
    """One byte for each symbol, as a File Sink writes them; or text, or a .npy."""
    ending = Path(path).suffix.lower()
    if ending == ".npy":
        return _read_npy(path).ravel()
    data = read_bytes(path, max_bytes=MAX_SAMPLES)
    if ending in _TEXT_ENDINGS or _is_numeric_text(data):
        return _parse_symbols(decode_text(data, path), path)
    return np.frombuffer(data, np.uint8)


def _parse_symbols(text: str, source: str) -> np.ndarray:
    # Frames may be padded with NaN, but a symbol left out would shift all that follow.
    if re.search(r"^[^#\n]*\bnan\b", text, re.IGNORECASE | re.MULTILINE):
        raise ValueError(f"{source} has a NaN where a symbol should be")
    if not (lines := parse_frames(text, source)):
        raise ValueError(f"{source} holds no symbols")
    return np.concatenate(lines)


def _is_numeric_text(data: bytes) -> bool:
    try:
        return not decode_text(data, "the symbols").strip("0123456789+-.,; \t\n")
    except ValueError:
        return False


def _read_npy(path: str) -> np.ndarray:
    array = map_npy(path)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biufc" or not array.size:
        raise ValueError(f"{path} must hold numbers, [n] or [n, samples a symbol]")
    return np.array(array[: MAX_SAMPLES // array[0].size])
