# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks and FEC definitions for polar codes. Each takes a polar.Code, so that they cannot disagree."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .. import pdu
from .._polar import ListDecoder
from .._polar_blocks import blind_equalizer as _blind_equalizer
from .._polar_blocks import make_bp_decoder, make_encoder, make_list_decoder, polar_code
from ..polar.arguments import Model, soft_frames, whole
from ..polar.code import ITERATIONS, Code, Decoded
from ..polar.equalizer import require_equalizable
from ..polar.nr import Search


def _checked(code: Code) -> Code:
    if not isinstance(code, Code):
        raise ValueError(f"the code must be a polar.Code or a polar.NrCode, not {code!r:.40}")
    return code


def _frames_of(message: pdu.Pmt, length: int) -> NDArray[np.float32]:
    values = pdu.payload(message, np.float32)
    if not len(values) or len(values) % length:
        raise ValueError(f"the PDU holds {len(values)} soft bits, which is not whole frames of {length}")
    return soft_frames(values.reshape(-1, length), length)


class polar_encoder:
    """A polar encoder for gr-fec's deployments: unpacked message bits to unpacked bits to send."""

    @staticmethod
    def make(code: Code) -> Any:
        """Make the definition.

        Args:
            code: A `polar.Code` or a `polar.NrCode`.
        """
        return make_encoder(_checked(code)._framing)


class polar_list_decoder:
    """A CRC-aided successive-cancellation list decoder for gr-fec's deployments.

    It turns soft bits ln P(1)/P(0), at any scale, into unpacked message bits. NaN is an erasure.
    """

    @staticmethod
    def make(code: Code, *, list_size: int = 8, frames: int = 1) -> Any:
        """Make the definition.

        Args:
            code: A `polar.Code` or a `polar.NrCode`.
            list_size: The most paths to keep, 1 to 128.
            frames: How many to decode at a time, 1 to 256, which spares the deployment's work on each. A
                packet must hold a multiple of that.
        """
        decoder = _checked(code)._chosen_decoder(ITERATIONS, None, False, whole(list_size, "list_size"))
        return make_list_decoder(decoder, whole(frames, "frames"))


class polar_bp_decoder:
    """A min-sum belief-propagation decoder for gr-fec's deployments.

    It turns soft bits ln P(1)/P(0), at any scale, into unpacked message bits. NaN is an erasure.
    """

    @staticmethod
    def make(
        code: Code, *, iterations: int = 5, model: Model = None, early_stop: bool = False, frames: int = 1
    ) -> Any:
        """Make the definition.

        Args:
            code: A `polar.Code` or a `polar.NrCode`.
            iterations: 1 to 1000.
            model: The weights, as for `polar.Code.decode`.
            early_stop: Whether a frame ends once it passes its CRC.
            frames: How many to decode side by side, 1 to 256; 16 fill the widest vectors. A packet must hold
                a multiple of that.
        """
        decoder = _checked(code)._decoder(iterations, model, early_stop)
        return make_bp_decoder(code._framing, decoder, whole(frames, "frames"))


