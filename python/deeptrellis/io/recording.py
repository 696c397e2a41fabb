# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens an IQ recording of any kind and reads it in pieces, in constant memory."""

import fcntl
import gzip
import io
import lzma
import math
import os
import select
import stat
import tarfile
import threading
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from . import meta_sink, recorders, wav
from .samples import FORMATS, Piece, SampleFormat, Stretch, format_from_extension
from .sigmf_metadata import ARCHIVE, DATA, MAX_METADATA_BYTES, META, Metadata, parse_metadata

PIECE_SAMPLES = 1 << 18
MOST_PIECE_BYTES = 8 * PIECE_SAMPLES
_PIECE_SECONDS = 0.05  # Of a fast recording, whose pieces would otherwise cost more than their samples.
# Times from here on (September 2001) are dates: the radio's clock has been set.
UNIX_TIMES_FROM = 1e9
_PIPE_LATENCY = 0.01
_ARCHIVES = tuple(ARCHIVE + packing for packing in ("", ".gz", ".xz", ".zip"))
_DAMAGED_ARCHIVE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    EOFError,
    zlib.error,
    lzma.LZMAError,
)
_NOT_SAMPLES = {
    b"\xd4\xc3\xb2\xa1\x02\x00": "a pcap file of packets: open it in Wireshark",
    b"\x0a\x0d\x0d\x0a": "a pcapng file of packets: open it in Wireshark",
    b"\x1f\x8b\x08\x08": "compressed with gzip: unpack it, or pipe it in through zcat",
    b"\x1f\x8b\x08\x00": "compressed with gzip: unpack it, or pipe it in through zcat",
    b"\xfd7zXZ\x00": "compressed with xz: unpack it, or pipe it in through xzcat",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or pipe it in through zstdcat",
    b"BZh91AY&SY": "compressed with bzip2, as URH's .coco files are: unpack it with tar",
    b"PK\x03\x04": "a zip archive: unpack it",
}


class _Given(NamedTuple):
    """What the user says, which overrides what the file does."""

    format: SampleFormat | None
    samp_rate: float | None
    freq: float | None


class _Reader:
    """A stream that can be looked ahead in. A pipe is read as it fills, and left when stop is set."""

    def __init__(self, stream: IO[bytes], *, is_pipe: bool = False) -> None:
        self.stop = threading.Event()
        self._stream, self._is_pipe, self._ahead = stream, is_pipe, b""

    def _fresh(self, size: int) -> bytes:
        if not self._is_pipe:
            try:
                return self._stream.read(size)
            except _DAMAGED_ARCHIVE as error:
                raise ValueError(f"the archive is damaged: {error}") from None
        parts: list[bytes] = []
        deadline = 0.0
        while size and not self.stop.is_set() and not (parts and time.monotonic() > deadline):
            if select.select([self._stream], [], [], _PIPE_LATENCY if parts else 0.1)[0]:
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
    """named_freq is a centre that only the file's name gives. notes say what was assumed in opening it."""

    name: str
    _reader: _Reader
    format: SampleFormat
    samp_rate: float | None = None
    freq: float | None = None
    unix_time: float | None = None
    data_bytes: int | None = None
    named_freq: float | None = None
    notes: list[str] = field(default_factory=list)
    leftover_bytes: int = 0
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

    def _pieces(self, stop: threading.Event) -> Iterator[Piece]:
        width, held = self.format.sample_bytes, b""
        most = max(
            width * PIECE_SAMPLES, min(width * int(_PIECE_SECONDS * (self.samp_rate or 0)), MOST_PIECE_BYTES)
        )
        for size, after_gap in self._stretches():
            left = math.inf if size is None else size
            while left and not stop.is_set():
                if not (fresh := self._reader.some(int(min(left, most - len(held))))):
                    break
                held, left = held + fresh, left - len(fresh)
                if whole := len(held) // width * width:
                    yield Piece(held[:whole], after_gap)
                    held, after_gap = held[whole:], None
            if left:
                break
        self.leftover_bytes = 0 if stop.is_set() else len(held)


def _read_wav(recording: Recording, given: _Given) -> None:
    reader = recording._reader
    reader.read(12)
    header = wav.read_header(reader.read, given.format)
    recording.format, recording.samp_rate, recording.freq = header.format, header.samp_rate, header.freq
    recording._stretches = partial(wav.stretches, header, reader.peek)
    if recording.data_bytes and recording.data_bytes - (header.data_bytes or math.inf) >= wav.LENGTH_MODULUS:
        recording.notes.append("The WAV header cannot state a length over 4 GiB: reading to the file's end.")


