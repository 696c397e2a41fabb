# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the BLE Receiver over a recording or a radio, and hands on each packet, parsed."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from gnuradio import gr

from .. import ble, pdu
from ..ble.protocol.adviser import Adviser
from ..ble.protocol.filters import LONGEST_HOLD_SECONDS
from ..ble.protocol.findings import Findings
from ..ble.protocol.parser import Packet, Parser
from ..blocks.ble_packets import packet_of
from ..blocks.ble_receiver import ble_receiver
from ..blocks.piece_source import piece_source
from ..io.samples import Piece, SampleFormat
from .antennas import AntennaShares
from .monitor import Monitor
from .runner import run_graph
from .settings import Settings


class Source(Protocol):
    name: str
    format: SampleFormat
    samp_rate: float | None
    freq: float | None
    unix_time: float | None
    antennas: int

    def pieces(self, stop: threading.Event) -> Iterator[Piece]: ...


class Recorder(Protocol):
    unix_time: float | None

    def write(self, piece: Piece) -> None: ...

    def annotate(self, packet: Packet, centre_hz: float, /) -> None: ...


class _Collector(gr.basic_block):
    def __init__(self, deliver: Callable[[pdu.Pmt], None]) -> None:
        gr.basic_block.__init__(self, "collector", None, None)
        pdu.handle(self, "in", deliver)


@dataclass
class _Clock:
    """Seconds from the first sample to the latest, gaps included."""

    samp_rate: float
    _origin: float = 0.0
    _samples: int = 0

    @property
    def seconds(self) -> float:
        return self._origin + self._samples / self.samp_rate

    def resume(self, seconds: float) -> None:
        self._origin, self._samples = seconds, 0

    def advance(self, samples: int) -> None:
        self._samples += samples


