# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes a recording as it is made: raw samples, a SigMF pair or a SigMF archive, by the file's extension."""

import json
import os
import shutil
import tarfile
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from .. import __version__
from .output import RecordFile
from .samples import Piece, SampleFormat
from .sigmf_metadata import ANNOTATIONS, ARCHIVE, DATA, EXTENSION, META, RECORDER, datatype_of

_ROOM_BYTES, _TIDIED_BYTES = 1 << 12, 1 << 22
_END = b"\n  ]\n}\n"


def is_sigmf(path: str) -> bool:
    return path.lower().endswith((META, DATA, ARCHIVE))


def files_written(path: str) -> list[str]:
    stem, extension = os.path.splitext(path)
    if extension.lower() in (META, DATA):
        return [path if extension.lower() == member else stem + member for member in (META, DATA)]
    return [path]


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None


class _MetadataFile:
    """Valid JSON on disk at every moment, at a constant cost for each capture and annotation.

    Both lists grow into spaces that were written beforehand, so a full disk leaves no entry half written.
    """

    def __init__(self, path: str, overall: dict[str, Any]) -> None:
        self.path = path
        self._lock = threading.Lock()
        self._opening = json.dumps({"global": overall}, indent=2).removesuffix("\n}").encode()
        self._opening += b',\n  "captures": ['
        self._descriptor = -1
        self._captures_bytes = self._captures_room = self._annotations_bytes = self._annotations_room = 0
        self._rewrite(_ROOM_BYTES)

    @property
    def _annotations_start(self) -> int:
        return len(self._opening) + self._captures_bytes + self._captures_room + len("\n  ]" + ANNOTATIONS)

    def _old(self, start: int, size: int) -> Iterator[bytes]:
        for position in range(start, start + size, 1 << 20):
            yield os.pread(self._descriptor, min(1 << 20, start + size - position), position)

    def _rewrite(self, room: int) -> None:
        scratch = Path(self.path + ".partial")
        try:
            with _naming(self.path):
                with scratch.open("wb") as file:
                    file.write(self._opening)
                    file.writelines(self._old(len(self._opening), self._captures_bytes))
                    file.write(b" " * room + f"\n  ]{ANNOTATIONS}".encode())
                    file.writelines(self._old(self._annotations_start, self._annotations_bytes))
                    file.write(_END)
                scratch.replace(self.path)
                descriptor = os.open(self.path, os.O_RDWR)
        finally:
            scratch.unlink(missing_ok=True)
        if self._descriptor >= 0:
            os.close(self._descriptor)
        self._descriptor, self._captures_room, self._annotations_room = descriptor, room, 0

    def _put(self, data: bytes, position: int) -> None:
        with _naming(self.path):
            while data:
                count = os.pwrite(self._descriptor, data, position)
                data, position = data[count:], position + count

    @property
    def is_intact(self) -> bool:
        with self._lock:
            return os.fstat(self._descriptor).st_size >= self._annotations_start + self._annotations_bytes

    def add_capture(self, capture: dict[str, Any]) -> None:
        with self._lock:
            entry = f"{',' * bool(self._captures_bytes)}\n    {json.dumps(capture)}".encode()
            if len(entry) > self._captures_room:
                self._rewrite(self._captures_bytes + _ROOM_BYTES)
            self._put(entry, len(self._opening) + self._captures_bytes)
            self._captures_bytes += len(entry)
            self._captures_room -= len(entry)

    def add_annotation(self, annotation: dict[str, Any]) -> None:
        with self._lock:
            entry = f"{',' * bool(self._annotations_bytes)}\n    {json.dumps(annotation)}".encode()
            position = self._annotations_start + self._annotations_bytes
            if len(entry) > self._annotations_room:
                self._put(b" " * (len(entry) + _ROOM_BYTES), position + len(_END))
                self._annotations_room = len(entry) + _ROOM_BYTES
            self._put(entry + _END, position)
            self._annotations_bytes += len(entry)
            self._annotations_room -= len(entry)

    def close(self) -> None:
        with self._lock:
            if self._annotations_bytes < _TIDIED_BYTES and os.path.exists(self.path):
                with suppress(OSError):  # The spaces may as well stay.
                    if os.path.samestat(os.stat(self.path), os.fstat(self._descriptor)):
                        self._rewrite(0)
            os.close(self._descriptor)


