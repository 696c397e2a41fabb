# SPDX-License-Identifier: GPL-3.0-or-later
"""Long captures as a series of files. The newest has the name given, and earlier ones the date they ended."""

import math
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from typing import Any, NamedTuple

from .output import Layout, OutputGroup, is_named_file
from .recording_writer import SigmfWriter, files_written
from .samples import Piece


class Rotation(NamedTuple):
    """A new file begins before one would pass most_bytes, or when the time passes a multiple of seconds."""

    most_bytes: float = math.inf
    seconds: float = math.inf

    def is_due(self, size: int, earlier_time: float, time: float) -> bool:
        return size > self.most_bytes or time // self.seconds != earlier_time // self.seconds


def set_aside(paths: Sequence[str]) -> list[str]:
    """Renames those that exist, all with one date. Returns their new names."""
    moment, present = datetime.now(timezone.utc), [path for path in paths if os.path.isfile(path)]
    while True:
        date = f"{moment:%Y%m%dT%H%M%S}.{moment.microsecond // 1000:03}Z"
        names = [f"{stem}-{date}{extension}" for stem, extension in map(os.path.splitext, present)]
        if not any(map(os.path.lexists, names)):
            break
        moment += timedelta(milliseconds=1)
    for path, name in zip(present, names, strict=True):
        os.rename(path, name)
    return names


def _holds_data(path: str) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


class RecordSeries:
    """A file of records that may be continued, rotated, and opened again after it has been moved."""

    def __init__(
        self, group: OutputGroup, path: str, layout: Layout, *, append: bool, rotation: Rotation | None
    ) -> None:
        self._group, self._path, self._layout, self._rotation = group, path, layout, rotation
        self._lock, self._latest = threading.Lock(), math.nan
        if rotation and not append and is_named_file(path) and _holds_data(path):
            set_aside([path])
        self._file = group.open(path, resume=append and is_named_file(path), layout=layout)
        self.is_file = self._file.is_file

    def _open_again(self) -> None:
        self._file.close()
        self._file = self._group.open(self._path, resume=True, layout=self._layout)

    def follow_name(self) -> None:
        """For any thread."""
        if self.is_file:
            with self._lock:
                if not self._file.is_in_place:
                    self._open_again()

    def write(self, record: bytes, time: float) -> None:
        with self._lock:
            length, earlier = self._file.length, time if math.isnan(self._latest) else self._latest
            # Packets of neighbouring channels may come a little out of order.
            self._latest = earlier if earlier - 1 < time < earlier else time
            may_rotate = self.is_file and length > len(self._layout.header)
            if (
                may_rotate
                and self._rotation
                and self._rotation.is_due(length + len(record), earlier, self._latest)
            ):
                set_aside([self._path])
                self._open_again()
            self._file.write(record)


@dataclass
class _Part:
    writer: SigmfWriter
    first_sample: int
    start: float


class RecordingSeries:
    """SigMF recordings, each whole by itself. A new one follows any that is moved or truncated under us.

    With keep_earlier, a recording that already has the name is set aside. Set unix_time before writing.
    """

    def __init__(
        self,
        path: str,
        make_writer: Callable[[str], SigmfWriter],
        *,
        keep_earlier: bool,
        rotation: Rotation | None,
    ) -> None:
        self.unix_time: float | None = None
        self._path, self._make_writer, self._rotation = path, make_writer, rotation
        self._files, self._lock = files_written(path), threading.Lock()
        self.set_aside = set_aside(self._files) if keep_earlier and _holds_data(self._files[-1]) else []
        # The part before the newest stays open for the annotations of packets that are still being decoded.
        self._parts = [_Part(make_writer(path), 0, 0.0)]
        self._samples, self._time, self._latest = 0, 0.0, 0.0

    def _begin_part(self) -> None:
        with self._lock:
            has_samples = _holds_data(self._files[-1])
            if has_samples:
                set_aside(self._files)
            while len(self._parts) > has_samples:
                self._parts.pop(0).writer.close()
            self._parts.append(_Part(self._make_writer(self._path), self._samples, self._time))

    def write(self, piece: Piece) -> None:
        self._time = self._time if piece.time is None else piece.time
        writer, origin = self._parts[-1].writer, self.unix_time or 0.0
        size = writer.samples * writer.sample_bytes + len(piece.data)
        is_due = self._rotation and self._rotation.is_due(size, origin + self._latest, origin + self._time)
        if (writer.samples and is_due) or not (writer.is_archive or writer.is_in_place):
            self._begin_part()
        part, count = self._parts[-1], len(piece.data) // writer.sample_bytes
        part.writer.unix_time = None if self.unix_time is None else self.unix_time + part.start
        part.writer.write(Piece(piece.data, None if piece.time is None else piece.time - part.start))
        self._samples += count
        self._latest, self._time = self._time, self._time + count / writer.samp_rate

    def annotate(self, packet: dict[str, Any], centre_hz: float) -> None:
        with self._lock:
            for part in reversed(self._parts):
                if (sample := max(packet["sample"], 0) - part.first_sample) >= 0:
                    return part.writer.annotate(packet | {"sample": sample}, centre_hz)

    def close(self) -> None:
        with self._lock:
            for part in self._parts[:-1]:
                with suppress(OSError):
                    part.writer.close()
            for part in self._parts[-1:]:
                part.writer.close()
            self._parts = []
