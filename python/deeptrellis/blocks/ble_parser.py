import numpy as np
import pmt
from gnuradio import gr

from .. import ble, pdu
from ..ble.parser import Packet, Parser
from .ble_packets import packet_of


def _with_raw_bytes(fields: Packet) -> Packet:
    def raw(digits: str) -> np.ndarray:
        return np.frombuffer(bytes.fromhex(digits), np.uint8)

    tables = {key: fields[key] for key in ("service_data", "manufacturer_data") if key in fields}
    changed: Packet = {
        key: {name: raw(data) for name, data in table.items()} for key, table in tables.items()
    }
    return fields | changed | ({"data": raw(fields["data"])} if "data" in fields else {})


class ble_parser(gr.basic_block):
    """Adds type, address, name and other fields to the metadata of a BLE Receiver's PDUs, from `in` to `out`.

    It follows AuxPtr and joins chains, so packets must come in time order. Given the receiver's samp_rate,
    channel and freq, it also marks and counts the pointers that lead out of the band.

    GNU Radio never frees text in metadata. If the receiver gives raw bytes in place of hex, so does this.
    """

    def __init__(
        self, samp_rate: float | None = None, *, channel: int | None = None, freq: float | None = None
    ):
        gr.basic_block.__init__(self, "ble_parser", None, None)
        if samp_rate is None and (channel is not None or freq is not None):
            raise ValueError("channel and freq describe a band only together with samp_rate")
        band = None if samp_rate is None else ble.channels_in_band(samp_rate, channel=channel, freq=freq)
        self._parser = Parser(band)
        self.message_port_register_out(pmt.intern("out"))
        pdu.handle(self, "in", self._parse)

    def _parse(self, message: pdu.Pmt) -> None:
        packet = packet_of(message)
        described = self._parser.describe(dict(packet))
        added = {key: value for key, value in described.items() if packet.get(key) is not value}
        if pmt.is_u8vector(pmt.dict_ref(pmt.car(message), pmt.intern("pdu"), pmt.PMT_NIL)):
            added = _with_raw_bytes(added)
        pdu.publish(self, "out", pmt.cons(pdu.extended(pmt.car(message), **added), pmt.cdr(message)))

    def stats(self) -> dict[str, int]:
        """Counts of pointers, pointers_followed and pointers_out_of_band."""
        return dict(self._parser.counts)
