# SPDX-License-Identifier: GPL-3.0-or-later
"""Where packets go: JSON Lines, pcap and the terminal."""

import json
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from ..ble.protocol import pcap
from ..ble.protocol.lines import json_line
from ..ble.protocol.parser import Packet
from ..io.output import Layout, OutputGroup
from ..io.rotation import RecordSeries, Rotation
from .signals import stop_on_signals
from .terminal import Terminal

_LONGEST_RECORD = 1 << 16
_PCAP_RECORD_HEADING = 16


def _not_continued(file: BinaryIO, cause: str) -> ValueError:
    return ValueError(f"{file.name} cannot be continued, since it {cause}: choose another name")


def _mend_jsonl(file: BinaryIO) -> None:
    if file.read(1) != b"{":
        raise _not_continued(file, "is not JSON Lines")
    start = file.seek(max(file.seek(0, os.SEEK_END) - _LONGEST_RECORD, 0))
    whole, newline, rest = file.read().rpartition(b"\n")
    try:
        json.loads(rest)
    except (ValueError, RecursionError):
        if start and not newline:
            raise _not_continued(file, "is not JSON Lines") from None
        file.truncate(start + len(whole + newline))
    else:
        file.write(b"\n")


def _mend_pcap(file: BinaryIO) -> None:
    header, size = file.read(len(pcap.FILE_HEADER)), os.fstat(file.fileno()).st_size
    if len(header) < len(pcap.FILE_HEADER) and pcap.FILE_HEADER.startswith(header):
        file.truncate(0)
        return
    if (header[:4], header[20:]) != (pcap.FILE_HEADER[:4], pcap.FILE_HEADER[20:]):
        raise _not_continued(file, f"is not a pcap file of link type {pcap.LINK_TYPE}")
    end = len(header)
    # A power cut can leave zeros where the last records should be.
    while 0 < (length := int.from_bytes(file.read(_PCAP_RECORD_HEADING)[8:12], "little")) < _LONGEST_RECORD:
        if end + _PCAP_RECORD_HEADING + length > size:
            break
        end = file.seek(length, os.SEEK_CUR)
    else:
        if any(part.strip(b"\0") for part in iter(lambda: file.read(1 << 20), b"")):
            raise _not_continued(file, f"is damaged at byte {end:,}")
    file.truncate(end)


_JSONL, _PCAP = Layout(mend=_mend_jsonl), Layout(pcap.FILE_HEADER, _mend_pcap)


class Outputs:
    """Files are opened by open(), not before, so that a wrong call leaves earlier results alone."""

    def __init__(
        self,
        terminal: Terminal,
        *,
        jsonl_path: str | None,
        pcap_path: str | None,
        append: bool = False,
        rotation: Rotation | None = None,
    ) -> None:
        self.terminal, self.append, self.rotation = terminal, append, rotation
        self._jsonl_path, self._pcap_path = jsonl_path, pcap_path
        self._jsonl: RecordSeries | None = None
        self._pcap: RecordSeries | None = None
        self._group, self._has_hung_up = OutputGroup(), threading.Event()
        terminal.listing = self._group.listing()

    def _series(self, path: str, layout: Layout) -> RecordSeries:
        return RecordSeries(self._group, path, layout, append=self.append, rotation=self.rotation)

    def open(self, *, is_recording: bool = False) -> None:
        self._group.has_other_output = is_recording
        if self._jsonl_path and not self._jsonl:
            self._jsonl = self._series(self._jsonl_path, _JSONL)
        if self._pcap_path and not self._pcap:
            self._pcap = self._series(self._pcap_path, _PCAP)

    @contextmanager
    def until_signalled(self) -> Iterator[threading.Event]:
        """A run that writes files outlives its terminal, and then takes SIGHUP as logrotate means it."""
        has_files = self._group.has_other_output or any(
            each.is_file for each in (self._jsonl, self._pcap) if each
        )
        with stop_on_signals(self._has_hung_up if has_files else None) as self._group.stop:
            yield self._group.stop

    def tick(self) -> None:
        if self._has_hung_up.is_set():
            self._has_hung_up.clear()
            for series in filter(None, (self._jsonl, self._pcap)):
                series.follow_name()

    def write(self, packet: Packet) -> None:
        time = packet.get("unix_time") or packet["time"]
        if self._jsonl:
            self._jsonl.write(json_line(packet), time)
        if self._pcap:
            self._pcap.write(pcap.packet_record(packet, time), time)
        self.terminal.packet(packet)

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.terminal.clear_status()
        finally:
            self._group.close()
