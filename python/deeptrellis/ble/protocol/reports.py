# SPDX-License-Identifier: GPL-3.0-or-later
"""The files that sum up a run: its devices, and its drones' tracks."""

import os
import threading
import time
from contextlib import ExitStack
from typing import BinaryIO

from ...io.output import ANY_BYTES, Layout, RecordFile
from .devices import CSV_HEADER, DeviceTable, csv_rows
from .parser import Packet
from .tracks import Tracks, track_format

_REFRESH_SECONDS = 5.0
_REFRESH_COST = 0.02  # Of the time that passes.


def _mend_csv(file: BinaryIO) -> None:
    if file.readline(len(CSV_HEADER)) != CSV_HEADER:
        raise ValueError(f"{file.name} is not a table of devices, so nothing is added to it")
    file.truncate(len(CSV_HEADER) + sum(len(row) for row in file if row.endswith(b"\n")))


class _Report:
    """A file of settled records, and after them a part that is written anew each time."""

    def __init__(self, path: str, layout: Layout = ANY_BYTES, *, append: bool = False) -> None:
        self._path, self._file = os.path.abspath(path), RecordFile(path, resume=append, layout=layout)
        self._settled_bytes = self._file.length

    def reopen(self) -> None:
        if self._file.is_closed:
            self._file = RecordFile(self._file.path, resume=True)

    def write(self, settled: bytes, rest: bytes, *, is_last: bool) -> None:
        if self._file.is_closed:
            return
        if not self._file.is_file:
            self._file.write(settled + rest * is_last)
            return
        try:
            with open(self._path, "r+b") as file:
                file.seek(self._settled_bytes)
                file.write(settled + rest)
                file.truncate()
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._path) from None
        self._settled_bytes += len(settled)

    def close(self) -> None:
        self._file.close()


class Reports:
    """Files are opened by open(), and brought up to date every few seconds. Any thread may call."""

    def __init__(
        self,
        devices: str | None = None,
        tracks: str | None = None,
        *,
        table: bool = False,
        append: bool = False,
    ) -> None:
        self._devices_path, self._tracks_path, self._append = devices, tracks, append
        self._format = track_format(tracks or "-")
        if append and tracks and os.path.isfile(tracks) and os.path.getsize(tracks):
            raise ValueError(f"tracks cannot be added to {tracks}: choose another name")
        self._table = DeviceTable() if devices or table else None
        self._tracks = Tracks() if tracks else None
        self._devices_file: _Report | None = None
        self._tracks_file: _Report | None = None
        self._settled = bytearray()
        self._lock, self._pause = threading.Lock(), _REFRESH_SECONDS
        self._timer: threading.Timer | None = None
        self._error: OSError | None = None

    @property
    def _files(self) -> list[_Report]:
        return [file for file in (self._devices_file, self._tracks_file) if file]

    def open(self) -> None:
        with self._lock:
            for file in self._files:
                file.reopen()
            if self._devices_path and not self._devices_file:
                layout = Layout(CSV_HEADER, _mend_csv)
                self._devices_file = _Report(self._devices_path, layout, append=self._append)
            if self._tracks_path and not self._tracks_file:
                self._tracks_file = _Report(self._tracks_path)
                self._save()

    def write(self, packet: Packet) -> None:
        """Raises what went wrong when the files were last brought up to date."""
        if not (self._table or self._tracks):
            return
        with self._lock:
            if self._table and (gone := self._table.add(packet)) and self._devices_file and not self._error:
                self._settled += csv_rows([gone])
            if self._tracks:
                self._tracks.add(packet)
            if self._files and not self._timer:
                self._timer = threading.Timer(self._pause, self._refresh)
                self._timer.daemon = True
                self._timer.start()
            if self._error:
                raise self._error

    def _refresh(self) -> None:
        with self._lock:
            began, self._timer, self._error = time.thread_time(), None, None
            try:
                self._save()
            except OSError as error:
                self._error = error
            self._pause = max(_REFRESH_SECONDS, (time.thread_time() - began) / _REFRESH_COST)

    def _save(self, *, is_last: bool = False) -> None:
        if self._devices_file and self._table:
            rest = csv_rows(sorted(self._table.devices.values(), key=lambda device: device.first[0]))
            self._devices_file.write(bytes(self._settled), rest, is_last=is_last)
            self._settled.clear()
        if self._tracks_file and self._tracks:
            self._tracks_file.write(b"", self._format(self._tracks.drones.values()), is_last=is_last)

    def table(self, *rows: int) -> list[str]:
        with self._lock:
            return self._table.lines(*rows) if self._table else []

    def notes(self) -> list[str]:
        """What the limits on tracks have cost."""
        if not self._tracks or not (self._tracks.dropped_drones or self._tracks.dropped_points):
            return []
        return [
            f"To bound the tracks, {self._tracks.dropped_points:,} points were thinned out of the longest, "
            f"and the {self._tracks.dropped_drones:,} shortest were dropped."
        ]

    def close(self) -> None:
        with self._lock, ExitStack() as closing:
            if self._timer:
                self._timer.cancel()
                self._timer = None
            for file in self._files:
                closing.callback(file.close)
            self._save(is_last=True)
