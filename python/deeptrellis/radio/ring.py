# SPDX-License-Identifier: GPL-3.0-or-later
"""The shared memory through which the radio's process hands over samples."""

import mmap
from typing import NamedTuple

import numpy as np

_HEADER_BYTES = 64
_SECONDS, _MAX_SAMPLES = 0.6, 1 << 24


class Delivery(NamedTuple):
    """Announces the next count samples in the ring. They never wrap around its end."""

    count: int  # type: ignore[assignment]
    radio_index: int  # Of the first, among all that the driver has given. It jumps where we dropped some.
    lateness: float  # The monotonic clock less the time that the driver's samples so far add up to.
    device_time: float | None  # Of the first, if the driver has just stated it.
    driver_overflows: int  # Reported just before it, with no word of how much was lost.
    ring_overflows: int


def ring_bytes(samp_rate: float) -> int:
    return _HEADER_BYTES + 8 * min(round(_SECONDS * samp_rate), _MAX_SAMPLES)


class Ring:
    """Positions count samples from the start, and are taken modulo the size."""

    def __init__(self, descriptor: int) -> None:
        memory = mmap.mmap(descriptor, 0)
        self._released = np.frombuffer(memory, np.int64, 1)
        self._samples = np.frombuffer(memory, np.complex64, offset=_HEADER_BYTES)
        self.size = len(self._samples)

    @property
    def released(self) -> int:
        return int(self._released[0])

    def release(self, position: int) -> None:
        self._released[0] = position

    def span(self, position: int, count: int) -> np.ndarray:
        """Up to count samples: fewer at the end of the ring."""
        return self._samples[position % self.size :][:count]
