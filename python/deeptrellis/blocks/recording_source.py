# SPDX-License-Identifier: GPL-3.0-or-later
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import closing
from functools import partial

from gnuradio import gr

from ..io.recording import open_recording
from ..io.samples import Piece, format_named
from .piece_source import piece_source


class recording_source(piece_source):
    """File source for IQ recordings: raw, SigMF, WAV, SDRangel's, PortaPack's and the File Meta Sink's.

    The output is complex, with integers scaled to span -1 to 1. The first sample, and each that follows a gap
    in the recording, is tagged `rx_time`.

    Args:
        path: The recording; of a SigMF pair, either file.
        format: "cf32", "cf64", "cs32", "cs16", "cu16", "cs8", "cu8" or "sc16q11". By default the file's
            header or extension decides.
        swap_iq: The recording has Q before I.
        repeat: Start again at the end.
        antennas: 1 or 2 outputs. Two come from SigMF with several channels or a SigMF collection, or from a
            raw file that holds a sample of each in turn.

    Attributes:
        samp_rate: The sample rate in Hz that the file or its name gives, or None.
        freq: The centre in Hz that the file or its name gives, or None.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        format: str | None = None,
        swap_iq: bool = False,
        repeat: bool = False,
        antennas: int = 1,
    ) -> None:
        if antennas not in (1, 2):
            raise ValueError(f"antennas must be 1 or 2, not {antennas!r}")
        if not os.fspath(path):
            raise ValueError("the recording source needs a file name")
        self._open = partial(
            open_recording,
            os.fspath(path),
            sample_format=format_named(format) if format else None,
            antennas=antennas,
        )
        # A flowgraph could not be stopped while we waited on a silent pipe.
        if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
            raise ValueError(f"{path} is not a regular file: for a pipe use the stock File Source")
        self._recording = self._open()
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self.samp_rate, self.freq = (
            self._recording.samp_rate,
            self._recording.freq or self._recording.named_freq,
        )
        piece_source.__init__(
            self, self._play(repeat), self._recording.format, self._log, swap_iq=swap_iq, antennas=antennas
        )

    @classmethod
    def demo(cls, *, repeat: bool = False) -> "recording_source":
        """A recording made on the spot: Bluetooth LE channel 37 at 4 Msps, with packets of all four PHYs.

        Args:
            repeat: Start again at the end.
        """
        from ..ble.scene.demo import write_demo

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
                    count = len(data) / recording.format.sample_bytes / recording.antennas
                    elapsed = (time or elapsed) + count / (self.samp_rate or 1)
            if not (repeat and elapsed):
                return
            self._recording, start = self._open(), start + elapsed
