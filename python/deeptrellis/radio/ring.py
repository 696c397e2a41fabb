# SPDX-License-Identifier: GPL-3.0-or-later
"""The shared memory through which the radio's process hands over samples."""

import mmap
import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from typing import IO, NamedTuple

import numpy as np

_HEADER_BYTES = 64
_SECONDS, _MAX_SAMPLES = 0.6, 1 << 24
_MEMORY_FOLDER = "/dev/shm"
# What a sample is stored as. A cs8 sample is moved as one unit.
ITEMS: dict[str, np.dtype] = {"cf32": np.dtype(np.complex64), "cs8": np.dtype(np.uint16)}


class Delivery(NamedTuple):
    """Announces the next count samples in the ring. They never wrap around its end."""

    count: int  # type: ignore[assignment]
    radio_index: int  # Of the first, among all that the driver has given. It jumps where we dropped some.
    lateness: float  # The monotonic clock less the time that the driver's samples so far add up to.
    device_time: float | None  # Of the first, if the driver has just stated it.
    driver_overflows: int  # Reported just before it.
    ring_overflows: int
    loss_limits: Sequence[int] | None = None  # The fewest and most samples that driver_overflows took.


def shared_file() -> IO[bytes]:
    """A file with no name, in memory where the system has a way."""
    if hasattr(os, "memfd_create"):
        return open(os.memfd_create("deeptrellis-radio"), "r+b")
    # A container's may be too small, and a mapping that outgrows it kills the process.
    has_room = (
        os.access(_MEMORY_FOLDER, os.W_OK) and shutil.disk_usage(_MEMORY_FOLDER).free > 32 * _MAX_SAMPLES
    )
    return tempfile.TemporaryFile(dir=_MEMORY_FOLDER if has_room else None)


class Ring:
    """Rows of a sample for each antenna. Positions count them from the start, modulo the size."""

    def __init__(self, descriptor: int, samp_rate: float, sample_format: str, antennas: int) -> None:
        self.size = min(round(_SECONDS * samp_rate), _MAX_SAMPLES)
        item = ITEMS[sample_format]
        if not os.fstat(descriptor).st_size:
            os.ftruncate(descriptor, _HEADER_BYTES + self.size * antennas * item.itemsize)
        memory = mmap.mmap(descriptor, 0)
        self._released = np.frombuffer(memory, np.int64, 1)
        self._samples = np.frombuffer(memory, item, offset=_HEADER_BYTES).reshape(-1, antennas)

    @property
    def released(self) -> int:
        return int(self._released[0])

    def release(self, position: int) -> None:
        self._released[0] = position

    def span(self, position: int, count: int) -> np.ndarray:
        """Up to count rows: fewer at the end of the ring."""
        return self._samples[position % self.size :][:count]


class RingWriter:
    """Announces samples, with what became known since the last that found room. watch sees them all."""

    def __init__(
        self, ring: Ring, announce: Callable[[Delivery], None], watch: Callable[[Sequence[np.ndarray]], None]
    ) -> None:
        self.most_samples = ring.size // 8
        self._ring, self._announce, self._watch = ring, announce, watch
        self._position = self._driver_overflows = self._ring_overflows = 0
        self._loss_limits: Sequence[int] | None = None

    def overflowed(self, count: int, loss_limits: Sequence[int] | None = None) -> None:
        self._loss_limits = None if self._driver_overflows else loss_limits
        self._driver_overflows += count

    def dropped(self) -> None:
        """Samples were left out on their way here."""
        self._ring_overflows = 1

    def write(
        self, antennas: Sequence[np.ndarray], index: int, lateness: float, device_time: float | None = None
    ) -> bool:
        """Returns whether there was room."""
        self._watch(antennas)
        count, done = len(antennas[0]), 0
        # Once full, wait for real room: one long gap costs fewer packets than many short ones.
        room = self._ring.size - (self._position - self._ring.released)
        if room < max(count, self._ring.size // 2 if self._ring_overflows else 0):
            self._ring_overflows = 1
            return False
        while done < count:
            span = self._ring.span(self._position, count - done)
            for antenna, samples in enumerate(antennas):
                span[:, antenna] = samples[done : done + len(span)]
            overflows = self._driver_overflows, self._ring_overflows, self._loss_limits
            self._announce(Delivery(len(span), index + done, lateness, device_time, *overflows))
            self._position, done = self._position + len(span), done + len(span)
            device_time, self._driver_overflows, self._ring_overflows, self._loss_limits = None, 0, 0, None
        return True
