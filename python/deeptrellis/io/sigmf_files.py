# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens SigMF in each of its forms: a pair of files, a collection of pairs, and an archive of either."""

import io
import os
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from .samples import FORMATS, Stretch
from .sigmf_metadata import (
    ANNOTATIONS,
    ARCHIVE,
    COLLECTION,
    DATA,
    MAX_METADATA_BYTES,
    META,
    RECORDER,
    Metadata,
    parse_collection,
    parse_metadata,
)
from .stream import DAMAGED_ARCHIVE, Given, Readable, Reader, Recording

_ARCHIVES = tuple(ARCHIVE + packing for packing in ("", ".gz", ".xz", ".zip"))
_HEAD_BYTES = 1 << 16
_SAME_START_SECONDS = 1e-3


class _Member(NamedTuple):
    stream: IO[bytes]
    size: int


def _metadata_bytes(member: _Member) -> bytes:
    """Without the annotations if the file is ours, for a night's worth of them may be of any size."""
    data, marker = member.stream.read(_HEAD_BYTES), ANNOTATIONS.encode()
    if f'"core:recorder": "{RECORDER}'.encode() in data:
        while (
            marker not in data and len(data) < MAX_METADATA_BYTES and (more := member.stream.read(len(data)))
        ):
            data += more
        head, found, _ = data.partition(marker)
        if found and b'\n  "global": {' in head and b'\n  "captures": [' in head:
            return head + b"}"
    if member.size > MAX_METADATA_BYTES:
        raise ValueError(f"its metadata is over the limit of {MAX_METADATA_BYTES:,} bytes")
    return data + member.stream.read(member.size)


def _read_metadata(member: _Member, given: Given) -> Metadata:
    keys = {"datatype": given.format, "sample_rate": given.samp_rate, "frequency": given.freq}
    return parse_metadata(_metadata_bytes(member), [key for key, value in keys.items() if value])


def _stretches(gaps: dict[int, float], sample_bytes: int, data_bytes: int) -> Iterator[Stretch]:
    starts = sorted({0, *gaps})
    for start, end in zip(starts, [*starts[1:], data_bytes], strict=True):
        yield Stretch(max(min(end * sample_bytes, data_bytes) - start * sample_bytes, 0), gaps.get(start))


