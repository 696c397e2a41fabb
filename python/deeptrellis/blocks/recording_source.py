import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Self

from gnuradio import gr

from ..io.recording import open_recording
from ..io.samples import Piece, format_named
from .piece_source import piece_source


class recording_source(piece_source):
    """Plays a raw (cf32, cs16, cs8, cu8), SigMF or WAV recording as complex samples.

    Without format, the file's header or extension decides. The first sample, and each after a gap in a SigMF
    recording, is tagged rx_time. samp_rate and freq hold what the file says, or None.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        format: str | None = None,
        swap_iq: bool = False,
        repeat: bool = False,
    ) -> None:
        if not os.fspath(path):
            raise ValueError("the recording source needs a file name")
        self._open = partial(
            open_recording, os.fspath(path), sample_format=format_named(format) if format else None
        )
        # A flowgraph could not be stopped while we waited on a silent pipe.
        if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
            raise ValueError(f"{path} is not a regular file: for a pipe use the stock File Source")
        self._recording = self._open()
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self.samp_rate, self.freq = self._recording.samp_rate, self._recording.freq
        piece_source.__init__(self, self._play(repeat), self._recording.format, self._log, swap_iq=swap_iq)

    @classmethod
    def demo(cls, *, repeat: bool = False) -> Self:
        """A recording made on the spot: Bluetooth LE channel 37 at 4 Msps, with packets of all four PHYs."""
        from ..ble.demo import write_demo

        folder = tempfile.TemporaryDirectory(prefix="deeptrellis-")
        path = os.path.join(folder.name, "demo.sigmf-meta")
        write_demo(path)
        source = cls(path, repeat=repeat)
        source._folder = folder
        return source

    def _log(self, error: Exception) -> None:
        gr.logger(self.alias()).error(str(error))

    def _play(self, repeat: bool) -> Iterator[Piece]:
        start = 0.0
        while True:
            elapsed = 0.0
            with closing(self._recording) as recording:
                for data, time in recording.pieces(threading.Event()):
                    yield Piece(data, None if time is None else start + time)
                    elapsed = (time or elapsed) + len(data) / recording.format.sample_bytes / (
                        self.samp_rate or 1
                    )
            if not (repeat and elapsed):
                return
            self._recording, start = self._open(), start + elapsed
