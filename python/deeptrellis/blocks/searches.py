# SPDX-License-Identifier: GPL-3.0-or-later
"""The C++ search blocks, taking a Trellis, a trellis.fsm or an FSM file alike."""

from collections.abc import Sequence
from typing import Any

from gnuradio import fec

from .. import _trellis_blocks as native
from ..trellis import checks
from ..trellis.search import report_number
from ..trellis.tables import as_trellis
from ..trellis.turbo import Turbo


def _tables(value: Any) -> Any:
    trellis = as_trellis(value)
    return native.trellis_tables(trellis.inputs, trellis.outputs, trellis.next_state, trellis.output)


def _link(link: Turbo) -> Any:
    if not isinstance(link, Turbo):
        raise ValueError(f"expected a Turbo link, not {type(link).__name__}")
    return native.turbo_link(_tables(link.channel), _tables(link.code), *link._settings())


def _mode(mode: Any) -> Any:
    if int(mode) not in range(4):
        raise ValueError(f"mode must be one of fec.CC_STREAMING, CC_TERMINATED and the like, not {mode}")
    return type(fec.CC_STREAMING)(int(mode))


class viterbi_b(native.viterbi_b):
    """The Viterbi algorithm on frames of one length, in place of trellis.viterbi_b.

    It takes a float cost for each output symbol of each step, and gives the step's input symbol as a byte.

    Args:
        FSM: a Trellis, a trellis.fsm or the name of an FSM file.
        K: the steps in a frame.
        S0, SK: the states in which a frame starts and ends, or -1 where not known.
    """

    def __init__(self, FSM: Any, K: int, S0: int, SK: int) -> None:
        super().__init__(_tables(FSM), K, S0, SK)

    def set_FSM(self, FSM: Any) -> None:
        super().set_FSM(_tables(FSM))


class _wide_viterbi(native.viterbi_x):
    _output_size: int

    def __init__(self, FSM: Any, K: int, S0: int, SK: int) -> None:
        super().__init__(self._output_size, _tables(FSM), K, S0, SK)

    def set_FSM(self, FSM: Any) -> None:
        super().set_FSM(_tables(FSM))


class viterbi_s(_wide_viterbi):
    """The Viterbi algorithm on frames of one length, in place of trellis.viterbi_s.

    It takes a float cost for each output symbol of each step, and gives the step's input symbol as a short.

    Args:
        FSM: a Trellis, a trellis.fsm or the name of an FSM file.
        K: the steps in a frame.
        S0, SK: the states in which a frame starts and ends, or -1 where not known.
    """

    _output_size = 2


class viterbi_i(_wide_viterbi):
    """The Viterbi algorithm on frames of one length, in place of trellis.viterbi_i.

    It takes a float cost for each output symbol of each step, and gives the step's input symbol as an int.

    Args:
        FSM: a Trellis, a trellis.fsm or the name of an FSM file.
        K: the steps in a frame.
        S0, SK: the states in which a frame starts and ends, or -1 where not known.
    """

    _output_size = 4


class siso_f(native.siso_f):
    """The BCJR algorithm on frames of one length, in place of trellis.siso_f.

    The first input takes a prior cost for each input symbol of each step, and the second a cost for each
    output symbol. The output has each step's extrinsic costs, with the least of each set at 0.

    Args:
        FSM: a Trellis, a trellis.fsm or the name of an FSM file.
        K: the steps in a frame.
        S0, SK: the states in which a frame starts and ends, or -1 where not known.
        POSTI, POSTO: whether to report on the input symbols, and on the output symbols.
        SISO_TYPE: trellis.TRELLIS_SUM_PRODUCT, which is exact, or trellis.TRELLIS_MIN_SUM.
    """

    def __init__(self, FSM: Any, K: int, S0: int, SK: int, POSTI: bool, POSTO: bool, SISO_TYPE: Any) -> None:
        super().__init__(_tables(FSM), K, S0, SK, POSTI, POSTO, SISO_TYPE)

    def set_FSM(self, FSM: Any) -> None:
        super().set_FSM(_tables(FSM))


