# SPDX-License-Identifier: GPL-3.0-or-later
import os
import time

from gnuradio import gr

from .. import pdu
from ..ble.protocol.parser import Parser
from ..ble.protocol.reports import Reports
from ..io.output import check_outputs
from ..io.recording import UNIX_TIMES_FROM
from .ble_packets import described_packet


class ble_report_sink(gr.basic_block):
    """Device and track writer: sums up the PDUs of a BLE Receiver or BLE Parser, from port `in`.

    The files are replaced when the flowgraph starts, and brought up to date every few seconds and when it
    stops. If one cannot be written, the block says so once in the log, and the flowgraph goes on.

    Args:
        devices: A CSV file for the table of devices.
        tracks: A file ending in .gpx or .geojson for the paths of Remote ID drones.
        start_time: As for `ble_pcap_sink`.
    """

    def __init__(
        self,
        *,
        devices: str | os.PathLike[str] | None = None,
        tracks: str | os.PathLike[str] | None = None,
        start_time: float | None = None,
    ) -> None:
        gr.basic_block.__init__(self, "ble_report_sink", None, None)
        paths = [os.path.abspath(path) if path else None for path in (devices, tracks)]
        if not any(paths):
            raise ValueError("the report sink needs a file name for the devices or for the tracks")
        check_outputs(filter(None, paths), ())
        self._reports, self._parser = Reports(*paths), Parser()
        self._start_time, self._started, self._has_failed = start_time, 0.0, False
        pdu.handle(self, "in", self._write)

    def _complain(self, error: Exception) -> None:
        if not self._has_failed:
            gr.logger(self.alias()).warn(f"a report is not up to date: {error}")
        self._has_failed = True

    def start(self) -> bool:
        self._started = self._started or time.time()
        try:
            self._reports.open()
        except (OSError, ValueError) as error:
            self._complain(error)
        return True

    def stop(self) -> bool:
        try:
            self._reports.close()
        except OSError as error:
            self._complain(error)
        for note in self._reports.notes():
            gr.logger(self.alias()).info(note)
        return True

    def _write(self, message: pdu.Pmt) -> None:
        packet, origin = described_packet(message, self._parser), self._start_time
        if origin is None:
            origin = 0.0 if packet["time"] >= UNIX_TIMES_FROM else self._started
        try:
            self._reports.write(packet | {"unix_time": origin + packet["time"]})
        except OSError as error:
            self._complain(error)