def _read_meta_sink(recording: Recording, headers: _Reader, given: _Given) -> None:
    if not (first := meta_sink.next_with_samples(headers.read, headers.peek)):
        raise ValueError("its File Meta Sink header is cut short")
    if not (sample_format := given.format or first.format):
        raise ValueError(
            "its File Meta Sink header describes no complex samples: if it is wrong, give the format"
        )
    recording.format, recording.samp_rate, recording.freq = sample_format, first.samp_rate, first.freq
    recording.unix_time = sum(first.time) if sum(first.time) >= UNIX_TIMES_FROM else None
    recording._stretches = partial(
        meta_sink.stretches, first, headers.read, headers.peek, sample_format.sample_bytes
    )


def _read_any_header(recording: Recording, path: str, given: _Given, resources: ExitStack) -> None:
    reader = recording._reader
    start, extension = reader.peek(recorders.SDRIQ_HEADER_BYTES), os.path.splitext(path)[1].lower()
    if wav.is_wav(start):
        return _read_wav(recording, given)
    if meta_sink.is_header(start):
        if extension == meta_sink.DETACHED:
            raise ValueError(f"it holds only headers: name the samples, {os.path.splitext(path)[0]}")
        return _read_meta_sink(recording, reader, given)
    if header := recorders.read_sdriq_header(start):
        reader.read(recorders.SDRIQ_HEADER_BYTES)
        recording.format, recording.samp_rate, recording.freq, recording.unix_time = header
        return None
    if extension == ".wav" or (extension == ".sdriq" and not given.format):
        kind = "WAV" if extension == ".wav" else "valid SDRangel"
        raise ValueError(f"it has no {kind} header: if it holds raw samples, give it another extension")
    for magic, kind in _NOT_SAMPLES.items():
        if start.startswith(magic):
            raise ValueError(f"it holds no raw samples, but is {kind}")
    if os.path.isfile(path + meta_sink.DETACHED):
        headers = _Reader(resources.enter_context(io.FileIO(path + meta_sink.DETACHED)))
        if meta_sink.is_header(headers.peek(16)):
            _read_meta_sink(recording, headers, given)
    return None


def _open_plain(path: str, given: _Given, resources: ExitStack) -> Recording:
    stream = resources.enter_context(io.FileIO(0, closefd=False) if path == "-" else io.FileIO(path))
    if stream.isatty():
        raise ValueError("it is a terminal: pipe samples in, or name a file")
    status = os.fstat(stream.fileno())
    reader = _Reader(stream, is_pipe=not stat.S_ISREG(status.st_mode))
    recording = Recording("standard input" if path == "-" else path, reader, format_from_extension(path))
    if stat.S_ISREG(status.st_mode):
        recording.data_bytes = status.st_size - stream.tell()
    else:
        with suppress(OSError, AttributeError):  # Fewer, larger reads, where the system allows.
            fcntl.fcntl(stream, fcntl.F_SETPIPE_SZ, 1 << 20)
    _read_any_header(recording, path, given, resources)
    recording.named_freq, named_rate = recorders.tuning_in_name(path)
    if named_rate and not (recording.samp_rate or given.samp_rate):
        recording.samp_rate = named_rate
        recording.notes.append(f"Assuming {named_rate / 1e6:.7g} Msps, from the file's name.")
    return recording


def _read_metadata(stream: IO[bytes], size: int, given: _Given) -> Metadata:
    if size > MAX_METADATA_BYTES:
        raise ValueError(f"its metadata is over the limit of {MAX_METADATA_BYTES:,} bytes")
    keys = ("datatype", "sample_rate", "frequency")
    return parse_metadata(stream.read(size), [key for key, value in zip(keys, given, strict=True) if value])


def _sigmf_stretches(gaps: dict[int, float], sample_bytes: int, data_bytes: int) -> Iterator[Stretch]:
    starts = sorted({0, *gaps})
    for start, end in zip(starts, [*starts[1:], data_bytes], strict=True):
        yield Stretch(max(min(end * sample_bytes, data_bytes) - start * sample_bytes, 0), gaps.get(start))


