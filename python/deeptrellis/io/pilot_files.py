"""A recording of pilots, and the symbols that were sent."""

import threading
from contextlib import closing
from pathlib import Path
from tokenize import TokenError

import numpy as np

from .frames import read_frames
from .recording import open_recording
from .samples import format_named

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
    with open(path, "rb") as file:
        data = file.read(MAX_SAMPLES + 1)
    if len(data) > MAX_SAMPLES:
        raise ValueError(f"{path} is over the limit of {MAX_SAMPLES:,} bytes")
    if ending in _TEXT_ENDINGS or not data.strip(b"0123456789+-.,; \t\r\n"):
        return np.concatenate(read_frames(path))
    return np.frombuffer(data, np.uint8)


def _read_npy(path: str) -> np.ndarray:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError, OverflowError, TokenError) as error:
        raise ValueError(f"{path} is not a usable NumPy file: {error}") from None
    if array.ndim not in (1, 2) or array.dtype.kind not in "biufc" or not array.size:
        raise ValueError(f"{path} must hold numbers, [n] or [n, samples a symbol]")
    return np.array(array[: MAX_SAMPLES // array[0].size])