class blind_equalizer(_blind_equalizer):
    """A blind equaliser for polar-coded BPSK: one sample a symbol in, and whole frames of soft bits out.

    For each window, `status` gives the taps, with frame, locked, reset, decoded, snr_db, loss and delay.

    Args:
        code: A `polar.Code`.
        is_complex: Whether the input is complex, not float.
        frames: As for `polar.equalize`. `set_frames` changes it while the flowgraph runs.
        taps: As for `polar.equalize`.
        max_delay: As for `polar.equalize`.
        loss: As for `polar.equalize`.
        cancel_passes: As for `polar.equalize`.
        iterations: As for `polar.equalize`.
        model: As for `polar.equalize`.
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
        require_equalizable(_checked(code))
        super().__init__(
            polar_code(**code._description()),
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
    """A polar decoder from PDUs of soft bits, each a whole number of frames, to PDUs of message bits.

    A PDU leaves by `ok` if all of its frames pass the CRC, and otherwise by `fail`. Its metadata gains crc_ok
    and frame_ok (a byte for each frame), and list_rank or iterations (the most of any frame). The port
    `model` takes new weights for belief propagation, as a sidecar's PDU or a file's name. Bad ones are logged
    and dropped.

    Args:
        code: A `polar.Code` or a `polar.NrCode`.
        iterations: As for `polar.Code.decode`.
        model: As for `polar.Code.decode`.
        early_stop: As for `polar.Code.decode`.
        soft_output: Gives the message's ln P(1)/P(0) instead of its bits. Only belief propagation can.
        list_size: Chooses the list decoder, as for `polar.Code.decode`.
    """

    def __init__(
        self,
        code: Code,
        *,
        iterations: int = ITERATIONS,
        model: Model = None,
        early_stop: bool = False,
        soft_output: bool = False,
        list_size: int | None = None,
    ) -> None:
        super().__init__(name="polar_pdu_decoder", in_sig=None, out_sig=None)
        self._code, self._early_stop, self._soft_output = _checked(code), early_stop, bool(soft_output)
        self._configure(iterations, model, list_size)
        pdu.handle(self, "in", self._decode)
        pdu.handle(self, "model", self._on_model)
        for port in ("ok", "fail"):
            self.message_port_register_out(pmt.intern(port))

    def set_iterations(self, iterations: int) -> None:
        """Change the iterations of belief propagation."""
        self._configure(iterations, self._model, self._list_size)

    def set_model(self, model: Model) -> None:
        """Change the weights of belief propagation."""
        self._configure(self._iterations, model, self._list_size)

    def set_list_size(self, list_size: int) -> None:
        """Change the size of the list."""
        self._configure(self._iterations, self._model, list_size)

    def _configure(self, iterations: int, model: Model, list_size: int | None) -> None:
        decoder = self._code._chosen_decoder(iterations, model, self._early_stop, list_size)
        if self._soft_output and isinstance(decoder, ListDecoder):
            raise ValueError("the list decoder has no soft output: give iterations, for belief propagation")
        self._decoder, self._iterations, self._model, self._list_size = decoder, iterations, model, list_size

    def _on_model(self, message: pdu.Pmt) -> None:
        body = pmt.cdr(message) if pmt.is_pair(message) else message
        named = pmt.is_symbol(body)
        self.set_model(pmt.symbol_to_string(body) if named else pdu.payload(message, np.uint8).tobytes())

    def _decode(self, message: pdu.Pmt) -> None:
        frames = _frames_of(message, self._code.sent_bits)
        result = self._code._run(self._decoder, frames, self._soft_output)
        if isinstance(result, Decoded):
            work = {"iterations": result.iterations.max()}
            output = result.soft if self._soft_output else result.bits
        else:
            work, output = {"list_rank": result.list_rank.max()}, result.bits
        passed = bool(result.crc_ok.all())
        frame_ok = result.crc_ok.view(np.uint8)
        meta = pdu.extended(pdu.metadata(message), crc_ok=passed, frame_ok=frame_ok, **work)
        pdu.publish(self, "ok" if passed else "fail", pdu.make(meta, output.ravel()))


class pdcch_search(gr.basic_block):
    """A search of 5G's downlink control channel for many RNTIs, or for any.

    It takes PDUs of descrambled soft bits, each a whole number of candidates. Each payload that it finds
    leaves by `ok`, and its metadata gains rnti, false_alarm and candidate (its place in the PDU, from 0).
    A PDU with none leaves by `fail`, as it came.

    Args:
        code: A `polar.NrCode` for "pdcch".
        rntis: As for `polar.NrCode.search`. `set_rntis` changes them while the flowgraph runs.
        list_size: As for `polar.NrCode.search`.
        max_false_alarm: As for `polar.NrCode.search`.
    """

    def __init__(
        self,
        code: Code,
        rntis: Iterable[int] | None = None,
        *,
        list_size: int = 8,
        max_false_alarm: float = 1e-4,
    ) -> None:
        super().__init__(name="pdcch_search", in_sig=None, out_sig=None)
        self._code, self._options = code, (list_size, max_false_alarm)
        self.set_rntis(rntis)
        pdu.handle(self, "in", self._decode)
        for port in ("ok", "fail"):
            self.message_port_register_out(pmt.intern(port))

    def set_rntis(self, rntis: Iterable[int] | None) -> None:
        """Change the RNTIs to look for."""
        self._search = Search(self._code, rntis, *self._options)

    def _decode(self, message: pdu.Pmt) -> None:
        bits, found, rnti, false_alarm = self._search.run(_frames_of(message, self._code.sent_bits))
        for at in np.flatnonzero(found):
            meta = pdu.extended(
                pdu.metadata(message), rnti=rnti[at], false_alarm=false_alarm[at], candidate=at
            )
            pdu.publish(self, "ok", pdu.make(meta, bits[at]))
        if not found.any():
            pdu.publish(self, "fail", message)
