import os
import time

from gnuradio import gr

from .. import pdu
from ..ble import pcap
from ..ble.parser import Parser
from ..io.output import RecordFile
from .ble_packets import described_packet

# Times from here on (September 2001) are dates: the radio's clock has been set.
_UNIX_TIMES_FROM = 1e9


class ble_pcap_sink(gr.basic_block):
    """Writes the PDUs of a BLE Receiver or BLE Parser, from port `in`, to a pcap file or named pipe.

    Packet times count from start_time (Unix seconds). By default that is when the flowgraph starts, unless
    the packets' times are dates already.
    """

    def __init__(self, path: str | os.PathLike[str], *, start_time: float | None = None) -> None:
        gr.basic_block.__init__(self, "ble_pcap_sink", None, None)
        if not os.fspath(path):
            raise ValueError("the pcap sink needs a file name")
        self._start_time = start_time
        self._started: float | None = None
        self._parser = Parser()
        self._file = RecordFile(os.fspath(path))
        self._file.write(pcap.FILE_HEADER)
        pdu.handle(self, "in", self._write)

    def start(self) -> bool:
        self._started = self._started or time.time()
        return True

    def _write(self, message: pdu.Pmt) -> None:
        packet = described_packet(message, self._parser)
        origin = self._start_time
        if origin is None:
            origin = 0.0 if packet["time"] >= _UNIX_TIMES_FROM else self._started or 0.0
        self._file.write(pcap.packet_record(packet, origin + packet["time"]))
