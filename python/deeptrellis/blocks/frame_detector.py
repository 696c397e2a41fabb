# SPDX-License-Identifier: GPL-3.0-or-later
"""The Frame Detector block."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr
from numpy.typing import ArrayLike

from .. import _link, pdu
from ..io.baseband import Downconverter
from ..io.model_file import ModelSource
from ..learn.likelihood import Likelihood
from ..learn.model import LikelihoodModel
from ..link.detector import FALSE_RATE, Frame, FrameDetector
from ..sidecar.pace import Pace
from .model_port import ModelPort


class frame_detector(gr.hier_block2):
    """Sequence detection of PSK, QAM or PAM frames, from raw IQ through an unknown channel.

    Complex samples go in. Each frame's payload comes out, as a byte for each symbol or as soft bits. Its
    first item has the tags `packet_len` and `frame`, a dict of the Frame's measurements.

    The port `frames` sends the same as PDUs. `labels` sends each preamble's equalised samples and their
    classes, for a Sidecar block. `model` and `status` swap the model between frames, as onnx_likelihood's do.

    Args:
        preamble, constellation, samples_per_symbol, payload_symbols: as for FrameDetector.
        model, recipe, memory, max_carrier_offset: as for FrameDetector.
        false_rate, differential, rotation, symbols_before, probes, carrier, samp_rate: as for FrameDetector.
        length, check: as for FrameDetector. An exception is logged, and counts as a failure.
        audio: take floats, a receiver's audio with the signal on `carrier`.
        soft: put out float soft bits ln P(1)/P(0), each symbol's top bit first, in place of symbols.
        equalized: add a second output of the payload's equalised samples, one for each symbol. With the
            symbols, a CRC or Reed-Solomon Labels block makes labels of them.
        max_label_rate: the most preambles a second that go to `labels`, or 0 for all.
    """

    def __init__(
        self,
        preamble: ArrayLike | None = None,
        constellation: Any = None,
        samples_per_symbol: float | None = None,
        payload_symbols: int | None = None,
        *,
        model: ModelSource | LikelihoodModel | Likelihood | None = None,
        recipe: str = "auto",
        memory: int | None = None,
        max_carrier_offset: float | None = None,
        soft: bool = False,
        equalized: bool = False,
        max_label_rate: float = 20.0,
        false_rate: float = FALSE_RATE,
        differential: bool = False,
        rotation: float = 0.0,
        symbols_before: int = 0,
        probes: Sequence[tuple[int, ArrayLike] | tuple[int, ArrayLike, int]] = (),
        length: Callable[[np.ndarray], int | None] | None = None,
        check: Callable[[np.ndarray], Any] | None = None,
        carrier: float | None = None,
        samp_rate: float | None = None,
        audio: bool = False,
    ) -> None:
        if audio:
            if carrier is None or samp_rate is None:
                raise ValueError("audio needs a carrier and a sample rate")
            Downconverter(samp_rate, carrier, is_real=True)  # Refuses a carrier now, and not while running.
        detector = FrameDetector(
            preamble,
            constellation,
            samples_per_symbol,
            payload_symbols,
            model=model,
            recipe=recipe,
            memory=memory,
            max_carrier_offset=max_carrier_offset,
            soft=soft,
            false_rate=false_rate,
            differential=differential,
            rotation=rotation,
            symbols_before=symbols_before,
            probes=probes,
            length=_logging(length),
            check=_logging(check),
            carrier=carrier,
            samp_rate=samp_rate,
        )
        size = gr.sizeof_gr_complex
        sizes = [gr.sizeof_float if soft else gr.sizeof_char] + [size] * bool(equalized)
        outputs = gr.io_signature.makev(len(sizes), len(sizes), sizes)
        gr.hier_block2.__init__(
            self, "frame_detector", gr.io_signature(1, 1, gr.sizeof_float if audio else size), outputs
        )
        self._worker = worker = _Worker(detector, max_label_rate, audio)
        self.connect(self, worker, self)
        self.connect((worker, 1), (self, 1) if equalized else blocks.null_sink(size))
        self.message_port_register_hier_in("model")
        self.msg_connect(self, "model", worker, "model")
        for port in ("frames", "labels", "status"):
            self.message_port_register_hier_out(port)
            self.msg_connect(worker, port, self, port)

    def set_model(self, model: ModelSource | LikelihoodModel) -> bool:
        """Swap the model between frames. Returns False, and keeps the old one, if it does not fit."""
        return self._worker.models.offer(model)


def _logging(function: Any) -> Any:
    def call(symbols: np.ndarray) -> Any:
        try:
            return function(symbols)
        except Exception as error:
            gr.logger("frame_detector").warn(f"a frame's length or check failed: {error!r}")
            return None

    return call if callable(function) else function


class _Worker(gr.basic_block):
    def __init__(self, detector: FrameDetector, max_label_rate: float, audio: bool) -> None:
        types = [np.float32 if detector._soft else np.uint8, np.complex64]
        gr.basic_block.__init__(self, "frame_detector", [np.float32 if audio else np.complex64], types)
        self._detector, self._pace = detector, Pace(max_label_rate)
        self._unsent: list[deque[np.ndarray]] = [deque(), deque()]
        self._frames = self._queued = self._symbols = 0
        self._is_flushed = True
        self.models = ModelPort(self, lambda model: detector._fitting_model(Likelihood(model, tabulate=True)))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        for port in ("frames", "labels"):
            self.message_port_register_out(pmt.intern(port))

    def _must_flush(self) -> bool:
        return not self._is_flushed and _link.input_ended(self.to_basic_block(), 1)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if any(self._unsent) or self._must_flush() else 1]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not any(self._unsent):
            if swap := self.models.take(self._symbols):
                self._detector._model = swap[0]
            if count := len(input_items[0]):
                frames, self._is_flushed = self._detector.push(input_items[0]), False
                self.consume(0, count)
            elif self._must_flush():
                frames, self._is_flushed = self._detector.finish(), True
            else:
                frames = []
            for frame in frames:
                self._queue(frame)
        for port, (unsent, room) in enumerate(zip(self._unsent, output_items, strict=True)):
            count = 0
            while unsent and count < len(room):
                part, rest = np.split(unsent.popleft(), [len(room) - count])
                room[count : count + len(part)] = part
                count += len(part)
                if len(rest):
                    unsent.appendleft(rest)
            self.produce(port, count)
        return int(gr.WORK_CALLED_PRODUCE)

    def _queue(self, frame: Frame) -> None:
        payload = frame.symbols if frame.soft_bits is None else frame.soft_bits
        meta = pdu.extended(pmt.make_dict(), frame=self._frames, **frame.measurements())
        if len(payload):
            self.add_item_tag(0, self._queued, pmt.intern("packet_len"), pmt.from_long(len(payload)))
            self.add_item_tag(0, self._queued, pmt.intern("frame"), meta)
            self._unsent[0].append(payload)
            self._unsent[1].append(np.delete(frame.equalized, self._detector._preamble_of(frame)[1]))
        pdu.publish(self, "frames", pdu.make(meta, payload))
        if self._pace.allowed(1):
            samples, labels = self._detector._pilots(frame)
            meta = pdu.extended(pmt.make_dict(), frame=self._frames, labels=labels)
            self.message_port_pub(pmt.intern("labels"), pdu.make(meta, samples))
        self._frames += 1
        self._queued += len(payload)
        self._symbols += len(frame.symbols)