def _sigmf_recording(name: str, metadata: Metadata, stream: IO[bytes], size: int, given: _Given) -> Recording:
    stream.seek(min(metadata.header_bytes, size))
    sample_format, rate = given.format or metadata.format, given.samp_rate or metadata.samp_rate
    data_bytes = max(size - metadata.header_bytes - metadata.trailing_bytes, 0)
    return Recording(
        name,
        _Reader(stream),
        sample_format,
        samp_rate=rate,
        freq=metadata.centre(),
        unix_time=metadata.unix_time(rate) if rate else None,
        data_bytes=data_bytes,
        _stretches=partial(
            _sigmf_stretches, metadata.gaps(rate) if rate else {}, sample_format.sample_bytes, data_bytes
        ),
    )


def _pair(path: str) -> tuple[str, str] | None:
    """The metadata and data files, if path is either of them or their common stem."""
    stem, extension = os.path.splitext(path)
    if extension.lower() not in (META, DATA):
        if os.path.exists(path) or not os.path.exists(path + META):
            return None
        stem = path

    def member(wanted: str) -> str:
        spellings = [path] if extension.lower() == wanted else [stem + wanted, stem + wanted.upper()]
        return next(filter(os.path.exists, spellings), spellings[0])

    return member(META), member(DATA)


def _pair_contents(meta_path: str, data_path: str, given: _Given) -> tuple[Metadata, str]:
    with open(meta_path, "rb") as file:
        metadata = _read_metadata(file, os.path.getsize(meta_path), given)
    beside = metadata.dataset and str(Path(meta_path).parent / Path(metadata.dataset).name)
    return metadata, beside or data_path


def _open_archive(path: str, given: _Given, resources: ExitStack) -> Recording:
    file = resources.enter_context(io.BufferedReader(io.FileIO(path)))
    extract: Callable[[str], IO[bytes] | None]
    if path.lower().endswith(".zip"):
        zipped = resources.enter_context(zipfile.ZipFile(file))
        sizes, extract = {info.filename: info.file_size for info in zipped.infolist()}, zipped.open
    else:
        tar = resources.enter_context(tarfile.TarFile.open(fileobj=file))
        sizes, extract = {info.name: info.size for info in tar if info.isfile()}, tar.extractfile
    # macOS adds a "._" companion to each member.
    metas = [name for name in sizes if name.lower().endswith(META) and not Path(name).name.startswith("._")]
    if len(metas) != 1:
        raise ValueError(f"the archive holds {len(metas)} recordings, not one: unpack it and name the files")
    wanted = metas[0][: -len(META)].lower() + DATA
    data = next((name for name in sizes if name.lower() == wanted), None)
    if data is None or not (meta_stream := extract(metas[0])) or not (data_stream := extract(data)):
        raise ValueError(f"the archive holds no {DATA} file")
    metadata = _read_metadata(meta_stream, sizes[metas[0]], given)
    return _sigmf_recording(path, metadata, data_stream, sizes[data], given)


def _open(path: str, given: _Given, resources: ExitStack) -> Recording:
    pair = _pair(path)
    if pair and (os.path.exists(pair[0]) or path != pair[1]):
        metadata, data_path = _pair_contents(*pair, given)
        stream = resources.enter_context(io.FileIO(data_path))
        return _sigmf_recording(path, metadata, stream, os.path.getsize(data_path), given)
    if path.lower().endswith(_ARCHIVES):
        try:
            return _open_archive(path, given, resources)
        except (*_DAMAGED_ARCHIVE, RuntimeError):  # zipfile's word for encrypted or oddly packed.
            raise ValueError("it is not a SigMF archive, or is damaged or cut short") from None
    return _open_plain(path, given, resources)


def open_recording(
    path: str,
    *,
    sample_format: SampleFormat | None = None,
    samp_rate: float | None = None,
    freq: float | None = None,
) -> Recording:
    """Opens a file, or standard input for "-". What is given here overrides what the file says."""
    with ExitStack() as resources:
        try:
            recording = _open(path, _Given(sample_format, samp_rate, freq), resources)
        except ValueError as error:
            raise ValueError(f"{'standard input' if path == '-' else path}: {error}") from None
        recording.format = sample_format or recording.format
        recording.samp_rate = samp_rate or recording.samp_rate
        recording.freq = freq or recording.freq
        recording._resources = resources.pop_all()
    return recording


def files_of(path: str) -> list[str]:
    """Every file that belongs to the recording at path."""
    if not (pair := _pair(path)):
        return [path, *filter(os.path.exists, [path + meta_sink.DETACHED])]
    with suppress(ValueError, OSError):  # Opening the recording reports these.
        return [*pair, _pair_contents(*pair, _Given(FORMATS["cf32"], 1.0, 1.0))[1]]
    return list(pair)
