# SPDX-License-Identifier: GPL-3.0-or-later
"""The trellis as data."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._trellis import Tables
from ..io.fsm import read_fsm
from . import checks
from .gfsk import earlier_bits, gfsk_tables, phase_steps

MAX_TAPS = 64
MAX_MODEL_ENTRIES = 1 << 23


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def signal_array(name: str, values: ArrayLike, dimensions: tuple[int, ...] = (1,)) -> NDArray[Any]:
    array = np.asarray(values)
    if array.dtype.kind not in "biufc" or array.ndim not in dimensions or not array.size:
        raise ValueError(f"{name} must be a list of real or complex numbers")
    if not np.all(np.abs(array) < 1e15):
        raise ValueError(f"{name} must be finite, and under 1e15")
    return array.astype(complex if array.dtype.kind == "c" else float)


def _taps(taps: ArrayLike | int) -> tuple[int, NDArray[Any] | None]:
    if isinstance(taps, int | np.integer):
        return checks.whole("the number of taps", taps, 1, MAX_TAPS), None
    values = signal_array("taps", taps)
    return checks.whole("the number of taps", len(values), 1, MAX_TAPS), values


def _require_size(what: str, branches: int, values_each: int) -> None:
    allowed = min(Tables.max_branches, MAX_MODEL_ENTRIES // values_each)
    if branches > allowed:
        raise ValueError(f"{what} needs {branches:,} branches, over the limit of {allowed:,}")


class Trellis:
    """A trellis, or finite-state machine, of up to 65,536 states, 256 inputs and 262,144 outputs or branches.

    Args:
        next_state, output: the state that each input symbol leads to from each state, and the output symbol
            that it emits, as whole numbers [states, inputs]. States may have any number of entering branches.
        outputs: the size of the output alphabet, if more than the table uses.
        points: what each output symbol looks like without noise, [outputs] or [outputs, samples]. Only the
            model-based costs need it.
    """

    def __init__(
        self,
        next_state: ArrayLike,
        output: ArrayLike,
        *,
        outputs: int | None = None,
        points: ArrayLike | None = None,
    ) -> None:
        shapes = list(np.shape(next_state)), list(np.shape(output))
        if len(shapes[0]) != 2 or shapes[0] != shapes[1] or 0 in shapes[0]:
            raise ValueError(
                f"next_state and output must both be [states, inputs], not {shapes[0]} and {shapes[1]}"
            )
        self._next_state = _frozen(checks.whole_array("next_state", next_state, 0, shapes[0][0] - 1))
        self._output = _frozen(checks.whole_array("output", output, 0, checks.INT_LIMIT - 1))
        self._outputs = int(self._output.max()) + 1 if outputs is None else checks.whole("outputs", outputs)
        self._tables = Tables(self.inputs, self._outputs, self._next_state, self._output)
        # Points are linear in the channel's taps: _basis[output, sample, tap] @ _taps.
        self._basis: NDArray[Any] | None = None
        self._taps: NDArray[Any] | None = None
        if points is not None:
            values = signal_array("points", points, (1, 2))
            if len(values) != self._outputs:
                raise ValueError(f"points has {len(values)} rows, but there are {self._outputs} outputs")
            self._basis, self._taps = values.reshape(self._outputs, -1, 1), np.ones(1)

    @classmethod
    def from_fsm(cls, fsm_or_path: Any) -> "Trellis":
        """The trellis of a gr-trellis finite-state machine.

        Args:
            fsm_or_path: a gnuradio.trellis.fsm, or the name of its text file.
        """
        if isinstance(fsm_or_path, str | os.PathLike):
            next_state, output, outputs = read_fsm(fsm_or_path, Tables.max_branches)
            try:
                return cls(next_state, output, outputs=outputs)
            except ValueError as error:
                raise ValueError(f"{fsm_or_path}: {error}") from None
        fsm = fsm_or_path
        if not hasattr(fsm, "NS"):
            raise ValueError(f"expected a Trellis, a trellis.fsm or a file name, not {type(fsm).__name__}")
        shape = fsm.S(), fsm.I()
        return cls(np.reshape(fsm.NS(), shape), np.reshape(fsm.OS(), shape), outputs=fsm.O())

    @classmethod
    def convolutional(
        cls, polynomials: Sequence[int], *, constraint_length: int | None = None, feedback: int | None = None
    ) -> "Trellis":
        """A rate 1/n code, numbered as trellis.fsm(1, n, polynomials) is. Its points send bit 1 as +1.

        Args:
            polynomials: textbook octal, such as (0o133, 0o171): the top bit taps the newest input. The first
                gives the top bit of the output symbol, and a negative one is inverted.
            constraint_length: by default, the length of the longest polynomial.
            feedback: makes the code recursive. A polynomial equal to it gives the systematic bit.
        """
        values = [checks.whole("a polynomial", value) for value in np.ravel(polynomials)]
        feedback = 0 if feedback is None else checks.whole("feedback", feedback, 1)
        if constraint_length is None:
            constraint_length = max(1, *(value.bit_length() for value in [*values, feedback]))
        tables = Tables.convolutional(values, checks.whole("constraint_length", constraint_length), feedback)
        bits = np.arange(1 << len(values))[:, None] >> np.arange(len(values))[::-1] & 1
        return cls(*tables.arrays(), outputs=len(bits), points=2 * bits - 1)

    @classmethod
    def isi(cls, constellation: Any, taps: ArrayLike | int) -> "Trellis":
        """The channel y[k] = sum(taps[l] * x[k - l]), numbered as trellis.fsm(M, L) is.

        Args:
            constellation: the M points that inputs are sent as, or a digital.constellation.
            taps: the L taps, the newest symbol's first; or only their number, where they are not known.
        """
        listed = constellation.points() if hasattr(constellation, "points") else constellation
        symbols = signal_array("constellation", listed)
        length, values = _taps(taps)
        size = len(symbols)
        _require_size(f"a channel of {length} taps with {size} points", size**length, length)
        states = size ** (length - 1)
        output = np.arange(size) * states + np.arange(states)[:, None]
        trellis = cls(output // size, output)
        digits = np.arange(size * states)[:, None] // size ** np.arange(length)[::-1] % size
        trellis._basis, trellis._taps = symbols[digits][:, None], values
        return trellis

    @classmethod
    def gfsk(
        cls,
        *,
        mod_index: float = 0.5,
        bt: float = 0.5,
        samples_per_symbol: int = 1,
        taps: ArrayLike | int = (1.0,),
    ) -> "Trellis":
        """GFSK, alone or through ISI. Bit 1 raises the frequency; the output is 2 * state + input.

        A step runs from just after the centre of one symbol to the centre of the next, and the pulse is cut
        to those two. With one sample a symbol this is exp(j(theta + I pi h / 2)) whatever bt is, the model of
        Yang, Du and Jiang's OLTD paper: 8 outputs at h = 0.5, and 16 with two taps.

        Args:
            mod_index: h, a ratio with a denominator up to 64.
            bt: the Gaussian filter's bandwidth times the symbol period.
            samples_per_symbol: the samples in a step, 1 to 64.
            taps: the channel, one tap a sample; or only their number, where they are not known.
        """
        if not 0.1 <= bt <= 100:
            raise ValueError(f"bt must be 0.1 to 100, not {bt}")
        samples = checks.whole("samples_per_symbol", samples_per_symbol, 1, 64)
        length, values = _taps(taps)
        branches = phase_steps(mod_index)[0] << (earlier_bits(samples, length) + 1)
        _require_size(f"GFSK with h = {mod_index} through {length} taps", branches, samples * length)
        next_state, basis = gfsk_tables(mod_index, bt, samples, length)
        trellis = cls(next_state, np.arange(branches).reshape(-1, 2))
        trellis._basis, trellis._taps = basis, values
        return trellis

    @property
    def next_state(self) -> NDArray[np.int32]:
        """The state that each branch leads to, [states, inputs]."""
        return self._next_state

    @property
    def output(self) -> NDArray[np.int32]:
        """The output symbol of each branch, [states, inputs]."""
        return self._output

    @property
    def states(self) -> int:
        """The number of states."""
        return self._next_state.shape[0]

    @property
    def inputs(self) -> int:
        """The size of the input alphabet."""
        return self._next_state.shape[1]

    @property
    def outputs(self) -> int:
        """The size of the output alphabet."""
        return self._outputs

    @property
    def points(self) -> NDArray[Any] | None:
        """Each output symbol without noise, [outputs] or [outputs, samples]; None where it is not known."""
        if self._basis is None or self._taps is None:
            return None
        points = self._basis @ self._taps
        return points[:, 0] if points.shape[1] == 1 else points

    def encode(self, inputs: ArrayLike, *, start: int = 0) -> NDArray[np.int32]:
        """Runs the machine. points[encode(inputs)] is the noise-free signal.

        Args:
            inputs: input symbols, [..., steps].
            start: the first state.

        Returns:
            Output symbols, [..., steps].
        """
        symbols = np.atleast_1d(checks.whole_array("inputs", inputs, 0, self.inputs - 1))
        rows = symbols.reshape(-1 if symbols.size else 0, symbols.shape[-1])
        return self._tables.encode(rows, checks.whole("start", start)).reshape(symbols.shape)

    def to_fsm(self) -> Any:
        """The same machine as a gnuradio.trellis.fsm, for the stock blocks."""
        from gnuradio import trellis

        tables = self._next_state.ravel().tolist(), self._output.ravel().tolist()
        return trellis.fsm(self.inputs, self.states, self.outputs, *tables)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tables"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._tables = Tables(self.inputs, self._outputs, self._next_state, self._output)

    def __repr__(self) -> str:
        return f"<Trellis: {self.states} states, {self.inputs} inputs, {self.outputs} outputs>"


def as_trellis(value: Any) -> Trellis:
    return value if isinstance(value, Trellis) else Trellis.from_fsm(value)
