# SPDX-License-Identifier: GPL-3.0-or-later
"""An open recording, of whatever kind: its facts, and its samples in pieces."""

import gzip
import lzma
import math
import select
import tarfile
import threading
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from .samples import Piece, SampleFormat, Stretch

PIECE_SAMPLES = 1 << 18
MOST_PIECE_BYTES = 8 * PIECE_SAMPLES
_PIECE_SECONDS = 0.05  # Of a fast recording, whose pieces would otherwise cost more than their samples.
_PIPE_LATENCY = 0.01
DAMAGED_ARCHIVE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    EOFError,
    zlib.error,
    lzma.LZMAError,
)


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Given(NamedTuple):
    """What the user says, which overrides what the file does."""

    format: SampleFormat | None
    samp_rate: float | None
    freq: float | None
    antennas: int | None = 1
    allow_real: bool = False


class Reader:
    """A stream that can be looked ahead in. A pipe is read as it fills, and left when stop is set."""

    def __init__(self, stream: Readable, *, pipe: int | None = None) -> None:
        self.stop = threading.Event()
        self._stream, self._pipe, self._ahead = stream, pipe, b""

    def _fresh(self, size: int) -> bytes:
        if self._pipe is None:
            try:
                return self._stream.read(size)
            except DAMAGED_ARCHIVE as error:
                raise ValueError(f"the archive is damaged: {error}") from None
        parts: list[bytes] = []
        deadline = 0.0
        while size and not self.stop.is_set() and not (parts and time.monotonic() > deadline):
            if select.select([self._pipe], [], [], _PIPE_LATENCY if parts else 0.1)[0]:
                if not (part := self._stream.read(size)):
                    break
                deadline = deadline or time.monotonic() + _PIPE_LATENCY
                parts.append(part)
                size -= len(part)
        return b"".join(parts)

    def some(self, size: int) -> bytes:
        """Up to size bytes; none only at the end."""
        ahead, self._ahead = self._ahead[:size], self._ahead[size:]
        return ahead + self._fresh(size - len(ahead)) if size > len(ahead) else ahead

    def read(self, size: int) -> bytes:
        """Fewer than size bytes only at the end."""
        data = b""
        while len(data) < size and (part := self.some(size - len(data))):
            data += part
        return data

    def peek(self, size: int) -> bytes:
        data = self.read(size)
        self._ahead = data + self._ahead
        return data


@dataclass
class Recording:
    """named_freq is a centre that only the file's name gives. notes say what was assumed in opening it.

    The file interleaves `streams`, of which the pieces hold the first `antennas`.
    """

    name: str
    _reader: Reader
    format: SampleFormat
    samp_rate: float | None = None
    freq: float | None = None
    unix_time: float | None = None
    data_bytes: int | None = None
    named_freq: float | None = None
    notes: list[str] = field(default_factory=list)
    streams: int = 1
    antennas: int = 1
    stated_bytes: int | None = None
    _read_bytes: int = 0
    _leftover_bytes: int | None = None  # Known once it has been read to its end.
    _stretches: Callable[[], Iterator[Stretch]] = lambda: iter([Stretch(None)])
    _resources: ExitStack = field(default_factory=ExitStack)

    def close(self) -> None:
        self._resources.close()

    def pieces(self, stop: threading.Event) -> Iterator[Piece]:
        self._reader.stop = stop
        try:
            yield from self._pieces(stop)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None

    def arrays(self) -> Iterator[np.ndarray]:
        """The samples, with gaps closed up: complex64 or float32, [n] or [antennas, n]."""
        for piece in self.pieces(threading.Event()):
            samples = self.format.decode(piece.data)
            yield samples if self.antennas == 1 else samples.reshape(-1, self.antennas).T

    @property
    def leftover_bytes(self) -> int:
        return self._leftover_bytes or 0

    def flaws(self) -> Iterator[str]:
        """What reading it to its end has shown."""
        if self._leftover_bytes is not None and self._read_bytes < (self.stated_bytes or 0):
            percent = 100 * self._read_bytes // (self.stated_bytes or 1)
            yield f"The file was cut short: it holds {percent}% of the samples that its header states."
        elif self._leftover_bytes:
            count = self._leftover_bytes
            yield f"Ignored {count} trailing byte{'s' * (count > 1)}: less than a sample."

    def _wanted(self, data: bytes) -> bytes:
        if self.antennas == self.streams:
            return data
        rows = np.frombuffer(data, f"V{self.format.sample_bytes}").reshape(-1, self.streams)
        return rows[:, : self.antennas].tobytes()

    def _pieces(self, stop: threading.Event) -> Iterator[Piece]:
        width, held = self.format.sample_bytes * self.streams, b""
        most = max(
            width * PIECE_SAMPLES, min(width * int(_PIECE_SECONDS * (self.samp_rate or 0)), MOST_PIECE_BYTES)
        )
        for size, after_gap in self._stretches():
            left = math.inf if size is None else size
            while left and not stop.is_set():
                if not (fresh := self._reader.some(int(min(left, most - len(held))))):
                    break
                held, left = held + fresh, left - len(fresh)
                self._read_bytes += len(fresh)
                if whole := len(held) // width * width:
                    yield Piece(self._wanted(held[:whole]), after_gap)
                    held, after_gap = held[whole:], None
            if left:
                break
        self._leftover_bytes = None if stop.is_set() else len(held)
