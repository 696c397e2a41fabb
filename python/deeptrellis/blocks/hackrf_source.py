# SPDX-License-Identifier: GPL-3.0-or-later
import weakref
from collections.abc import Iterator

from gnuradio import gr

from ..io.samples import Piece
from ..radio.request import RadioRequest
from ..radio.source import Radio
from .piece_source import piece_source


class hackrf_source(piece_source):
    """Receives from a HackRF through libhackrf, in a process of its own.

    The output is complex and spans -1 to 1. The first sample, and each that follows a loss, is tagged
    `rx_time`, in seconds from the first. The radio is opened here, and freed while the flowgraph is stopped.

    Args:
        samp_rate: From 1e6 to 20e6.
        freq: The centre in Hz.
        lna: 0 to 40 dB, in steps of 8.
        vga: 0 to 62 dB, in steps of 2.
        amp: Turns on the 14 dB amplifier, which a signal above -5 dBm can damage.
        auto_gain: Moves the LNA and the VGA on, to keep the noise a few steps high and avoid clipping.
        bandwidth: Of the filter, in Hz. By default three quarters of the rate, which keeps aliases out.
        ppm: How fast the radio's crystal runs.
        args: Such as "serial=1234" or "bias_tx=true".
        reconnect: Waits for a radio that has stalled or been unplugged, instead of ending the stream.
    """

    def __init__(
        self,
        samp_rate: float,
        freq: float,
        *,
        lna: float = 32,
        vga: float = 24,
        amp: bool = False,
        auto_gain: bool = False,
        bandwidth: float | None = None,
        ppm: float = 0.0,
        args: str = "",
        reconnect: bool = False,
    ) -> None:
        self._gains, self._auto_gain = (
            {"LNA": float(lna), "VGA": float(vga), "AMP": 14.0 * amp},
            bool(auto_gain),
        )
        request = RadioRequest(
            "hackrf",
            float(samp_rate),
            float(freq),
            args,
            self._gains,
            ppm=float(ppm),
            auto_gain=self._auto_gain,
            bandwidth=float(bandwidth) if bandwidth else None,
        )
        self._radio, self._overflows = Radio(request, reconnect=reconnect), 0
        weakref.finalize(self, self._radio.close)
        piece_source.__init__(self, iter(()), self._radio.format, self._log_error, name="hackrf_source")
        self._warn(self._radio.notes)

    def _log_error(self, error: Exception) -> None:
        gr.logger(self.alias()).error(str(error))

    def _warn(self, notes: list[str]) -> None:
        for note in notes:
            gr.logger(self.alias()).warn(note)

    def _receive(self) -> Iterator[Piece]:
        for piece in self._radio.pieces_or_waits():
            self._warn(self._radio.news())
            if (count := self.overflows()) >= 2 * self._overflows and count:  # Ever more seldom.
                self._overflows = count
                self._warn([f"Overflow {count}, at {self._radio.clock.seconds:.1f} s; reception goes on."])
            yield piece or Piece(b"")

    def start(self) -> bool:
        self._pieces, self._rest = self._receive(), memoryview(b"")
        return super().start()

    def stop(self) -> bool:
        self._radio.close()
        return True

    def overflows(self) -> int:
        """How many times samples have been lost."""
        return self._radio.clock.overflows

    def set_freq(self, freq: float) -> None:
        self._radio.change(freq=float(freq))

    def _set_gains(self, **gains: float) -> None:
        self._gains = self._gains | gains
        self._radio.change(gains=self._gains, auto_gain=self._auto_gain)

    def set_lna(self, lna: float) -> None:
        self._set_gains(LNA=float(lna))

    def set_vga(self, vga: float) -> None:
        self._set_gains(VGA=float(vga))

    def set_amp(self, amp: bool) -> None:
        self._set_gains(AMP=14.0 * amp)

    def set_auto_gain(self, auto_gain: bool) -> None:
        self._auto_gain = bool(auto_gain)
        self._set_gains()
