# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks that turn checked frames into labels for the sidecar.

Each sends PDUs of samples on `labels`. The metadata has `labels`, the trellis outputs, and `frame`.
At most `max_rate` a second leave (0 for no limit), so a fast receiver spends little on them.
"""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import ArrayLike

from .. import pdu
from ..sidecar.labels import CrcCheck, ReedSolomonCheck, bits_per_symbol, outputs_of, to_bytes, to_symbols
from ..sidecar.pace import Pace
from ..trellis import checks
from ..trellis.tables import Trellis, as_trellis

_MAX_PILOTS, _MAX_SAMPLES_PER_SYMBOL = 1 << 17, 128


class _Labeller(gr.basic_block):
    """Gathers frames itself, since one may be longer than the buffers that feed it."""

    def __init__(
        self,
        name: str,
        decodes: bool,
        trellis: Trellis,
        is_complex: bool,
        samples_per_symbol: int,
        start: int | None,
        offset: int,
        max_rate: float,
    ) -> None:
        self._dtype = np.complex64 if is_complex else np.float32
        bytes_port = [np.uint8] * decodes
        gr.basic_block.__init__(self, name, [self._dtype, *bytes_port], bytes_port)
        if not 1 <= samples_per_symbol <= _MAX_SAMPLES_PER_SYMBOL or offset < 0:
            raise ValueError(
                f"samples_per_symbol must be 1 to {_MAX_SAMPLES_PER_SYMBOL}, and offset 0 or more"
            )
        if start is not None and not 0 <= start < trellis.states:
            raise ValueError(f"start must be None or a state from 0 to {trellis.states - 1}, not {start}")
        if not len(outputs_of(trellis, np.random.default_rng(0).integers(trellis.inputs, size=300), start)):
            raise ValueError("this trellis never forgets its state: give the start state of each frame")
        self._trellis, self._samples, self._start = trellis, int(samples_per_symbol), start
        self._skip, self._frames = int(offset), 0
        self._pace = Pace(max_rate)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_out(pmt.intern("labels"))

    def set_max_rate(self, max_rate: float) -> None:
        self._pace.set_max_rate(max_rate)

    def _send(self, samples: np.ndarray, labels: np.ndarray, frame: int) -> None:
        if len(labels):
            meta = pdu.extended(pmt.make_dict(), frame=frame, labels=np.ascontiguousarray(labels, np.int32))
            kept = samples[len(samples) - len(labels) * self._samples :]
            self.message_port_pub(pmt.intern("labels"), pdu.make(meta, kept))


class _Decoder(_Labeller):
    """Samples and a search's decisions in, checked bytes out. A failed frame is tagged `check_failed`."""

    def __init__(self, name: str, check: ReedSolomonCheck | CrcCheck, trellis: Any, *layout: Any) -> None:
        super().__init__(name, True, as_trellis(trellis), *layout)
        self._check, self._bits = check, bits_per_symbol(self._trellis, check.frame_bytes)
        self._length = 8 * check.frame_bytes // self._bits
        self._held: list[np.ndarray] = [np.zeros(0, self._dtype), np.zeros(0, np.uint8)]
        self._skips = [self._skip * self._samples, self._skip]
        self._failed = 0
        self.set_output_multiple(check.message_bytes)
        self.set_relative_rate(check.message_bytes, self._length * self._samples)

    def frames(self) -> int:
        """How many frames have been checked."""
        return self._frames

    def failed_frames(self) -> int:
        """How many of them failed their check."""
        return self._failed

    def _lacking(self, frames: int) -> list[int]:
        sizes = self._length * self._samples, self._length
        return [
            frames * size + skip - len(held)
            for size, skip, held in zip(sizes, self._skips, self._held, strict=True)
        ]

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0, int(self._lacking(1)[1] > 0)] if self._lacking(1)[0] <= 0 else [1, 0]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        size = self._check.message_bytes
        room = len(output_items[0]) // size
        # Samples run ahead of the decisions, so each port is read as far as it goes.
        for port, lacking in enumerate(self._lacking(room)):
            taken = input_items[port][: max(lacking, 0)]
            skipped = min(self._skips[port], len(taken))
            self._skips[port] -= skipped
            self._held[port] = np.concatenate([self._held[port], taken[skipped:]])
            self.consume(port, len(taken))
        samples, decisions = self._held
        span = self._length * self._samples
        count = min(len(samples) // span, len(decisions) // self._length, room)
        if not count:
            return 0
        self._held = [samples[count * span :], decisions[count * self._length :]]
        checked = self._check.check(
            to_bytes(decisions[: count * self._length].reshape(count, -1), self._bits)
        )
        output_items[0][: count * size] = checked.messages.ravel()
        for index in np.flatnonzero(~checked.is_ok).tolist():
            self._failed += 1
            self.add_item_tag(0, self.nitems_written(0) + index * size, pmt.intern("check_failed"), pmt.PMT_T)
        trusted = np.flatnonzero(checked.is_trusted).tolist()
        for index in trusted[len(trusted) - self._pace.allowed(len(trusted)) :]:
            labels = outputs_of(self._trellis, to_symbols(checked.words[index], self._bits), self._start)
            self._send(samples[index * span : (index + 1) * span], labels, self._frames + index)
        self._frames += count
        return count * size


class reed_solomon_labels(_Decoder):
    """Labels from Reed-Solomon decoding (ViterbiNet's Algorithm 2), for the sidecar.

    Samples and a search's decisions go in, as words of 255 bytes with the top bit first. Message bytes come
    out, with the tag `check_failed` on a word that failed. The port `labels` sends the labelled samples.

    Args:
        threshold: a word is labelled if decoding changed less than this share of its bits.
        use_failed: label a word that fails as it was decided.
        message_bytes: of the 255.
        polynomial, first_root, root_step: of the field and the generator, as for gr-fec's init_rs_char.
        trellis: a Trellis, a trellis.fsm or its file.
        is_complex: whether the samples are complex, and not real.
        samples_per_symbol: how many samples the stream has for each symbol.
        start: the state in which each frame begins. With None, its first few symbols go unlabelled.
        offset: the symbols before the first frame.
        max_rate: the most frames a second that are labelled, or 0 for all.
    """

    def __init__(
        self,
        trellis: Any,
        *,
        threshold: float = 0.02,
        use_failed: bool = False,
        message_bytes: int = 223,
        polynomial: int = 0x11D,
        first_root: int = 0,
        root_step: int = 1,
        is_complex: bool = False,
        samples_per_symbol: int = 1,
        start: int | None = None,
        offset: int = 0,
        max_rate: float = 20.0,
    ) -> None:
        self._code = ReedSolomonCheck(threshold, message_bytes, polynomial, first_root, root_step, use_failed)
        layout = is_complex, samples_per_symbol, start, offset, max_rate
        super().__init__("reed_solomon_labels", self._code, trellis, *layout)

    def set_threshold(self, threshold: float) -> None:
        self._code.set_threshold(threshold)


class crc_labels(_Decoder):
    """Labels from the frames whose CRC holds, for the sidecar.

    Samples and a search's decisions go in, with each byte's top bit first. Message bytes come out, with the
    tag `check_failed` on a frame that failed. The port `labels` sends the labelled samples.

    Args:
        frame_bytes: of a frame, with its CRC.
        num_bits, poly, initial_value, final_xor: the CRC, as for digital.crc_append.
        input_reflected, result_reflected, swap_endianness: as for digital.crc_append.
        trellis: a Trellis, a trellis.fsm or its file.
        is_complex: whether the samples are complex, and not real.
        samples_per_symbol: how many samples the stream has for each symbol.
        start: the state in which each frame begins. With None, its first few symbols go unlabelled.
        offset: the symbols before the first frame.
        max_rate: the most frames a second that are labelled, or 0 for all.
    """

    def __init__(
        self,
        trellis: Any,
        frame_bytes: int,
        *,
        num_bits: int = 32,
        poly: int = 0x4C11DB7,
        initial_value: int = 0xFFFFFFFF,
        final_xor: int = 0xFFFFFFFF,
        input_reflected: bool = True,
        result_reflected: bool = True,
        swap_endianness: bool = False,
        is_complex: bool = False,
        samples_per_symbol: int = 1,
        start: int | None = None,
        offset: int = 0,
        max_rate: float = 20.0,
    ) -> None:
        check = CrcCheck(
            frame_bytes,
            num_bits,
            poly,
            initial_value,
            final_xor,
            input_reflected,
            result_reflected,
            swap_endianness,
        )
        super().__init__(
            "crc_labels", check, trellis, is_complex, samples_per_symbol, start, offset, max_rate
        )


class pilot_labels(_Labeller):
    """Labels from periodic pilots, for the sidecar. Samples go in, and the port `labels` sends the pilots'.

    Args:
        pilots: [n], the known trellis inputs that begin each frame.
        period: the symbols from one frame's start to the next.
        trellis: a Trellis, a trellis.fsm or its file.
        is_complex: whether the samples are complex, and not real.
        samples_per_symbol: how many samples the stream has for each symbol.
        start: the state in which each frame begins. With None, its first few symbols go unlabelled.
        offset: the symbols before the first frame.
        max_rate: the most frames a second that are labelled, or 0 for all.
    """

    def __init__(
        self,
        trellis: Any,
        pilots: ArrayLike,
        period: int,
        *,
        is_complex: bool = False,
        samples_per_symbol: int = 1,
        start: int | None = None,
        offset: int = 0,
        max_rate: float = 20.0,
    ) -> None:
        layout = is_complex, samples_per_symbol, start, offset, max_rate
        super().__init__("pilot_labels", False, as_trellis(trellis), *layout)
        symbols = checks.whole_array("pilots", pilots, 0, self._trellis.inputs - 1)
        if symbols.ndim != 1 or not len(symbols) <= min(period, _MAX_PILOTS):
            raise ValueError(f"pilots must be a list no longer than the period, nor than {_MAX_PILOTS:,}")
        self._labels = outputs_of(self._trellis, symbols, start)
        if not len(self._labels):
            raise ValueError("the pilots must outlast the trellis's memory")
        self._span, self._gap = len(symbols) * self._samples, (int(period) - len(symbols)) * self._samples
        self._skip *= self._samples
        self._gathered = np.zeros(0, self._dtype)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        rest = input_items[0]
        self.consume(0, len(rest))
        while len(rest) > self._skip:
            lacking = self._span - len(self._gathered)
            rest, self._skip = rest[self._skip :], 0
            self._gathered, rest = np.concatenate([self._gathered, rest[:lacking]]), rest[lacking:]
            if len(self._gathered) == self._span:
                if self._pace.allowed(1):
                    self._send(self._gathered, self._labels, self._frames)
                self._gathered, self._skip, self._frames = self._gathered[:0], self._gap, self._frames + 1
        self._skip -= len(rest)
        return 0
