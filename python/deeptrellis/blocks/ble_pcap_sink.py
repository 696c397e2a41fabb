# SPDX-License-Identifier: GPL-3.0-or-later
import os
import threading
import time

from gnuradio import gr

from .. import pdu
from ..ble.protocol import pcap
from ..ble.protocol.parser import Parser
from ..io.layouts import pcap_layout
from ..io.output import ANY_BYTES, RecordFile
from ..io.recording import UNIX_TIMES_FROM
from .ble_packets import described_packet

# Locking and unlocking a flowgraph stops and starts its blocks, which must not end a pipe's reader.
_PIPE_GRACE_SECONDS = 0.3
_LAYOUT = pcap_layout(pcap.FILE_HEADER)


class ble_pcap_sink(gr.basic_block):
    """pcap writer: saves the PDUs of a BLE Receiver or BLE Parser, from port `in`, for Wireshark.

    The file is closed when the flowgraph stops, and continued if it starts again. If a pipe's reader leaves
    or the disk fills, the block says so once in the log, and the flowgraph goes on.

    Args:
        path: A file, which is replaced, or a named pipe, whose reader the block waits for.
        start_time: The Unix time in seconds from which packet times count. By default that is when the
            flowgraph starts, unless the packets' times are dates already.
        append: Continue the file if it exists.
    """

    def __init__(
        self, path: str | os.PathLike[str], *, start_time: float | None = None, append: bool = False
    ) -> None:
        gr.basic_block.__init__(self, "ble_pcap_sink", None, None)
        if not os.fspath(path):
            raise ValueError("the pcap sink needs a file name")
        self._path = "-" if path == "-" else os.path.abspath(path)
        self._start_time = start_time
        self._started: float | None = None
        self._parser = Parser()
        self._closing: threading.Timer | None = None
        self._file = RecordFile(self._path, layout=_LAYOUT, resume=append and os.path.isfile(self._path))
        self._is_regular = self._file.is_file
        if self._is_regular:  # GNU Radio may never free a block, and this one may never run.
            self._file.close()
        pdu.handle(self, "in", self._write)

    def start(self) -> bool:
        self._started = self._started or time.time()
        if self._closing:
            self._closing.cancel()
            self._closing.join()
        try:
            if self._file.is_closed:
                self._file = RecordFile(
                    self._path, resume=True, layout=ANY_BYTES if self._path == "-" else _LAYOUT
                )
        except (OSError, ValueError) as error:
            self._give_up(error)
        return True

    def stop(self) -> bool:
        if self._is_regular:
            self._file.close()
        else:
            self._closing = threading.Timer(_PIPE_GRACE_SECONDS, self._file.close)
            self._closing.start()
        return True

    def _give_up(self, error: Exception) -> None:
        self._file.close()
        cause = f"the reader of {self._path} has left" if isinstance(error, BrokenPipeError) else error
        gr.logger(self.alias()).warn(f"no more packets are written: {cause}")

    def _write(self, message: pdu.Pmt) -> None:
        if self._file.is_closed:
            return
        packet = described_packet(message, self._parser)
        origin = self._start_time
        if origin is None:
            origin = 0.0 if packet["time"] >= UNIX_TIMES_FROM else self._started or 0.0
        try:
            self._file.write(pcap.packet_record(packet, origin + packet["time"]))
        except OSError as error:
            self._give_up(error)
