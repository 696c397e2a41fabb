# SPDX-License-Identifier: GPL-3.0-or-later
"""The searches, as NumPy functions. Each takes one frame without the frame axis too.

Viterbi runs one frame in each SIMD lane, which needs no shuffles or gathers, since those are slow on AMD
processors. On a single frame or a stream it runs across states: trellises with two branches into each state
keep their metrics in registers if they fit one vector or are shift registers, and all others use tables of
permutations. BCJR runs a frame or a segment of one in each lane, and reruns a segment from its neighbour's
metrics until the two runs merge. No kernel uses pext or pdep below AVX-512: Zen 1 and 2 emulate them slowly.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._trellis import bcjr as _bcjr
from .._trellis import list_viterbi as _list_viterbi
from .._trellis import viterbi as _viterbi
from . import checks
from .tables import Trellis, as_trellis

_REPORTS = {"inputs": 0, "outputs": 1, "input_bits": 2, "output_bits": 3}


def report_number(on: str) -> int:
    if on not in _REPORTS:
        raise ValueError(f"on must be one of {', '.join(_REPORTS)}, not {on!r}")
    return _REPORTS[on]


def viterbi(
    trellis: Trellis,
    costs: ArrayLike,
    start: int | None = None,
    end: int | None = None,
    *,
    traceback: bool = True,
    depth: int | None = None,
) -> NDArray[np.uint8]:
    """The Viterbi algorithm: the likeliest input sequence of each frame.

    Args:
        trellis: a Trellis, a trellis.fsm or the name of an FSM file.
        costs: -ln p, [frames, steps, outputs]. Infinity bars a branch, and a NaN erases its step. One frame
            may come without the first axis.
        start, end: the states in which every frame starts and ends, or None where not known.
        traceback: False decides each symbol as it leaves the channel's memory, from the best state at that
            moment. This is Algorithm 1 of the ViterbiNet paper, and makes more errors.
        depth: decide as viterbi_stream does, at least this many steps back, in constant memory.

    Returns:
        Input symbols, [frames, steps].
    """
    trellis = as_trellis(trellis)
    values, single = checks.frames("costs", costs, trellis.outputs)
    inputs = np.empty(values.shape[:2], np.uint8)
    ends = checks.state("start", start), checks.state("end", end)
    depth = -1 if depth is None else checks.whole("depth", depth, 0)
    _viterbi(trellis._tables, values, *ends, bool(traceback), depth, inputs)
    return inputs[0] if single else inputs


def list_viterbi(
    trellis: Trellis, costs: ArrayLike, start: int | None = None, end: int | None = None, *, list_size: int
) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    """The list Viterbi algorithm: the likeliest paths of each frame, best first.

    With an unknown start, paths from different states may have the same inputs.

    Args:
        trellis: a Trellis, a trellis.fsm or the name of an FSM file.
        costs: -ln p, [frames, steps, outputs]. Infinity bars a branch, and a NaN erases its step.
        start, end: the states in which every frame starts and ends, or None where not known.
        list_size: the number of paths. Where fewer are possible, the rest have infinite cost.

    Returns:
        Input symbols, [frames, list_size, steps], and the paths' costs, [frames, list_size].
    """
    trellis = as_trellis(trellis)
    values, single = checks.frames("costs", costs, trellis.outputs)
    ends = checks.state("start", start), checks.state("end", end)
    paths, totals = _list_viterbi(trellis._tables, values, checks.whole("list_size", list_size), *ends)
    return (paths[0], totals[0]) if single else (paths, totals)


def bcjr(
    trellis: Trellis,
    costs: ArrayLike,
    priors: ArrayLike | None = None,
    start: int | None = None,
    end: int | None = None,
    *,
    on: str = "inputs",
    extrinsic: bool = False,
    max_log: bool = False,
    window: int | None = None,
    depth: int | None = None,
) -> NDArray[np.float32]:
    """The BCJR (forward-backward) algorithm: the posterior probability of each symbol or bit.

    Args:
        trellis: a Trellis, a trellis.fsm or the name of an FSM file.
        costs: -ln p, [frames, steps, outputs]. Infinity bars a branch, and a NaN erases its step.
        priors: costs of the inputs, [frames, steps, inputs].
        start, end: the states in which every frame starts and ends, or None where not known.
        on: "inputs" or "outputs" gives the costs of those symbols. "input_bits" and "output_bits" (a code's
            coded bits) give soft bits ln P(1)/P(0), with a symbol's top bit first.
        extrinsic: leave out each symbol's or bit's own prior or cost.
        max_log: count only the best path for each symbol. The least cost of each step is then 0.
        window, depth: work as bcjr_f does on a stream, `window` steps at a time and looking `depth` steps
            beyond. Giving either turns windows on, and 0 has a value picked.

    Returns:
        Costs -ln P, [frames, steps, symbols], which are infinite for what is impossible; or soft bits,
        [frames, steps, bits].
    """
    trellis = as_trellis(trellis)
    values, single = checks.frames("costs", costs, trellis.outputs)
    if priors is not None:
        priors, _ = checks.frames("priors", priors, trellis.inputs)
        if priors.shape[:2] != values.shape[:2]:
            raise ValueError(
                f"priors cover {priors.shape[:2]} frames and steps, but costs {values.shape[:2]}"
            )
    ends = checks.state("start", start), checks.state("end", end)
    spans = checks.whole("window", window or 0, 0), checks.whole("depth", depth or 0, 0)
    if window is None and depth is None:
        spans = -1, 0
    options = report_number(on), bool(max_log), bool(extrinsic)
    results = _bcjr(trellis._tables, values, priors, *ends, *options, *spans)
    return results[0] if single else results
