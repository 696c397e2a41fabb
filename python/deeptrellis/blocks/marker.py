# SPDX-License-Identifier: GPL-3.0-or-later
"""Marker codes as PDU blocks."""

import os

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .. import pdu
from .._marker import Extra
from ..marker.code import Code
from ..marker.codec import decode_frames, rounds_for
from ..marker.detector import Detector, Model, Options
from ..marker.estimate import Tracker
from ..marker.layout import Layout
from ..marker.ldpc import Ldpc, check_count
from ..marker.symbols import as_symbols
from .frame_block import check_packable, connect_ports, publish_decoded, reject


class marker_inserter(gr.basic_block):
    """Marker code encoder: puts known bits into PDUs that hold one bit in each byte.

    Args:
        data_bits: the bits in each PDU that comes in.
        marker: the known bits, as text.
        period: the data bits between markers.
    """

    def __init__(self, data_bits: int, *, marker: str = "001", period: int = 9) -> None:
        self._code = Code(data_bits, marker, period)
        gr.basic_block.__init__(self, name="marker_inserter", in_sig=None, out_sig=None)
        connect_ports(self, self._insert, "out")

    def _insert(self, message: pdu.Pmt) -> None:
        sent = self._code.insert(pdu.payload(message, np.uint8))
        pdu.publish(self, "out", pdu.make(pdu.metadata(message), sent))


class _Receiver(gr.basic_block):
    """Holds a detector, and keeps it matched to the channel if that is to be estimated."""

    def __init__(self, name: str, layout: Layout, blind: bool, options: Options) -> None:
        self._layout = layout
        self._window = Options(max_drift=options.max_drift, open_end=options.open_end)
        self._tracker = Tracker(layout, options.max_drift, options.open_end) if blind else None
        if blind:
            if given := [
                key for key in Options._fields if getattr(options, key) is not getattr(self._window, key)
            ]:
                raise ValueError(f"blind estimation takes no {given[0]}")
            options = options._replace(p_ins=0.01, p_del=0.01, sigma=0.5)
        self._detector = Detector(layout, options)
        self._known_channel = not blind and options.model is None
        gr.basic_block.__init__(self, name=name, in_sig=None, out_sig=None)
        connect_ports(self, self._receive, "ok", "fail")

    def set_channel(
        self,
        *,
        p_ins: float,
        p_del: float,
        sigma: float | None = None,
        p_sub: float | None = None,
        amplitude: float | None = None,
    ) -> None:
        """Tells forward-backward of another channel, from the next frame on.

        Args:
            p_ins, p_del, sigma, p_sub, amplitude: as for marker.Code.detect().
        """
        if not self._known_channel:
            raise ValueError("a model or a blind detector is not told the channel")
        told = self._window._replace(p_ins=p_ins, p_del=p_del, sigma=sigma, p_sub=p_sub, amplitude=amplitude)
        self._detector = Detector(self._layout, told)

    def _receive(self, message: pdu.Pmt) -> None:
        meta = pdu.metadata(message)
        values = pdu.payload(message, np.uint8 if pmt.is_u8vector(pmt.cdr(message)) else np.float32)
        try:
            frame = as_symbols(values)
            if self._tracker is not None:
                if self._tracker.add(frame):
                    self._detector = Detector(self._layout, self._window._replace(**self._tracker.current))
                meta = pdu.extended(meta, **self._tracker.current)
            self._process(meta, frame, self._detector)
        except ValueError as error:
            reject(self, message, error)

    def _process(self, meta: pdu.Pmt, frame: NDArray[np.float32], detector: Detector) -> None:
        raise NotImplementedError