class RawWriter:
    def __init__(self, path: str) -> None:
        self._data = RecordFile(path)

    def write(self, piece: Piece) -> None:
        self._data.write(piece.data)

    def annotate(self, packet: dict[str, Any], centre_hz: float) -> None:
        """A raw file has no place for notes."""

    def close(self) -> None:
        self._data.close()


class SigmfWriter(RawWriter):
    """Even a run that is killed leaves a pair with its date, gaps and annotations.

    Set unix_time before the first write. An archive is packed at the end, from a pair in a folder beside it.
    """

    def __init__(
        self,
        path: str,
        sample_format: SampleFormat,
        samp_rate: float,
        freq: float,
        about: str,
        *,
        antennas: int = 1,
    ) -> None:
        self.unix_time: float | None = None
        self.samples = 0
        self.sample_bytes, self.samp_rate, self._freq = (
            sample_format.sample_bytes * antennas,
            samp_rate,
            freq,
        )
        self._archive = path if path.lower().endswith(ARCHIVE) else None
        if self._archive:
            with _naming(path):
                scratch = tempfile.mkdtemp(".partial", f"{Path(path).name}.", Path(path).parent)
            path = os.path.join(scratch, Path(path).stem + META)
        meta_path, data_path = files_written(path)
        super().__init__(data_path)
        overall = {
            "core:version": "1.2.0",
            "core:datatype": datatype_of(sample_format),
            "core:sample_rate": samp_rate,
            **({"core:num_channels": antennas} if antennas > 1 else {}),
            **({"deeptrellis:bits": sample_format.bits} if sample_format.bits else {}),
            "core:description": about,
            "core:recorder": f"{RECORDER} {__version__}",
            "core:extensions": [EXTENSION],
        }
        try:
            self._metadata = _MetadataFile(meta_path, overall)
        except OSError:
            super().close()
            raise
        self._has_capture = False

    @property
    def is_archive(self) -> bool:
        return bool(self._archive)

    @property
    def is_in_place(self) -> bool:
        """False once its files have been moved, removed or truncated."""
        return not self._data.is_file or (self._data.is_in_place and self._metadata.is_intact)

    def _capture(self, time: float) -> None:
        capture: dict[str, Any] = {
            "core:sample_start": self.samples,
            "core:global_index": round(time * self.samp_rate),
            "core:frequency": self._freq,
        }
        if self.unix_time is not None:
            moment = datetime.fromtimestamp(self.unix_time + time, timezone.utc)
            capture["core:datetime"] = moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        self._metadata.add_capture(capture)
        self._has_capture = True

    def write(self, piece: Piece) -> None:
        if piece.time is not None or not self._has_capture:  # Before the samples that it dates.
            self._capture(piece.time or 0.0)
        super().write(piece)
        self.samples += len(piece.data) // self.sample_bytes

    def annotate(self, packet: dict[str, Any], centre_hz: float) -> None:
        """Packets must come in time order."""
        half_width = 1e6 if packet["phy"] == "2M" else 0.5e6
        annotation = {
            "core:sample_start": max(packet["sample"], 0),
            "core:sample_count": round(packet["duration"] * self.samp_rate),
            "core:freq_lower_edge": centre_hz - half_width,
            "core:freq_upper_edge": centre_hz + half_width,
            "core:label": f"{packet['phy']} {packet.get('type', '')}".strip(),
        }
        for key in ("channel", "phy", "access_address", "pdu", "crc_ok", "snr_db"):
            if packet.get(key) is not None:
                annotation[f"deeptrellis:{key}"] = packet[key]
        self._metadata.add_annotation(annotation)

    def _pack(self, archive_path: str) -> None:
        members = [Path(self._metadata.path), Path(self._data.path)]
        try:
            with tarfile.open(archive_path, "w") as archive:
                for member in members:
                    archive.add(member, f"{member.stem}/{member.name}")
        except OSError as error:
            if os.path.isfile(archive_path):
                os.remove(archive_path)
            cause = f"{error.strerror}; the recording is left unpacked in {members[0].parent}"
            raise OSError(error.errno, cause, archive_path) from None
        shutil.rmtree(members[0].parent)

    def close(self) -> None:
        super().close()
        try:
            if not self._has_capture:
                self._capture(0.0)
        finally:
            self._metadata.close()
        if self._archive:
            self._pack(self._archive)