class viterbi_stream(native.viterbi_stream):
    """The Viterbi algorithm on an endless stream: float costs in, one byte for each step out.

    Args:
        trellis: a Trellis, a trellis.fsm or the name of an FSM file.
        depth: the traceback depth in steps. A symbol leaves after one to four times as many, or when the
            stream ends. 0 picks 16 times the trellis's memory, and at least 32.
        start: the first state, or None if it is not known.
        traceback: False decides each symbol as it leaves the channel's memory, from the best state at that
            moment. This is Algorithm 1 of the ViterbiNet paper, and makes more errors.
    """

    def __init__(
        self, trellis: Any, *, depth: int = 0, start: int | None = None, traceback: bool = True
    ) -> None:
        super().__init__(_tables(trellis), depth, checks.state("start", start), traceback)


class viterbi_tagged(native.viterbi_tagged):
    """The Viterbi algorithm on tagged frames of any length: float costs in, one byte for each step out.

    Args:
        trellis: a Trellis, a trellis.fsm or the name of an FSM file.
        length_tag_key: the key of the tag that begins a frame and gives its number of floats.
        start, end: the states in which every frame starts and ends, or None where not known.
        traceback: False decides each symbol as it leaves the channel's memory, from the best state at that
            moment. This is Algorithm 1 of the ViterbiNet paper, and makes more errors.
    """

    def __init__(
        self,
        trellis: Any,
        *,
        length_tag_key: str = "packet_len",
        start: int | None = None,
        end: int | None = None,
        traceback: bool = True,
    ) -> None:
        ends = checks.state("start", start), checks.state("end", end)
        super().__init__(_tables(trellis), length_tag_key, *ends, traceback)


class viterbi_pdu(native.viterbi_pdu):
    """The list Viterbi algorithm on PDUs of float costs, [steps, outputs].

    It gives a PDU of input symbols for each of the best paths, with list_rank and path_cost in its metadata.

    Args:
        trellis: a Trellis, a trellis.fsm or the name of an FSM file.
        start, end: the states in which every frame starts and ends, or None where not known.
        list_size: the most paths to give for each PDU.
    """

    def __init__(
        self, trellis: Any, *, start: int | None = None, end: int | None = None, list_size: int = 1
    ) -> None:
        super().__init__(_tables(trellis), checks.state("start", start), checks.state("end", end), list_size)


class bcjr_f(native.bcjr_f):
    """The BCJR (forward-backward) algorithm as a block: float costs in, what bcjr() returns out.

    Args:
        trellis: a Trellis, a trellis.fsm or the name of an FSM file.
        frame_steps: the steps in a frame, or 0 to search an endless stream in windows.
        priors: add a second input, with a cost for each input symbol of each step.
        start, end: the states in which every frame starts and ends, or None where not known.
        on: "inputs" or "outputs" gives the costs of those symbols. "input_bits" and "output_bits" (a code's
            coded bits) give soft bits ln P(1)/P(0), with a symbol's top bit first.
        extrinsic: leave out each symbol's or bit's own prior or cost.
        max_log: count only the best path for each symbol. The least cost of each step is then 0.
        window: the steps released at a time from an endless stream. 0 picks 2048.
        depth: the steps of look-ahead beyond a window. 0 picks 32 times the trellis's memory, and at least
            64.
    """

    def __init__(
        self,
        trellis: Any,
        *,
        frame_steps: int = 0,
        priors: bool = False,
        start: int | None = None,
        end: int | None = None,
        on: str = "inputs",
        extrinsic: bool = False,
        max_log: bool = False,
        window: int = 0,
        depth: int = 0,
    ) -> None:
        ends = checks.state("start", start), checks.state("end", end)
        options = report_number(on), extrinsic, max_log, priors
        super().__init__(_tables(trellis), *options, *ends, frame_steps, window, depth)


