# SPDX-License-Identifier: GPL-3.0-or-later
"""Where packets go: JSON Lines, pcap and the terminal."""

from ..ble.protocol import pcap
from ..ble.protocol.lines import json_line
from ..ble.protocol.parser import Packet
from ..io.output import RecordFile
from .terminal import Terminal


class Outputs:
    """Files are opened by open(), not before, so that a wrong call leaves earlier results alone."""

    def __init__(self, terminal: Terminal, *, jsonl_path: str | None, pcap_path: str | None) -> None:
        self.terminal = terminal
        self._jsonl_path, self._pcap_path = jsonl_path, pcap_path
        self._jsonl: RecordFile | None = None
        self._pcap: RecordFile | None = None

    def open(self) -> None:
        if self._jsonl_path and not self._jsonl:
            self._jsonl = RecordFile(self._jsonl_path)
        if self._pcap_path and not self._pcap:
            self._pcap = RecordFile(self._pcap_path)
            self._pcap.write(pcap.FILE_HEADER)

    def write(self, packet: Packet) -> None:
        if self._jsonl:
            self._jsonl.write(json_line(packet))
        if self._pcap:
            self._pcap.write(pcap.packet_record(packet, packet.get("unix_time") or packet["time"]))
        self.terminal.packet(packet)

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(self, *_: object) -> None:
        for file in filter(None, (self._jsonl, self._pcap)):
            file.close()
        self.terminal.clear_status()
