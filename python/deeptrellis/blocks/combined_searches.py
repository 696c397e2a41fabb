# SPDX-License-Identifier: GPL-3.0-or-later
"""The searches that make their own costs from samples, in place of gr-trellis's combined blocks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _trellis_blocks as native
from ..trellis.tables import signal_array
from .searches import _tables

# In the order of combined_search::sample_type.
_SAMPLES = {"s": "short", "i": "int", "f": "float", "c": "complex"}
_OUTPUTS = {"b": ("byte", 1), "s": ("short", 2), "i": ("int", 4)}

_VITERBI_DOC = """The Viterbi algorithm on {samples} samples, in place of trellis.{name}.

It takes D samples for each step, and gives the step's input symbol, of type {output}.

Args:
    FSM: a Trellis, a trellis.fsm or the name of an FSM file.
    K: the steps in a frame.
    S0, SK: the states in which a frame starts and ends, or -1 where not known.
    D: the samples in a step.
    TABLE: the noise-free samples of each output symbol, [outputs * D].
    TYPE: digital.TRELLIS_EUCLIDEAN costs a symbol its squared distance from the samples.
        digital.TRELLIS_HARD_SYMBOL costs the nearest symbol 0, and the others 1.
"""


def _points(table: ArrayLike, samples: str) -> list[complex]:
    points = signal_array("TABLE", table, (1, 2)).ravel()
    if samples != "c" and np.any(points.imag):
        raise ValueError(f"TABLE must be real, since the samples are of type {_SAMPLES[samples]}")
    return points.astype(complex).tolist()


def _as_samples(points: list[complex], samples: str) -> list[Any]:
    return points if samples == "c" else [point.real for point in points]


class _viterbi_combined(native.viterbi_combined):
    """The last two letters of a subclass's name give its input and output types, as in gr-trellis."""

    _samples: str
    _output_size: int

    def __init_subclass__(cls) -> None:
        if cls.__module__ == __name__:
            cls._samples = cls.__name__[-2]
            output, cls._output_size = _OUTPUTS[cls.__name__[-1]]
            cls.__doc__ = _VITERBI_DOC.format(
                name=cls.__name__, samples=_SAMPLES[cls._samples], output=output
            )

    def __init__(self, FSM: Any, K: int, S0: int, SK: int, D: int, TABLE: ArrayLike, TYPE: Any) -> None:
        types = list(_SAMPLES).index(self._samples), self._output_size
        super().__init__(*types, _tables(FSM), K, S0, SK, D, _points(TABLE, self._samples), TYPE)

    def set_FSM(self, FSM: Any) -> None:
        super().set_FSM(_tables(FSM))

    def TABLE(self) -> list[Any]:
        return _as_samples(super().TABLE(), self._samples)

    def set_TABLE(self, TABLE: ArrayLike) -> None:
        super().set_TABLE(_points(TABLE, self._samples))


class viterbi_combined_cb(_viterbi_combined): ...


class viterbi_combined_cs(_viterbi_combined): ...


class viterbi_combined_ci(_viterbi_combined): ...


class viterbi_combined_fb(_viterbi_combined): ...


class viterbi_combined_fs(_viterbi_combined): ...


class viterbi_combined_fi(_viterbi_combined): ...


class viterbi_combined_ib(_viterbi_combined): ...


class viterbi_combined_is(_viterbi_combined): ...


class viterbi_combined_ii(_viterbi_combined): ...


class viterbi_combined_sb(_viterbi_combined): ...


class viterbi_combined_ss(_viterbi_combined): ...


class viterbi_combined_si(_viterbi_combined): ...


class siso_combined_f(native.siso_combined_f):
    """The BCJR algorithm on real samples, in place of trellis.siso_combined_f.

    The first input takes a prior cost for each input symbol of each step, and the second D samples. The
    output has each step's extrinsic costs, with the least of each set at 0.

    Args:
        FSM: a Trellis, a trellis.fsm or the name of an FSM file.
        K: the steps in a frame.
        S0, SK: the states in which a frame starts and ends, or -1 where not known.
        POSTI, POSTO: whether to report on the input symbols, and on the output symbols.
        d_SISO_TYPE, SISO_TYPE: trellis.TRELLIS_SUM_PRODUCT, which is exact, or trellis.TRELLIS_MIN_SUM. As in
            the stock block, the argument has the first name and its getter the second.
        D: the samples in a step.
        TABLE: the noise-free samples of each output symbol, [outputs * D]. Costs are squared distances, so
            for exact results divide the samples and the table by the square root of twice the noise power.
        TYPE: digital.TRELLIS_EUCLIDEAN, or digital.TRELLIS_HARD_SYMBOL to cost the nearest symbol 0 and the
            others 1.
    """

    def __init__(
        self,
        FSM: Any,
        K: int,
        S0: int,
        SK: int,
        POSTI: bool,
        POSTO: bool,
        d_SISO_TYPE: Any,
        D: int,
        TABLE: ArrayLike,
        TYPE: Any,
    ) -> None:
        super().__init__(_tables(FSM), K, S0, SK, POSTI, POSTO, d_SISO_TYPE, D, _points(TABLE, "f"), TYPE)

    def set_FSM(self, FSM: Any) -> None:
        super().set_FSM(_tables(FSM))

    def TABLE(self) -> list[Any]:
        return _as_samples(super().TABLE(), "f")

    def set_TABLE(self, TABLE: ArrayLike) -> None:
        super().set_TABLE(_points(TABLE, "f"))
