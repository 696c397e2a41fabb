# SPDX-License-Identifier: GPL-3.0-or-later
"""Receives from a radio, showing its status and recording it if asked."""

import math
import threading
import time
from contextlib import closing
from functools import partial

from .. import ble
from ..io.recording_writer import SigmfWriter
from ..io.rotation import RecordingSeries
from ..radio.request import RadioRequest
from ..radio.source import Radio
from .monitor import decibels
from .outputs import Outputs
from .reception import Reception
from .settings import Settings, hertz
from .summary import PHYS, band, counted, summarise

_BEHIND = 0.25  # Of the radio's buffer.
_CHANNELS_A_ROW = 10
_OVERFLOW_NOTE_SECONDS, _SHEDDING_NOTE_SECONDS = 5.0, 0.25


class _Status:
    def __init__(self, radio: Radio, reception: Reception, outputs: Outputs, stop: threading.Event) -> None:
        self._radio, self._reception, self._terminal = radio, reception, outputs.terminal
        self._outputs, self._stop = outputs, stop
        self._wall, self._cpu, self._load = time.monotonic(), time.process_time(), 0.0
        self._overflows_noted, self._noted_at, self._started = 0, -math.inf, time.time()
        self._shed, self._shed_noted_at = "", -math.inf

    def overflows(self) -> str:
        clock = self._radio.clock
        lost = f" ({clock.lost_samples / self._reception.samp_rate:.3f} s lost)" if clock.overflows else ""
        away = "not over" if self._radio.is_away else f"{self._radio.seconds_away:.1f} s"
        outages = f", {counted(self._radio.outages, 'outage')} ({away})"
        return counted(clock.overflows, "overflow") + lost + outages * bool(self._radio.outages)

    def _lines(self) -> list[str]:
        reception, monitor = self._reception, self._reception.monitor
        wall, cpu = time.monotonic(), time.process_time()
        if wall - self._wall >= 1 or not self._load:
            self._load = (cpu - self._cpu) / (wall - self._wall)
            self._wall, self._cpu = wall, cpu
        packets = reception.packets.copy()
        lines = [
            f"{reception.seconds:.0f} s: {counted(packets.total(), 'packet')}, "
            f"{counted(reception.stats()['crc_failures'], 'CRC failure')}, {self.overflows()}",
            f"level {decibels(monitor.recent_power):.1f} dBFS, clipping {monitor.clipped:.1%}, "
            f"load {self._load:.2f} cores, buffer {self._radio.backlog:.0%}",
        ]
        if self._radio.has_auto_gain:
            lines[1] += f", gain {self._radio.gains}"
        if self._radio.is_away:
            lines[1] = "waiting for the radio"
        if (stats := reception.stats())["model_swaps"]:
            lines[0] += f", model {stats['model_version']} ({stats['learned']:,} by the network)"
        for first in range(0, len(reception.channels), _CHANNELS_A_ROW):
            channels = reception.channels[first : first + _CHANNELS_A_ROW]
            lines.append("channel" + "".join(f"{channel:>7}" for channel in channels))
            for phy in PHYS:
                if len(reception.channels) <= _CHANNELS_A_ROW or any(packets[n, phy] for n in channels):
                    lines.append(f"{phy:<7}" + "".join(f" {packets[n, phy] or '.':>6}" for n in channels))
        return lines

    def note_warnings(self) -> None:
        for note in self._radio.news():
            self._terminal.note(note)

    def _note_shedding(self) -> None:
        shed = self._reception.shedding() if self._reception.stats()["shed_samples"] else ""
        if shed != self._shed and time.monotonic() > self._shed_noted_at + _SHEDDING_NOTE_SECONDS:
            self._shed, self._shed_noted_at = shed, time.monotonic()
            state = f"To keep up, shedding {shed}" if shed else "Recovered: nothing is shed any more"
            self._terminal.note(f"{state}, at {self._reception.seconds:.1f} s.")

    def tick(self) -> None:
        self._outputs.tick()
        duration, start = self._reception.settings.duration, self._radio.unix_time
        if duration and self._radio.is_away and time.time() > (start or self._started) + duration:
            self._stop.set()
        self._reception.set_behind(self._radio.backlog > _BEHIND)
        self.note_warnings()
        self._note_shedding()
        count = self._radio.clock.overflows
        if count > self._overflows_noted and time.monotonic() > self._noted_at + _OVERFLOW_NOTE_SECONDS:
            self._overflows_noted, self._noted_at = count, time.monotonic()
            self._terminal.note(f"Overflow at {self._reception.seconds:.1f} s; reception goes on.")
        self._terminal.tick(
            self._lines if self._terminal.in_place else lambda: [", ".join(self._lines()[:2])]
        )


