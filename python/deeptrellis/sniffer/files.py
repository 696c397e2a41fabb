# SPDX-License-Identifier: GPL-3.0-or-later
"""Receives recordings, one after another here or side by side on a Dask cluster."""

import os
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from ..ble import channels_in_band
from ..ble.protocol.parser import Packet
from ..io.recording import Recording, files_of, open_recording
from .outputs import Outputs
from .reception import Reception
from .settings import Settings
from .signals import INTERRUPTED
from .summary import band, counted, summarise

_BAD_INPUT = (ValueError, FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)


class _Result(NamedTuple):
    heading: list[str]
    packets: list[Packet]
    summary: list[str]
    error: Exception | None


def assume_centre(recording: Recording, freq: float, channel: int | None) -> None:
    """A name is no header: it counts only where it leaves something to receive."""
    try:
        channels_in_band(recording.samp_rate or 0.0, channel=channel, freq=freq)
    except ValueError:
        recording.notes.append(
            f"The centre in the file's name, {freq / 1e6:.7g} MHz, is too far off to be used."
        )
        return
    recording.freq = freq
    recording.notes.append(f"Assuming a centre of {freq / 1e6:.7g} MHz, from the file's name.")


@contextmanager
def _prepared(path: str, settings: Settings) -> Iterator[tuple[Recording, Reception]]:
    given: dict[str, Any] = {
        "samp_rate": settings.samp_rate,
        "freq": settings.freq,
        "antennas": settings.antennas,
    }
    with closing(open_recording(path, sample_format=settings.sample_format, **given)) as recording:
        if recording.freq is None and recording.named_freq:
            assume_centre(recording, recording.named_freq, settings.channel)
        yield recording, Reception(recording, settings)


def _heading(recording: Recording, reception: Reception) -> list[str]:
    return [f"{recording.name}: {recording.format.name}, {band(reception)}", *recording.notes]


def _progress(recording: Recording, reception: Reception, started: float) -> list[str]:
    elapsed = time.monotonic() - started
    parts = [
        f"{reception.seconds:.1f} s read",
        counted(reception.packets.copy().total(), "packet"),
        f"{reception.seconds / elapsed:.1f}x real time",
    ]
    if recording.data_bytes and reception.monitor.samples:
        done = (
            reception.monitor.samples
            * recording.format.sample_bytes
            * recording.streams
            / recording.data_bytes
        )
        done = max(done, reception.seconds / (reception.settings.duration or float("inf")))
        parts = [f"{done:.0%}", *parts, f"{elapsed * (1 - done) / done:.0f} s left"]
    return [", ".join(parts)]


def _receive_here(path: str, settings: Settings, outputs: Outputs, label: Packet) -> Exception | None:
    """Returns what was wrong with the recording. Raises what must end the whole run."""
    terminal, unwritten = outputs.terminal, []

    def emit(packet: Packet) -> None:
        try:
            outputs.write(packet | label)
        except OSError as error:
            unwritten.append(error)
            raise

    with _prepared(path, settings) as (recording, reception):
        outputs.open()
        for line in _heading(recording, reception):
            terminal.note(line)
        started = time.monotonic()

        def tick() -> None:
            outputs.tick()
            terminal.tick(lambda: _progress(recording, reception, started))

        with outputs.until_signalled() as stop:
            reception.run(emit, stop, tick)
        if isinstance(reception.error, BrokenPipeError):
            raise reception.error
        terminal.clear_status()
        for line in summarise(reception, thorough=not stop.is_set()) if terminal.shows_notes else ():
            terminal.note(line)
        if unwritten:
            raise unwritten[0]
        if stop.is_set() and not reception.error:
            raise KeyboardInterrupt
        return reception.error


def _receive_on_worker(path: str, settings: Settings, wants_summary: bool) -> _Result:
    packets: list[Packet] = []
    try:
        with _prepared(path, settings) as (recording, reception):
            reception.run(packets.append, threading.Event())
            summary = list(summarise(reception, thorough=True)) if wants_summary else []
            return _Result(_heading(recording, reception), packets, summary, reception.error)
    except (ValueError, OSError, RuntimeError) as error:
        return _Result([], packets, [], error)


def _on_cluster(
    paths: Sequence[str], settings: Settings, outputs: Outputs, scheduler: str
) -> Iterator[Exception | None]:
    from ..workers import open_workers

    with open_workers(scheduler=scheduler) as (executor, slots):
        submitted = (
            executor.submit(_receive_on_worker, os.path.abspath(path), settings, outputs.terminal.shows_notes)
            for path in paths
        )
        # Results are written in the order given, so only a few may run ahead.
        running = deque(future for _, future in zip(range(4 * slots), submitted, strict=False))
        for path in paths:
            try:
                result = running.popleft().result()
            except Exception as error:  # Such as a worker that died on this file.
                result = _Result([], [], [], RuntimeError(f"{type(error).__name__}: {error}"))
            running.extend(filter(None, [next(submitted, None)]))
            if result.heading:
                outputs.open()
                outputs.tick()
            for line in result.heading:
                outputs.terminal.note(line)
            for packet in result.packets:
                outputs.write(packet | {"file": path})
            for line in result.summary:
                outputs.terminal.note(line)
            yield result.error


def _in_turn(paths: Sequence[str], settings: Settings, outputs: Outputs) -> Iterator[Exception | None]:
    for path in paths:
        try:
            yield _receive_here(path, settings, outputs, {"file": path})
        except ValueError as error:
            yield error
        except OSError as error:
            if error.filename not in files_of(path):  # An output has failed.
                raise
            yield error


def receive_files(paths: Sequence[str], settings: Settings, outputs: Outputs, scheduler: str | None) -> int:
    """Returns the exit status. Of several recordings, a bad one is reported and the rest go on."""
    try:
        if len(paths) == 1 and scheduler is None:
            if error := _receive_here(paths[0], settings, outputs, {}):
                raise error
            return 0
        errors = (
            _in_turn(paths, settings, outputs)
            if scheduler is None
            else _on_cluster(paths, settings, outputs, scheduler)
        )
        statuses = []
        for path, error in zip(paths, errors, strict=True):
            if error:
                cause = getattr(error, "strerror", None) or str(error).removeprefix(f"{path}: ")
                outputs.terminal.note(f"deeptrellis ble-rx: {path}: {' '.join(cause.split())}", is_error=True)
                statuses.append(2 if isinstance(error, _BAD_INPUT) else 1)
    except KeyboardInterrupt:
        return INTERRUPTED
    if len(paths) > 1:
        outputs.terminal.note(f"Read {len(paths) - len(statuses)} of {len(paths)} recordings.")
    return min(statuses, default=0)