class marker_detector(_Receiver):
    """Marker code detector: a PDU for each received frame in, and its soft data bits out on `ok`.

    A frame holds floats with bit 0 as +1, or one bit in each byte. Except with FBGRU, the metadata gains
    `drift` and `final_drift`, in symbols. A frame that cannot be searched leaves by `fail` with an `error`.

    Args:
        data_bits: the bits in a frame without its markers.
        marker: the known bits, as text.
        period: the data bits between markers.
        blind: whether to estimate the channel from the frames, in place of its probabilities or a model.
            The metadata then gains the estimate.
        p_ins, p_del, sigma, p_sub, amplitude, model, max_drift, open_end: as for marker.Code.detect().
    """

    def __init__(
        self,
        data_bits: int,
        *,
        marker: str = "001",
        period: int = 9,
        blind: bool = False,
        p_ins: float | None = None,
        p_del: float | None = None,
        sigma: float | None = None,
        p_sub: float | None = None,
        amplitude: float | None = None,
        model: Model = None,
        max_drift: int | None = None,
        open_end: bool = False,
    ) -> None:
        options = Options(p_ins, p_del, sigma, p_sub, amplitude, model, max_drift, open_end)
        super().__init__("marker_detector", Layout(data_bits, marker, period), blind, options)

    def _process(self, meta: pdu.Pmt, frame: NDArray[np.float32], detector: Detector) -> None:
        if detector.network is not None:
            return pdu.publish(self, "ok", pdu.make(meta, detector.soft([frame])[0]))
        found = detector.kernel.detect(frame, None, Extra.drift)
        meta = pdu.extended(meta, drift=found.drift, final_drift=found.final_drift)
        pdu.publish(self, "ok", pdu.make(meta, found.soft))


class marker_decoder(_Receiver):
    """Iterative marker and LDPC decoder: a PDU for each received frame in, and its message out.

    A frame holds floats with bit 0 as +1, or one bit in each byte. Its message leaves by `ok` if every parity
    check holds, and otherwise by `fail`. The metadata gains `parity_ok`, `rounds` and, except with FBGRU,
    `final_drift`.

    Args:
        matrix: "seeded-273-191", "wifi-648-540" (IEEE 802.11n), or the path of an alist file.
        marker: the known bits, as text.
        period: the data bits between markers.
        rounds: the most turns of the detector and the decoder; 8 by default. FBGRU takes only one.
        iterations: the most sum-product iterations in each turn.
        packed: whether the message is message_bits // 8 bytes, high bit first, and not one bit in each byte.
        blind: whether to estimate the channel from the frames, in place of its probabilities or a model.
            The metadata then gains the estimate.
        p_ins, p_del, sigma, p_sub, amplitude, model, max_drift, open_end: as for marker.Code.detect().
    """

    def __init__(
        self,
        matrix: str | os.PathLike[str],
        *,
        marker: str = "001",
        period: int = 9,
        rounds: int | None = None,
        iterations: int = 30,
        packed: bool = False,
        blind: bool = False,
        p_ins: float | None = None,
        p_del: float | None = None,
        sigma: float | None = None,
        p_sub: float | None = None,
        amplitude: float | None = None,
        model: Model = None,
        max_drift: int | None = None,
        open_end: bool = False,
    ) -> None:
        options = Options(p_ins, p_del, sigma, p_sub, amplitude, model, max_drift, open_end)
        self._ldpc, self._packed = Ldpc(matrix), packed
        check_packable(self._ldpc.message_bits, packed)
        super().__init__("marker_decoder", Layout(self._ldpc.length, marker, period), blind, options)
        self.set_rounds(rounds)
        self.set_iterations(iterations)

    def set_rounds(self, rounds: int | None) -> None:
        self._rounds = rounds_for(self._detector, rounds)

    def set_iterations(self, iterations: int) -> None:
        self._iterations = check_count("iterations", iterations, 0, 10_000)

    def _process(self, meta: pdu.Pmt, frame: NDArray[np.float32], detector: Detector) -> None:
        (found,) = decode_frames(detector, self._ldpc, [frame], self._rounds, self._iterations)
        keys = {} if found.final_drift is None else {"final_drift": found.final_drift}
        publish_decoded(self, meta, found.message, found.parity_ok, self._packed, rounds=found.rounds, **keys)
