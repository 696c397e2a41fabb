# SPDX-License-Identifier: GPL-3.0-or-later
"""The process that runs a radio's driver.

Drivers write to the terminal, and may hang or abort when their radio is unplugged. Here none of that can harm
the receiver or its outputs, and a busy receiver cannot hold up the driver.

Arguments: the request as JSON, the ring's descriptor, and a pipe's for our reports (one JSON value a line).
Standard output and error are one regular file. A byte on standard input starts the stream; its end stops it.
"""

import json
import os
import resource
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .request import RadioRequest
from .ring import Delivery, Ring
from .setup import OpenRadio, one_line
from .soapy import open_soapy
from .usrp import open_usrp

_BATCH_SECONDS = 0.003
_DRIVER_BUFFER_SAMPLES = 1 << 20
_CLOSING_SECONDS = 3
_RX_TIME = pmt.intern("rx_time")


class _RingWriter(gr.sync_block):
    def __init__(self, radio: OpenRadio, ring: Ring, report: Callable[[Any], None]) -> None:
        gr.sync_block.__init__(self, "ring_writer", [np.complex64], None)
        self._radio, self._ring, self._report = radio, ring, report
        self._position = 0
        self._log_position = os.fstat(2).st_size
        self._doubtful_until = 0
        self._first_second: int | None = None
        self._time_tag: tuple[int, float] | None = None
        self._driver_overflows = self._ring_overflows = 0

    def _check_for_overflow(self) -> None:
        """gr-soapy 3.10 tags nothing: all that it does about an overflow is print "sO"."""
        text = os.pread(2, 1 << 16, self._log_position).removesuffix(b"s")
        self._log_position += len(text)
        if self._first_second is None and (count := text.count(b"sO")):
            self._driver_overflows += count
            # The gap is somewhere in what has come since we last looked, so none of that can be dated.
            self._doubtful_until = self._radio.block.nitems_written(0)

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

    def _deliver(self, samples: np.ndarray, index: int, lateness: float) -> int:
        # Once full, wait for real room: one long gap costs fewer packets than many short ones.
        room = self._ring.size - (self._position - self._ring.released)
        if room < max(len(samples), self._ring.size // 2 if self._ring_overflows else 0):
            self._ring_overflows = 1
            return len(samples)
        span = self._ring.span(self._position, len(samples))
        span[:] = samples[: len(span)]
        self._position += len(span)
        device_time = None
        if self._time_tag:
            device_time = self._time_tag[1] + (index - self._time_tag[0]) / self._radio.samp_rate
        self._report(
            Delivery(len(span), index, lateness, device_time, self._driver_overflows, self._ring_overflows)
        )
        self._time_tag, self._driver_overflows, self._ring_overflows = None, 0, 0
        return len(span)

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        rate, index = self._radio.samp_rate, self.nitems_read(0)
        given = self._radio.block.nitems_written(0)
        lateness = time.monotonic() - given / rate
        self._check_for_overflow()
        count = self._until_next_time_tag(index, min(len(input_items[0]), self._ring.size // 8))
        if index < self._doubtful_until:
            return min(count, self._doubtful_until - index)
        count = self._deliver(input_items[0][:count], index, lateness)
        if index + count >= given and count < _BATCH_SECONDS * rate:
            time.sleep(_BATCH_SECONDS)  # A USRP gives ten thousand small packets a second.
        return count


def _open_radio(request: RadioRequest) -> OpenRadio:
    try:
        return open_usrp(request) if request.kind == "usrp" else open_soapy(request)
    except (RuntimeError, LookupError) as error:
        raise ValueError(
            f"the radio refused a setting ({one_line(error)}): check the flags and --args"
        ) from None


def main(request: str, ring_descriptor: str, report_descriptor: str) -> None:
    def report(value: Any) -> None:
        with suppress(BrokenPipeError):
            os.write(int(report_descriptor), json.dumps(value).encode() + b"\n")

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # UHD aborts whenever its radio has been unplugged.
    try:
        radio = _open_radio(RadioRequest(**json.loads(request)))
    except ValueError as error:
        report({"error": str(error)})
        return
    report(
        {
            "samp_rate": radio.samp_rate,
            "freq": radio.freq,
            "about": radio.about,
            "bandwidth": radio.bandwidth,
            "notes": radio.notes,
        }
    )
    if not os.read(0, 1):
        return
    graph, writer = gr.top_block(), _RingWriter(radio, Ring(int(ring_descriptor)), report)
    radio.block.set_min_output_buffer(0, _DRIVER_BUFFER_SAMPLES)
    graph.connect(radio.block, writer)
    graph.start()
    os.read(0, 1)
    signal.alarm(_CLOSING_SECONDS)
    graph.stop()
    graph.wait()


if __name__ == "__main__":
    main(*sys.argv[1:])
