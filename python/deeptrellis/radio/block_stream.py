# SPDX-License-Identifier: GPL-3.0-or-later
"""Streams from one of GNU Radio's radio blocks into the ring."""

import os
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .ring import RingWriter

_BATCH_SECONDS = 0.003
_DRIVER_BUFFER_SAMPLES = 1 << 20
_RX_TIME = pmt.intern("rx_time")


class _RingSink(gr.sync_block):
    def __init__(self, source: Any, samp_rate: float, antennas: int, writer: RingWriter) -> None:
        gr.sync_block.__init__(self, "ring_sink", [np.complex64] * antennas, None)
        self._source, self._samp_rate, self._writer = source, samp_rate, writer
        self._log_position = os.fstat(2).st_size
        self._doubtful_until = 0
        self._first_second: int | None = None
        self._time_tag: tuple[int, float] | None = None

    def _check_for_overflow(self) -> None:
        """For a radio with no clock, all that gr-soapy does about an overflow is print "sO"."""
        text = os.pread(2, 1 << 16, self._log_position).removesuffix(b"s")
        self._log_position += len(text)
        if self._first_second is None and (count := text.count(b"sO")):
            self._writer.overflowed(count)
            # The gap is somewhere in what has come since we last looked, so none of that can be dated.
            self._doubtful_until = self._source.nitems_written(0)

    def _until_next_time_tag(self, index: int, count: int) -> int:
        for tag in sorted(
            self.get_tags_in_range(0, index, index + count, _RX_TIME), key=lambda tag: tag.offset
        ):
            if tag.offset > index:
                return int(tag.offset - index)
            seconds, fraction = pmt.to_python(tag.value)
            if self._first_second is None:
                self._first_second = seconds
            self._time_tag = index, seconds - self._first_second + fraction
        return count

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        rate, index = self._samp_rate, self.nitems_read(0)
        given = self._source.nitems_written(0)
        lateness = time.monotonic() - given / rate
        self._check_for_overflow()
        count = self._until_next_time_tag(index, min(*map(len, input_items), self._writer.most_samples))
        if index < self._doubtful_until:
            return min(count, self._doubtful_until - index)
        device_time = self._time_tag[1] + (index - self._time_tag[0]) / rate if self._time_tag else None
        if self._writer.write([samples[:count] for samples in input_items], index, lateness, device_time):
            self._time_tag = None
        if index + count >= given and count < _BATCH_SECONDS * rate:
            time.sleep(_BATCH_SECONDS)  # A USRP gives ten thousand small packets a second.
        return count


class BlockStream:
    def __init__(self, source: Any, samp_rate: float, antennas: int) -> None:
        self._source, self._samp_rate, self._antennas = source, samp_rate, antennas
        self._graph = gr.top_block()

    def start(self, writer: RingWriter) -> None:
        self._sink = _RingSink(self._source, self._samp_rate, self._antennas, writer)
        for port in range(self._antennas):
            self._source.set_min_output_buffer(port, _DRIVER_BUFFER_SAMPLES)
            self._graph.connect((self._source, port), (self._sink, port))
        self._graph.start()

    def stop(self) -> None:
        self._graph.stop()
        self._graph.wait()