class turbo_transmitter(native.turbo_transmitter):
    """Turbo.encode as a block: message bits, one a byte, to frames of channel input symbols.

    Args:
        link: the Turbo object that describes the code, interleaver and channel.
    """

    def __init__(self, link: Turbo) -> None:
        super().__init__(_link(link))


class turbo_equalizer(native.turbo_equalizer):
    """Turbo equalisation as a block: the channel costs of whole frames to message bits, one a byte.

    Args:
        link: the Turbo object that describes the code, interleaver and channel.
        iterations: the returns to the detector. With 0, it and the decoder each run once.
        max_log: count only the best paths, which is faster and slightly worse.
    """

    def __init__(self, link: Turbo, *, iterations: int = 2, max_log: bool = False) -> None:
        super().__init__(_link(link), iterations, max_log)


class depuncture_ff(native.depuncture_ff):
    """Depuncturing of float soft bits: puts a 0, an erasure, where each punctured bit was.

    Put it before cc_decoder_fb, or before a FEC deployment of cc_decoder whose own pattern stays at "11",
    since that works on bytes only. Tags move with their period of the pattern.

    Args:
        puncpat: the encoder's pattern, such as "1101", with a 0 for each coded bit that is not sent.
        delay: rotates the pattern to the right by this many places, as in fec.puncture_bb.
    """

    def __init__(self, puncpat: str, delay: int = 0) -> None:
        if not isinstance(puncpat, str):
            raise ValueError(f"puncpat must be a string of 0 and 1, such as '1101', not {puncpat!r}")
        super().__init__(puncpat, checks.whole("delay", delay))


class cc_decoder:
    """A Viterbi decoder of convolutional codes, in place of fec.cc_decoder in the stock FEC deployments."""

    @staticmethod
    def make(
        frame_size: int,
        k: int,
        rate: int,
        polys: Sequence[int],
        start_state: int = 0,
        end_state: int = -1,
        mode: Any = fec.CC_STREAMING,
        padded: bool = False,
    ) -> Any:
        """Makes the decoder object. It takes soft bits as floats of any scale, positive for 1.

        Args:
            frame_size: the decoded bits in a frame; in the packet deployments, the most in a packet.
            k: the constraint length, 3 to 9.
            rate: the coded bits for each bit, 2 to 4.
            polys: as many polynomials, with the newest bit lowest: [109, 79] is octal 133 and 171. A negative
                one is inverted.
            start_state: the encoder's first state in terminated and truncated frames, or -1 if not known.
            end_state: the state after a terminated frame's tail, or -1 if not known.
            mode: fec.CC_STREAMING, CC_TERMINATED, CC_TRUNCATED or CC_TAILBITING.
            padded: whether the encoder pads a terminated frame to whole bytes.

        Returns:
            A fec.generic_decoder.
        """
        return native.cc_decoder(
            frame_size, k, rate, list(polys), start_state, end_state, _mode(mode), padded
        )


class cc_decoder_fb(native.cc_decoder_fb):
    """A Viterbi decoder of convolutional codes, in place of fec.extended_decoder and its fec.cc_decoder.

    It takes a stream of soft bits as floats of any scale, positive for 1, and gives whole frames of bits,
    one a byte. Large buffers make it faster than the stock deployment, and a lone frame still passes at once.

    Args:
        frame_size, k, rate, polys, start_state, end_state, mode, padded: as for `cc_decoder.make`.
    """

    def __init__(
        self,
        frame_size: int,
        k: int,
        rate: int,
        polys: Sequence[int],
        start_state: int = 0,
        end_state: int = -1,
        mode: Any = fec.CC_STREAMING,
        padded: bool = False,
    ) -> None:
        super().__init__(frame_size, k, rate, list(polys), start_state, end_state, _mode(mode), padded)