def _tuning_notes(request: RadioRequest, radio: Radio, reception: Reception) -> list[str]:
    notes = [f"{radio.name}: {band(reception)}", *radio.notes]
    if reception.samp_rate != request.samp_rate:
        notes.append(
            f"The radio runs at {reception.samp_rate / 1e6:.7g} Msps, not {request.samp_rate / 1e6:.7g}."
        )
    reach = (radio.bandwidth or math.inf) / 2
    if outside := [str(n) for n in reception.channels if abs(ble.channel_hz(n) - request.freq) > reach]:
        notes.append(
            f"The radio's filter is {2 * reach / 1e6:g} MHz wide, which weakens these channels: "
            f"{', '.join(outside)}. A wider --bandwidth may let signals from beyond the band fold in."
        )
    for channel in reception.channels:
        if abs(ble.channel_hz(channel) - request.freq) < 0.5e6 and reception.samp_rate >= 4e6:
            beside = hertz(ble.channel_hz(channel) + 1e6)
            notes.append(
                f"The radio's DC spike falls on channel {channel}: --freq {beside} would keep it off."
            )
    return notes


def _overflow_advice(radio: Radio, reception: Reception) -> str:
    clock = radio.clock
    if 2 * clock.unreported_samples > clock.lost_samples:
        share = reception.monitor.samples / (reception.monitor.samples + clock.lost_samples)
        return (
            f": the radio delivered {share:.0%} of its samples and reported no loss; lower --samp-rate, or "
            "give it a faster connection"
        )
    return ": lower --samp-rate, name fewer PHYs or close other programs" if clock.overflows else ""


def _recording(path: str, radio: Radio, reception: Reception, outputs: Outputs) -> RecordingSeries:
    make_writer = partial(
        SigmfWriter,
        sample_format=radio.format,
        samp_rate=reception.samp_rate,
        freq=radio.freq or 0.0,
        about=radio.name,
        antennas=radio.antennas,
    )
    keep_earlier = outputs.append or bool(outputs.rotation)
    series = RecordingSeries(path, make_writer, keep_earlier=keep_earlier, rotation=outputs.rotation)
    for name in series.set_aside[:1]:
        outputs.terminal.note(f"The earlier recording is now {name}.")
    return series


def receive_live(
    request: RadioRequest,
    settings: Settings,
    outputs: Outputs,
    record: str | None,
    *,
    reconnect: bool = False,
) -> int:
    terminal = outputs.terminal
    with closing(Radio(request, settings.sample_format, reconnect=reconnect, note=terminal.note)) as radio:
        reception = Reception(radio, settings, live=True)
        outputs.open()
        with outputs.until_signalled() as stop:
            for note in _tuning_notes(request, radio, reception):
                terminal.note(note)
            recorder = _recording(record, radio, reception, outputs) if record else None
            status = _Status(radio, reception, outputs, stop)
            try:
                status.note_warnings()
                reception.run(outputs.write, stop, status.tick, recorder)
                status.note_warnings()
                radio.close()
            finally:
                try:
                    if recorder:
                        recorder.close()
                except OSError as error:
                    reception.error = reception.error or error
    terminal.clear_status()
    if terminal.shows_notes and not isinstance(reception.error, BrokenPipeError):
        for line in summarise(reception, thorough=False):
            terminal.note(line)
        if radio.has_auto_gain:
            terminal.note(f"The gain ended at {radio.gains} dB.")
        terminal.note(f"{status.overflows()}{_overflow_advice(radio, reception)}.")
    if reception.error:
        raise reception.error
    return 0
