"""Opens an IQ recording of any kind and reads it in pieces, in constant memory."""

import fcntl
import gzip
import io
import lzma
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
from pathlib import Path
from typing import IO

from . import wav
from .samples import Piece, SampleFormat, format_from_extension
from .sigmf_metadata import ARCHIVE, DATA, MAX_METADATA_BYTES, META, Metadata, parse_metadata

PIECE_SAMPLES = 1 << 18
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
    b"PK\x03\x04": "a zip archive: unpack it",
}


@dataclass
class Recording:
    name: str
    stream: IO[bytes]
    format: SampleFormat
    samp_rate: float | None = None
    freq: float | None = None
    unix_time: float | None = None
    data_bytes: int | None = None
    is_pipe: bool = False
    leftover_bytes: int = 0
    _sigmf: Metadata | None = None
    _read_ahead: bytes = b""
    _resources: ExitStack = field(default_factory=ExitStack)

    def close(self) -> None:
        self._resources.close()

    def _read(self, size: int, stop: threading.Event) -> bytes:
        """Up to size bytes; none only at the end. A pipe is read as it fills, and left when stop is set."""
        if not self.is_pipe:
            try:
                return self.stream.read(size)
            except _DAMAGED_ARCHIVE as error:
                raise ValueError(f"{self.name}: the archive is damaged: {error}") from None
        parts: list[bytes] = []
        deadline = 0.0
        while size and not stop.is_set() and not (parts and time.monotonic() > deadline):
            if select.select([self.stream], [], [], _PIPE_LATENCY if parts else 0.1)[0]:
                if not (part := self.stream.read(size)):
                    break
                deadline = deadline or time.monotonic() + _PIPE_LATENCY
                parts.append(part)
                size -= len(part)
        return b"".join(parts)

    def pieces(self, stop: threading.Event) -> Iterator[Piece]:
        width = self.format.sample_bytes
        gaps = self._sigmf.gaps(self.samp_rate) if self._sigmf and self.samp_rate else {}
        boundaries = sorted(gaps, reverse=True)
        held, position = self._read_ahead, 0
        while not stop.is_set():
            while boundaries and boundaries[-1] <= position:
                boundaries.pop()
            size = width * (min(PIECE_SAMPLES, boundaries[-1] - position) if boundaries else PIECE_SAMPLES)
            if self.data_bytes is not None:
                size = min(size, self.data_bytes - width * position)
            fresh = self._read(size - len(held), stop) if size > len(held) else b""
            held += fresh
            if whole := len(held) // width * width:
                yield Piece(held[:whole], gaps.get(position))
                held, position = held[whole:], position + whole // width
            elif not fresh:
                self.leftover_bytes = 0 if stop.is_set() else len(held)
                return


def _read_exactly(stream: IO[bytes], size: int) -> bytes:
    data = b""
    while len(data) < size and (part := stream.read(size - len(data))):
        data += part
    return data


def _open_plain(path: str, resources: ExitStack) -> Recording:
    stream = resources.enter_context(io.FileIO(0, closefd=False) if path == "-" else io.FileIO(path))
    if stream.isatty():
        raise ValueError("it is a terminal: pipe samples in, or name a file")
    name = "standard input" if path == "-" else path
    recording = Recording(name, stream, format_from_extension(path))
    status = os.fstat(stream.fileno())
    if stat.S_ISREG(status.st_mode):
        recording.data_bytes = status.st_size - stream.tell()
    else:
        recording.is_pipe = True
        with suppress(OSError, AttributeError):  # Fewer, larger reads, where the system allows.
            fcntl.fcntl(stream, fcntl.F_SETPIPE_SZ, 1 << 20)
    start = _read_exactly(stream, 12)
    if wav.is_wav(start):
        header = wav.read_header(lambda size: _read_exactly(stream, size))
        present = None if recording.data_bytes is None else recording.data_bytes - header.header_bytes
        recording.data_bytes = min((n for n in (present, header.data_bytes) if n is not None), default=None)
        recording.format, recording.samp_rate, recording.freq = header.format, header.samp_rate, header.freq
        return recording
    if path.lower().endswith(".wav"):
        raise ValueError("it has no WAV header: if it holds raw samples, give it another extension")
    for magic, kind in _NOT_SAMPLES.items():
        if start.startswith(magic):
            raise ValueError(f"it holds no raw samples, but is {kind}")
    recording._read_ahead = start
    return recording


def _read_metadata(stream: IO[bytes], size: int) -> Metadata:
    if size > MAX_METADATA_BYTES:
        raise ValueError(f"its metadata is over the limit of {MAX_METADATA_BYTES:,} bytes")
    return parse_metadata(stream.read(size))


def _sigmf_recording(name: str, metadata: Metadata, stream: IO[bytes], size: int) -> Recording:
    stream.seek(min(metadata.header_bytes, size))
    return Recording(
        name,
        stream,
        metadata.format,
        samp_rate=metadata.samp_rate,
        unix_time=metadata.captures[0].unix_time if metadata.captures else None,
        data_bytes=max(size - metadata.header_bytes - metadata.trailing_bytes, 0),
        _sigmf=metadata,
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


def _pair_contents(meta_path: str, data_path: str) -> tuple[Metadata, str]:
    with open(meta_path, "rb") as file:
        metadata = _read_metadata(file, os.path.getsize(meta_path))
    beside = metadata.dataset and str(Path(meta_path).parent / Path(metadata.dataset).name)
    return metadata, beside or data_path


def _open_archive(path: str, resources: ExitStack) -> Recording:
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
    return _sigmf_recording(path, _read_metadata(meta_stream, sizes[metas[0]]), data_stream, sizes[data])


def _open(path: str, resources: ExitStack) -> Recording:
    pair = _pair(path)
    if pair and (os.path.exists(pair[0]) or path != pair[1]):
        metadata, data_path = _pair_contents(*pair)
        stream = resources.enter_context(io.FileIO(data_path))
        return _sigmf_recording(path, metadata, stream, os.path.getsize(data_path))
    if path.lower().endswith(_ARCHIVES):
        try:
            return _open_archive(path, resources)
        except (*_DAMAGED_ARCHIVE, RuntimeError):  # zipfile's word for encrypted or oddly packed.
            raise ValueError("it is not a SigMF archive, or is damaged or cut short") from None
    return _open_plain(path, resources)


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
            recording = _open(path, resources)
            if recording._sigmf and freq is None:
                recording.freq = recording._sigmf.centre()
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
        return [path]
    with suppress(ValueError, OSError):  # Opening the recording reports these.
        return [*pair, _pair_contents(*pair)[1]]
    return list(pair)