class _Interleaved:
    """Streams of samples read as one, with a sample of each in turn."""

    def __init__(self, streams: list[IO[bytes]], sample_bytes: int) -> None:
        self._streams, self._sample_bytes, self._ahead = streams, sample_bytes, b""

    def read(self, size: int) -> bytes:
        if not self._ahead:
            width = self._sample_bytes
            parts = [
                stream.read(max(size // width // len(self._streams), 1) * width) for stream in self._streams
            ]
            count = min(map(len, parts)) // width
            self._ahead = np.stack([np.frombuffer(part, f"V{width}", count) for part in parts], 1).tobytes()
        data, self._ahead = self._ahead[:size], self._ahead[size:]
        return data


def _check_simultaneous(parts: list[Metadata], given: Given) -> None:
    first, rate = parts[0], given.samp_rate or parts[0].samp_rate or 1.0
    for other in parts[1:]:
        starts = first.unix_time(rate), other.unix_time(rate)
        differences = {
            "format": other.format != first.format or other.streams != first.streams or other.streams > 1,
            "sample rate": other.samp_rate != first.samp_rate,
            "centre": abs((other.centre() or 0) - (first.centre() or 0)) > 1e3,
            "start": bool(starts[0] and starts[1] and abs(starts[0] - starts[1]) > _SAME_START_SECONDS),
            "gaps": other.gaps(rate).keys() != first.gaps(rate).keys(),
        }
        if unlike := [name for name, differs in differences.items() if differs]:
            raise ValueError(
                f"its recordings differ in {' and '.join(unlike)}, so they are not one radio's antennas: "
                f"name their {META} files"
            )


def _recording(name: str, parts: list[tuple[Metadata, _Member]], given: Given) -> Recording:
    """Of one pair, or of one for each antenna."""
    _check_simultaneous([metadata for metadata, _ in parts], given)
    sizes, notes = [], []
    for metadata, data in parts:
        data.stream.seek(min(metadata.header_bytes, data.size))
        sizes.append(max(data.size - metadata.header_bytes - metadata.trailing_bytes, 0))
    metadata = parts[0][0]
    sample_format, rate = given.format or metadata.format, given.samp_rate or metadata.samp_rate
    stream: Readable = parts[0][1].stream
    if len(parts) > 1:
        stream = _Interleaved([data.stream for _, data in parts], sample_format.sample_bytes)
    if min(sizes) < max(sizes):
        notes.append("Its recordings differ in length: reading to the end of the shortest.")
    streams, data_bytes = metadata.streams * len(parts), min(sizes) * len(parts)
    gaps = metadata.gaps(rate) if rate else {}
    return Recording(
        name,
        Reader(stream),
        sample_format,
        samp_rate=rate,
        freq=metadata.centre(),
        unix_time=metadata.unix_time(rate) if rate else None,
        data_bytes=data_bytes,
        notes=notes,
        streams=streams,
        _stretches=partial(_stretches, gaps, sample_format.sample_bytes * streams, data_bytes),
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


def _file(path: str, resources: ExitStack) -> _Member:
    return _Member(resources.enter_context(io.FileIO(path)), os.path.getsize(path))


def _pair_contents(meta_path: str, data_path: str, given: Given) -> tuple[Metadata, str]:
    with ExitStack() as resources:
        metadata = _read_metadata(_file(meta_path, resources), given)
    beside = metadata.dataset and str(Path(meta_path).parent / Path(metadata.dataset).name)
    return metadata, beside or data_path


def _pairs(path: str) -> list[tuple[str, str]]:
    if not path.lower().endswith(COLLECTION):
        return list(filter(None, [_pair(path)]))
    with ExitStack() as resources:
        names = parse_collection(_metadata_bytes(_file(path, resources)))
    pairs = []
    for name in (Path(name).name for name in names):
        # Beside it or, as an archive unpacks, each in a folder of its own.
        places = [str(Path(path).parent / folder / (name + META)) for folder in ("", name)]
        if not (pair := _pair(next(filter(os.path.exists, places), ""))):
            raise ValueError(f"its recording {name}{META} is not beside it")
        pairs.append(pair)
    return pairs


def _archive_members(path: str, resources: ExitStack) -> dict[str, Callable[[], _Member]]:
    file = resources.enter_context(io.BufferedReader(io.FileIO(path)))
    extract: Callable[[str], IO[bytes] | None]
    if path.lower().endswith(".zip"):
        zipped = resources.enter_context(zipfile.ZipFile(file))
        sizes, extract = {info.filename: info.file_size for info in zipped.infolist()}, zipped.open
    else:
        tar = resources.enter_context(tarfile.TarFile.open(fileobj=file))
        sizes, extract = {info.name: info.size for info in tar if info.isfile()}, tar.extractfile

    def member(name: str) -> _Member:
        return _Member(extract(name) or io.BytesIO(), sizes[name])

    # macOS adds a "._" companion to each member.
    return {name.lower(): partial(member, name) for name in sizes if not Path(name).name.startswith("._")}


def _open_archive(path: str, given: Given, resources: ExitStack) -> Recording:
    members = _archive_members(path, resources)
    stems = [name.removesuffix(META) for name in members if name.endswith(META)]
    if len(stems) > 1 and (listing := next((name for name in members if name.endswith(COLLECTION)), None)):
        by_name = {Path(stem).name: stem for stem in stems}
        names = parse_collection(_metadata_bytes(members[listing]()))[: given.antennas or 2]
        stems = [by_name.get(Path(name).name.lower(), name) for name in names]
    elif len(stems) != 1:
        raise ValueError(f"the archive holds {len(stems)} recordings, not one: unpack it and name the files")
    parts: list[tuple[Metadata, _Member]] = []
    for stem in stems:
        if missing := [ending for ending in (META, DATA) if stem + ending not in members]:
            raise ValueError(f"the archive holds no {missing[0]} file")
        # Opened again for each, since a compressed archive can only be read forwards.
        members = _archive_members(path, resources) if parts else members
        parts.append((_read_metadata(members[stem + META](), given), members[stem + DATA]()))
    return _recording(path, parts, given)


def open_sigmf(path: str, given: Given, resources: ExitStack) -> Recording | None:
    """None if path is not SigMF."""
    if path.lower().endswith(_ARCHIVES):
        try:
            return _open_archive(path, given, resources)
        except (*DAMAGED_ARCHIVE, RuntimeError):  # zipfile's word for encrypted or oddly packed.
            raise ValueError("it is not a SigMF archive, or is damaged or cut short") from None
    pairs = _pairs(path)
    if not pairs or (path == pairs[0][1] and not os.path.exists(pairs[0][0])):
        return None
    contents = [_pair_contents(*pair, given) for pair in pairs[: given.antennas or 2]]
    recording = _recording(path, [(metadata, _file(data, resources)) for metadata, data in contents], given)
    if len(contents) < len(pairs):
        recording.notes.append(f"Reading {len(contents)} of its {len(pairs)} recordings, from the first.")
    return recording


def files_of(path: str) -> list[str]:
    """Empty if path is no pair and no collection."""
    files: list[str] = []
    with suppress(ValueError, OSError):  # Opening the recording reports these.
        for pair in _pairs(path):
            files += pair
            files.append(_pair_contents(*pair, Given(FORMATS["cf32"], 1.0, 1.0))[1])
    return [*files, path] if files else []
