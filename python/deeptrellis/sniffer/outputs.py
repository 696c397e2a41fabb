# SPDX-License-Identifier: GPL-3.0-or-later
"""Where packets go: JSON Lines, pcap and the terminal."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ..ble.protocol import pcap
from ..ble.protocol.lines import json_line
from ..ble.protocol.parser import Packet
from ..ble.protocol.reports import Reports
from ..io.layouts import JSON_LINES, pcap_layout
from ..io.output import Layout, OutputGroup
from ..io.rotation import RecordSeries, Rotation
from .signals import stop_on_signals
from .terminal import Terminal


class Outputs:
    """Files are opened by open(), not before, so that a wrong call leaves earlier results alone.

    has_other_files says that the run also writes a recording or a report, and so has a reason to go on.
    """

    def __init__(
        self,
        terminal: Terminal,
        *,
        jsonl_path: str | None,
        pcap_path: str | None,
        append: bool = False,
        rotation: Rotation | None = None,
        reports: Reports | None = None,
        has_other_files: bool = False,
    ) -> None:
        self.terminal, self.append, self.rotation = terminal, append, rotation
        self._jsonl_path, self._pcap_path = jsonl_path, pcap_path
        self._jsonl: RecordSeries | None = None
        self._pcap: RecordSeries | None = None
        self._resources, self._outlives_terminal, self._has_hung_up = ExitStack(), False, threading.Event()
        self._group = self._resources.enter_context(OutputGroup())
        self._group.has_other_output, self._reports, self._is_open = has_other_files, reports, False
        terminal.listing = self._group.listing()

    def _series(self, path: str, layout: Layout) -> RecordSeries:
        return RecordSeries(self._group, path, layout, append=self.append, rotation=self.rotation)

    def open(self) -> None:
        if self._is_open:
            return
        if self._jsonl_path and not self._jsonl:
            self._jsonl = self._series(self._jsonl_path, JSON_LINES)
        if self._pcap_path and not self._pcap:
            self._pcap = self._series(self._pcap_path, pcap_layout(pcap.FILE_HEADER))
        if self._reports:
            self._reports.open()
            self._resources.callback(self._reports.close)
        self._is_open = True
        # A run that writes files outlives its terminal, and then takes SIGHUP as logrotate means it.
        has_files = self._group.has_other_output or any(
            each.is_file for each in (self._jsonl, self._pcap) if each
        )
        if has_files:
            self._outlives_terminal = True
            earlier = signal.signal(signal.SIGHUP, lambda *_: self._has_hung_up.set())
            self._resources.callback(signal.signal, signal.SIGHUP, earlier)

    @contextmanager
    def until_signalled(self) -> Iterator[threading.Event]:
        with stop_on_signals(hangup_stops=not self._outlives_terminal) as self._group.stop:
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
        if self._reports:
            self._reports.write(packet)
        self.terminal.packet(packet)

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(self, *_: object) -> None:
        with self._resources:
            self.terminal.clear_status()
