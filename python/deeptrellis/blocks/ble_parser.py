# SPDX-License-Identifier: GPL-3.0-or-later
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import ble, pdu
from ..ble.protocol.filters import MAX_HELD, PacketFilter
from ..ble.protocol.parser import Packet, Parser
from .ble_packets import packet_of

_HEX_KEYS = ("data", "service_data", "manufacturer_data")


def _raw(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _raw(each) for name, each in value.items()}
    return (
        list(map(_raw, value)) if isinstance(value, list) else np.frombuffer(bytes.fromhex(value), np.uint8)
    )


def _with_raw_bytes(fields: Packet) -> Packet:
    changed = {key: _raw(fields[key]) for key in _HEX_KEYS if key in fields}
    if "repeated" in fields:
        changed["repeated"] = _with_raw_bytes(fields["repeated"])
    return fields | changed


class ble_parser(gr.basic_block):
    """Link-layer parser: adds type, address, name and other keys to the PDUs of a BLE Receiver.

    PDUs go from port `in` to port `out`. They must come in order of time, since the parser follows auxiliary
    pointers, chains and connections. If the receiver gives raw bytes in place of hex, so does this block.

    Args:
        samp_rate, channel, freq: The receiver's band, in Hz, as a channel index and in Hz. If it is given,
            pointers that lead out of it are marked and counted.
        addresses: Only these devices' packets pass, such as "c0:ff:ee:00:00:01", with their auxiliary and
            connection packets. One string may hold several, with commas between them.
        min_level_db: Only packets of at least this level pass, in dB of full scale, with the auxiliary and
            connection packets that they lead to.
    """

    def __init__(
        self,
        samp_rate: float | None = None,
        *,
        channel: int | None = None,
        freq: float | None = None,
        addresses: str | Iterable[str] = (),
        min_level_db: float | None = None,
    ):
        gr.basic_block.__init__(self, "ble_parser", None, None)
        if samp_rate is None and (channel is not None or freq is not None):
            raise ValueError("channel and freq describe a band only together with samp_rate")
        self._band: dict[str, Any] = {"samp_rate": samp_rate, "channel": channel, "freq": freq}
        self._parser = Parser(None if samp_rate is None else ble.channels_in_band(**self._band))
        self._filter = PacketFilter(addresses, min_level_db)
        self._held: deque[tuple[Packet, pdu.Pmt]] = deque(maxlen=MAX_HELD)
        self.message_port_register_out(pmt.intern("out"))
        pdu.handle(self, "in", self._parse)

    def set_samp_rate(self, samp_rate: float) -> None:
        self._retune("samp_rate", samp_rate)

    def set_channel(self, channel: int | None) -> None:
        self._retune("channel", channel)

    def set_freq(self, freq: float | None) -> None:
        self._retune("freq", freq)

    def _retune(self, key: str, value: float | None) -> None:
        self._band[key] = value
        try:
            self._parser.set_channels(ble.channels_in_band(**self._band))
        except (TypeError, ValueError):  # The receiver logs what is wrong with the band.
            self._parser.set_channels(None)

    def _parse(self, message: pdu.Pmt) -> None:
        packet = packet_of(message)
        described = self._parser.describe(dict(packet))
        kept = self._filter.kept(described)
        if not kept and described["type"] != "ADV_EXT_IND":
            return
        added = {key: value for key, value in described.items() if packet.get(key) is not value}
        if pmt.is_u8vector(pmt.dict_ref(pmt.car(message), pmt.intern("pdu"), pmt.PMT_NIL)):
            added = _with_raw_bytes(added)
        self._held.append((described, pmt.cons(pdu.extended(pmt.car(message), **added), pmt.cdr(message))))
        if kept:
            for held, extended in self._held:
                if any(held is each for each in kept):
                    pdu.publish(self, "out", extended)
            self._held.clear()

    def stats(self) -> dict[str, int]:
        """Counts of pointers, pointers_followed and pointers_out_of_band."""
        return dict(self._parser.counts)
