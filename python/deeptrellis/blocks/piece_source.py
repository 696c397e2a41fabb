# SPDX-License-Identifier: GPL-3.0-or-later
"""Turns stored samples into a stream, tagging the time after each gap."""

from collections.abc import Callable, Iterator

import numpy as np
import pmt
from gnuradio import gr

from ..io.recording import MOST_PIECE_BYTES, PIECE_SAMPLES
from ..io.samples import Piece, SampleFormat
from .buffers import keep_large_buffer

_WORK_DONE = -1


class piece_source(gr.sync_block):
    """An error in the pieces ends the stream in good order, and is passed to on_error.

    Each antenna has an output. With as_stored, each item is a sample's own bytes. An empty piece lets the
    scheduler stop a source that is waiting.
    """

    def __init__(
        self,
        pieces: Iterator[Piece],
        sample_format: SampleFormat,
        on_error: Callable[[Exception], None],
        *,
        swap_iq: bool = False,
        as_stored: bool = False,
        antennas: int = 1,
        name: str = "recording_source",
    ) -> None:
        item = np.dtype(f"u{sample_format.sample_bytes}" if as_stored else np.complex64)
        gr.sync_block.__init__(self, name, None, [item.type] * antennas)
        self._pieces, self._format, self._on_error, self._swap_iq = pieces, sample_format, on_error, swap_iq
        self._rest, self._as_stored, self._antennas = memoryview(b""), as_stored, antennas
        # Each call from the scheduler costs as much as converting tens of thousands of samples.
        for port in range(antennas):
            self.set_min_output_buffer(
                port, max(3 * PIECE_SAMPLES, 2 * MOST_PIECE_BYTES // item.itemsize + 1)
            )

    def start(self) -> bool:
        keep_large_buffer(self, self._antennas)
        return True

    def _tag_time(self, time: float) -> None:
        seconds, fraction = divmod(time, 1.0)
        value = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(fraction))
        for port in range(self._antennas):
            self.add_item_tag(port, self.nitems_written(0), pmt.intern("rx_time"), value)

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not self._rest:
            try:
                piece = next(self._pieces, None)
            except Exception as error:
                self._on_error(error)
                piece = None
            if piece is None:
                return _WORK_DONE
            if not piece.data:
                return 0
            if piece.time is not None or not self.nitems_written(0):
                self._tag_time(piece.time or 0.0)
            self._rest = memoryview(piece.data)
        width = self._format.sample_bytes * self._antennas
        count = min(*map(len, output_items), len(self._rest) // width)
        data, self._rest = self._rest[: count * width], self._rest[count * width :]
        if self._as_stored or self._antennas > 1:
            items = (
                np.frombuffer(data, output_items[0].dtype) if self._as_stored else self._format.decode(data)
            )
            for antenna, output in enumerate(output_items):
                output[:count] = items[antenna :: self._antennas]
        else:
            self._format.decode(data, output_items[0])
        for output in output_items if self._swap_iq else ():
            np.conjugate(output[:count], out=output[:count])
            output[:count] *= 1j
        return count
