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


class viterbi_b(native.viterbi_b):
    """Replaces trellis.viterbi_b: frames of K steps from state S0 to state SK, -1 where not known."""

    def __init__(self, FSM: Any, K: int, S0: int, SK: int) -> None:
        super().__init__(_tables(FSM), K, S0, SK)

    def set_FSM(self, FSM: Any) -> None:
        super().set_FSM(_tables(FSM))


class siso_f(native.siso_f):
    """Replaces trellis.siso_f: priors and costs in, extrinsic costs of inputs, outputs or both out."""

    def __init__(self, FSM: Any, K: int, S0: int, SK: int, POSTI: bool, POSTO: bool, SISO_TYPE: Any) -> None:
        super().__init__(_tables(FSM), K, S0, SK, POSTI, POSTO, SISO_TYPE)

    def set_FSM(self, FSM: Any) -> None:
        super().set_FSM(_tables(FSM))


class viterbi_stream(native.viterbi_stream):
    """Viterbi on an endless stream of costs. An input leaves after `depth` to 4 * `depth` steps, or when the
    stream ends. A depth of 0 is 16 times the trellis's memory, and at least 32.
    """

    def __init__(
        self, trellis: Any, *, depth: int = 0, start: int | None = None, traceback: bool = True
    ) -> None:
        super().__init__(_tables(trellis), depth, checks.state("start", start), traceback)


class viterbi_tagged(native.viterbi_tagged):
    """Viterbi on frames of any length, each marked by a tag that gives its number of floats."""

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
    """Viterbi on PDUs of costs. Gives a PDU for each of the best paths, with list_rank and path_cost."""

    def __init__(
        self, trellis: Any, *, start: int | None = None, end: int | None = None, list_size: int = 1
    ) -> None:
        super().__init__(_tables(trellis), checks.state("start", start), checks.state("end", end), list_size)


class bcjr_f(native.bcjr_f):
    """bcjr() on frames of `frame_steps`, or with 0 in windows on an endless stream.

    Costs come on the first input and, with priors=True, priors on the second.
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
    """Turbo.encode as a block: message bits, one a byte, to frames of channel inputs."""

    def __init__(self, link: Turbo) -> None:
        super().__init__(_link(link))


class turbo_equalizer(native.turbo_equalizer):
    """Turbo.decode as a block: the channel costs of whole frames to message bits."""

    def __init__(self, link: Turbo, *, iterations: int = 2, max_log: bool = False) -> None:
        super().__init__(_link(link), iterations, max_log)


class cc_decoder:
    """Replaces fec.cc_decoder in the stock FEC deployments."""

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
        """For k from 3 to 9 and rate from 2 to 4. Soft bits are floats of any scale, positive for 1."""
        if int(mode) not in range(4):
            raise ValueError(f"mode must be one of fec.CC_STREAMING, CC_TERMINATED and the like, not {mode}")
        mode = type(fec.CC_STREAMING)(int(mode))
        return native.cc_decoder(frame_size, k, rate, list(polys), start_state, end_state, mode, padded)
