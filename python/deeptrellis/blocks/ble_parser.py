# SPDX-License-Identifier: GPL-3.0-or-later
import os
import threading
from collections.abc import Iterable
from typing import Any

import pmt
from gnuradio import gr

from .. import ble, pdu
from ..ble.protocol.filters import LONGEST_HOLD_SECONDS, PacketFilter
from ..ble.protocol.findings import Findings
from ..ble.protocol.keys import load_keys
from ..ble.protocol.parser import Packet, Parser
from .ble_packets import as_vectors, packet_of


class _Parsed(dict[str, Any]):
    """A packet that the parser adds to, with what it was made from."""

    def __init__(self, message: pdu.Pmt) -> None:
        self.message, self.received = message, packet_of(message)
        super().__init__(self.received)


class ble_parser(gr.basic_block):
    """Link-layer parser: adds type, address, name and other keys to the PDUs of a BLE Receiver.

    PDUs go from port `in` to port `out`. They must come in order of time, since the parser follows auxiliary
    pointers, chains and connections. If the receiver gives raw bytes in place of hex, so does this block.

    Args:
        samp_rate, channel, freq: The receiver's band, in Hz, as a channel index and in Hz. If it is given,
            pointers that lead out of it are marked and counted.
        addresses: Only these devices' packets pass, with their auxiliary packets and links. Each is an
            address such as "c0:ff:ee:00:00:01" or an IRK's name. Here and below, one string may hold several,
            with commas between them.
        names: The same, for devices whose name holds one of these texts, in any case.
        links: Only the packets of these links pass. Each is an access address in hex, or a value of `link`.
        hide_empty: A link's empty packets do not pass.
        min_level_db: Only packets of at least this level pass, in dB of full scale, with the auxiliary and
            connection packets that they lead to.
        irks, ltks: Identity resolving keys, each "NAME=HEX" or "HEX", and long-term keys, each "HEX": 32
            digits, most significant first.
        key_file: A file with lines of "irk NAME=HEX" and "ltk HEX".
        raw_text: Give addresses, names and other text from the air as UTF-8 bytes, and data as bytes. GNU
            Radio never frees text, so otherwise each distinct one takes about 200 bytes for as long as the
            program runs.
    """

    def __init__(
        self,
        samp_rate: float | None = None,
        *,
        channel: int | None = None,
        freq: float | None = None,
        addresses: str | Iterable[str] = (),
        min_level_db: float | None = None,
        names: str | Iterable[str] = (),
        links: str | Iterable[str] = (),
        hide_empty: bool = False,
        irks: str | Iterable[str] = (),
        ltks: str | Iterable[str] = (),
        key_file: str | os.PathLike[str] | None = None,
        raw_text: bool = False,
    ):
        gr.basic_block.__init__(self, "ble_parser", None, None)
        if samp_rate is None and (channel is not None or freq is not None):
            raise ValueError("channel and freq describe a band only together with samp_rate")
        self._band: dict[str, Any] = {"samp_rate": samp_rate, "channel": channel, "freq": freq}
        keys = load_keys(irks, ltks, key_file)
        self._parser = Parser(None if samp_rate is None else ble.channels_in_band(**self._band), keys)
        self._findings = Findings(self._parser) if keys.ltks else None
        self._filter = PacketFilter(
            addresses, min_level_db, names=names, links=links, hide_empty=hide_empty, devices=keys.devices
        )
        self._raw_text, self._lock, self._arrivals = raw_text, threading.Lock(), 0
        self._timer: threading.Timer | None = None
        self.message_port_register_out(pmt.intern("out"))
        pdu.handle(self, "in", self._parse)
        self.set_msg_handler(pmt.intern("system"), self._finish)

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

    def _publish(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            assert isinstance(packet, _Parsed)
            metadata = pmt.car(packet.message)
            added = {key: value for key, value in packet.items() if packet.received.get(key) is not value}
            if self._raw_text:
                added = as_vectors(added, data=True, text=True) | {"raw_text": True}
            elif pmt.is_u8vector(pmt.dict_ref(metadata, pmt.intern("pdu"), pmt.PMT_NIL)):
                added = as_vectors(added, data=True, text=False)
            pdu.publish(self, "out", pmt.cons(pdu.extended(metadata, **added), pmt.cdr(packet.message)))

    def _parse(self, message: pdu.Pmt) -> None:
        with self._lock:
            self._arrivals += 1
            packet = self._parser.describe(_Parsed(message))
            self._publish(self._filter.kept(packet))
            if self._findings and self._filter.chose_last and (finding := self._findings.see(packet)):
                gr.logger(self.alias()).info(finding)
            if self._filter.is_holding and not self._timer:
                self._watch()

    def _watch(self) -> None:
        self._timer = threading.Timer(LONGEST_HOLD_SECONDS, self._flush_if_quiet, [self._arrivals])
        self._timer.daemon = True
        self._timer.start()

    def _flush_if_quiet(self, arrivals: int) -> None:
        with self._lock:
            was_stopped, self._timer = self._timer is None, None
            if was_stopped or not self._filter.is_holding:
                return
            if arrivals == self._arrivals:
                self._publish(self._filter.flush())
            else:
                self._watch()

    def _finish(self, message: pdu.Pmt) -> None:
        """The input has ended. By stop(), the blocks that follow may have too."""
        pdu.drain(self, "in")
        with self._lock:
            self._publish(self._filter.flush())
        self.gateway.system_handler(message)

    def stop(self) -> bool:
        if timer := self._timer:
            self._timer = None
            timer.cancel()
        return True

    def stats(self) -> dict[str, int]:
        """Counts of pointers, pointers_followed and pointers_out_of_band."""
        return dict(self._parser.counts)