class Reception:
    """Making one checks the settings and touches no output. A failure during run() is left in error."""

    def __init__(self, source: Source, settings: Settings, *, live: bool = False) -> None:
        if source.samp_rate is None:
            raise ValueError(f"{source.name} does not say its sample rate: give --samp-rate, such as 4e6")
        if source.freq is None and settings.channel is None:
            raise ValueError(
                f"{source.name} does not say where it is tuned: give --channel N if it is centred on a "
                "channel, or its centre as --freq HZ"
            )
        self.source, self.settings, self.samp_rate = source, settings, source.samp_rate
        tuning: dict[str, Any] = {"channel": settings.channel, "freq": source.freq}
        self.channels: list[int] = ble.channels_in_band(self.samp_rate, **tuning)
        self._as_stored = bool(source.format.widening) and not settings.swap_iq

        class Receiver(ble_receiver):
            _stored = source.format if self._as_stored else None

        self._receiver = Receiver(
            self.samp_rate, **tuning, live=live, raw_bytes=True, antennas=source.antennas, **settings.receiver
        )
        Adviser(settings.keys, settings.addresses).advise(self._receiver._finder)
        self.parser = Parser(self.channels, settings.keys)
        self.filter, self.findings = settings.packet_filter(), Findings(self.parser)
        self.antenna_shares = AntennaShares()
        self._is_live, self._last_packet = live, 0.0
        self.monitor = Monitor(source.format, self.samp_rate, keep=not live, antennas=source.antennas)
        self.packets: Counter[tuple[int, str]] = Counter()
        self.error: Exception | None = None
        self._clock = _Clock(self.samp_rate)
        self._is_reading = self._is_writing = False

    @property
    def seconds(self) -> float:
        return self._clock.seconds

    def stats(self) -> dict[str, int]:
        return dict(self._receiver.stats()) | self.parser.counts

    def shedding(self) -> str:
        return self._receiver.shedding()

    def set_behind(self, is_behind: bool) -> None:
        self._receiver._finder._set_behind(is_behind)

    def _progress(self) -> object:
        is_waiting = self._is_reading or self._is_writing
        return None if is_waiting else (self.monitor.samples, self.stats(), self.packets.copy().total())

    def _read(self, stop: threading.Event) -> Iterator[Piece]:
        self._is_reading = True
        try:
            for piece in self.source.pieces(stop):
                self._is_reading = False
                yield piece
                self._is_reading = True
        finally:
            self._is_reading = False

    def _pieces(self, stop: threading.Event, recorder: Recorder | None) -> Iterator[Piece]:
        width, duration = self.source.format.sample_bytes * self.source.antennas, self.settings.duration
        for data, resumed in self._read(stop):
            if resumed is not None:
                self._clock.resume(min(resumed, duration or resumed))
            wanted = (
                len(data) if duration is None else width * round((duration - self.seconds) * self.samp_rate)
            )
            if wanted <= 0:
                return
            piece = Piece(data[:wanted], resumed)
            if recorder:
                recorder.unix_time = self.source.unix_time
                recorder.write(piece)
            self.monitor.watch(piece.data)
            self._clock.advance(len(piece.data) // width)
            yield piece
            if duration is not None and wanted <= len(data):
                return

    def _describe(self, message: pdu.Pmt) -> Packet:
        packet = self.parser.describe(packet_of(message))
        if self.source.unix_time is not None:
            packet["unix_time"] = round(self.source.unix_time + packet["time"], 6)
        if packet["crc_ok"]:
            self.packets[packet["channel"], packet["phy"]] += 1
            self.antenna_shares.see(packet)
        return packet

    def _choose(self, packet: Packet) -> list[Packet]:
        kept = self.filter.kept(packet)
        if self.filter.chose_last:
            self.findings.see(packet)
        return kept

    def run(
        self,
        emit: Callable[[Packet], None],
        stop: threading.Event,
        tick: Callable[[], None] = lambda: None,
        recorder: Recorder | None = None,
    ) -> None:
        """Calls emit from another thread, and tick from this one, until the source ends or stop is set."""

        def fail(error: Exception) -> None:
            self.error = self.error or error
            stop.set()

        def hand_on(packets: Callable[[], list[Packet]]) -> None:
            with handing_on:
                self._is_writing = True
                try:
                    for packet in packets():
                        if recorder:
                            recorder.annotate(packet, ble.channel_hz(packet["channel"]))
                        emit(packet)
                except Exception as error:
                    fail(error)
                self._is_writing, self._last_packet = False, time.monotonic()

        def deliver(message: pdu.Pmt) -> None:
            hand_on(lambda: self._choose(self._describe(message)))

        def guarded_tick() -> None:
            is_quiet = not self._is_writing and time.monotonic() > self._last_packet + LONGEST_HOLD_SECONDS
            if self._is_live and is_quiet and self.filter.is_holding:
                hand_on(self.filter.flush)
            if stop.is_set():
                self._receiver._abandon()
            try:
                tick()
            except Exception as error:
                fail(error)

        handing_on = threading.Lock()
        graph, collector = gr.top_block(), _Collector(deliver)
        pieces = self._pieces(stop, recorder)
        source = piece_source(
            pieces,
            self.source.format,
            fail,
            swap_iq=self.settings.swap_iq,
            as_stored=self._as_stored,
            antennas=self.source.antennas,
        )
        for index in range(self.source.antennas):
            graph.connect((source, index), (self._receiver, index))
        for port in ("ok", "fail") if self.settings.bad_crc else ("ok",):
            graph.msg_connect(self._receiver, port, collector, "in")
        try:
            run_graph(graph, stop, guarded_tick, self._progress)
        except RuntimeError as error:
            fail(error)
        else:
            hand_on(self.filter.flush)
            self._receiver._release()
        if not self.error and (cause := self._receiver._network_error()):
            self.error = RuntimeError(cause)
        if not self.error and not stop.is_set() and self.stats()["samples"] < self.monitor.samples:
            self.error = RuntimeError(f"the receiver stopped {self.seconds:.3f} s into {self.source.name}")
