"""Blocks and FEC definitions for polar codes. Each takes a polar.Code, so that they cannot disagree."""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import pdu
from .._polar_blocks import blind_equalizer as _blind_equalizer
from .._polar_blocks import make_decoder, make_encoder, polar_code
from ..polar.arguments import soft_frames, whole
from ..polar.code import Code, Model


def _checked(code: Code) -> Code:
    if not isinstance(code, Code):
        raise ValueError(f"the code must be a polar.Code, not {code!r:.40}")
    return code


def _plain(code: Code) -> Any:
    return polar_code(**_checked(code)._description())


class polar_encoder:
    """An encoder for gr-fec's deployments: unpacked message bits to unpacked code bits."""

    @staticmethod
    def make(code: Code) -> Any:
        return make_encoder(_plain(code))


class polar_bp_decoder:
    """A decoder for gr-fec's deployments: ln P(1)/P(0) to unpacked message bits. NaN is an erasure."""

    @staticmethod
    def make(
        code: Code, *, iterations: int = 5, model: Model = None, early_stop: bool = False, frames: int = 1
    ) -> Any:
        """It decodes `frames` at a time, and 16 fill the widest vectors. Packets hold a multiple of that."""
        plain, weights = _plain(code), code._weights(model).ravel()
        return make_decoder(
            plain, whole(iterations, "iterations"), weights, early_stop, whole(frames, "frames")
        )


class blind_equalizer(_blind_equalizer):
    """polar.equalize() as a block: samples in, and soft bits out that start at a frame.

    For each window, `status` gives the taps, with frame, locked, reset, decoded, snr_db, loss and delay.
    """

    def __init__(
        self,
        code: Code,
        *,
        is_complex: bool = False,
        frames: int = 100,
        taps: int = 5,
        max_delay: int | None = None,
        loss: str | None = None,
        cancel_passes: int = 2,
        iterations: int = 5,
        model: Model = None,
    ) -> None:
        super().__init__(
            _plain(code),
            is_complex,
            whole(frames, "frames"),
            whole(taps, "taps"),
            -1 if max_delay is None else whole(max_delay, "max_delay"),
            loss or "",
            whole(cancel_passes, "cancel_passes"),
            whole(iterations, "iterations"),
            code._weights(model).ravel(),
        )


class polar_pdu_decoder(gr.basic_block):
    """Decodes PDUs of soft bits, each a whole number of frames, to PDUs of message bits.

    A PDU leaves by `ok` if all of its frames pass the CRC, and otherwise by `fail`. Its metadata gains
    crc_ok, frame_ok (a byte for each frame) and iterations (the most that a frame took). With `soft_output`
    the payload is the message's ln P(1)/P(0) instead of its bits.
    `model` takes new weights, as a sidecar's PDU or a file's name. Bad ones are logged and dropped.
    """

    def __init__(
        self,
        code: Code,
        *,
        iterations: int = 5,
        model: Model = None,
        early_stop: bool = False,
        soft_output: bool = False,
    ) -> None:
        super().__init__(name="polar_pdu_decoder", in_sig=None, out_sig=None)
        self._code, self._early_stop, self._soft_output = _checked(code), early_stop, bool(soft_output)
        self._configure(iterations, model)
        pdu.handle(self, "in", self._decode)
        pdu.handle(self, "model", self._on_model)
        for port in ("ok", "fail"):
            self.message_port_register_out(pmt.intern(port))

    def set_iterations(self, iterations: int) -> None:
        self._configure(iterations, self._model)

    def set_model(self, model: Model) -> None:
        self._configure(self._iterations, model)

    def _configure(self, iterations: int, model: Model) -> None:
        self._decoder = self._code._decoder(iterations, model, self._early_stop)
        self._iterations, self._model = iterations, model

    def _on_model(self, message: pdu.Pmt) -> None:
        body = pmt.cdr(message) if pmt.is_pair(message) else message
        named = pmt.is_symbol(body)
        self.set_model(pmt.symbol_to_string(body) if named else pdu.payload(message, np.uint8).tobytes())

    def _decode(self, message: pdu.Pmt) -> None:
        values, length = pdu.payload(message, np.float32), self._code.length
        if not len(values) or len(values) % length:
            raise ValueError(f"the PDU holds {len(values)} soft bits, which is not whole frames of {length}")
        frames = soft_frames(values.reshape(-1, length), length)
        bits, frame_ok, iterations, soft, _ = self._decoder.decode(frames, self._soft_output)
        passed = bool(frame_ok.all())
        meta = pdu.extended(
            pdu.metadata(message), crc_ok=passed, frame_ok=frame_ok, iterations=iterations.max()
        )
        pdu.publish(
            self, "ok" if passed else "fail", pdu.make(meta, (soft if self._soft_output else bits).ravel())
        )
