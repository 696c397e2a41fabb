# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a graph over a stream of symbols, with the neighbours that it needs on either side."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .cost_graph import CostGraph

MAX_CONTEXT = 4096
_SYMBOLS_AT_ONCE = 4096
# A change of cost that is this small counts as none. Float32 rounding is about a tenth of it.
_FORGOTTEN = 1e-4


def stretch(features: np.ndarray, begin: int, end: int, fill: np.ndarray | float = 0.0) -> np.ndarray:
    """Rows begin to end, with `fill` for those beyond the array and for values that are not finite."""
    rows = np.empty((end - begin, features.shape[1]), np.float32)
    rows[:] = fill
    part = features[max(begin, 0) : max(end, 0)]
    np.copyto(rows[max(-begin, 0) :][: len(part)], part, where=np.isfinite(part))
    return rows


class Windows:
    """A row graph that sees `window` symbols at once, of which `lookahead` follow the one that it scores."""

    def __init__(self, graph: CostGraph, window: int, lookahead: int | None) -> None:
        self._graph, self.after = graph, _lookahead(window, lookahead)
        self.before = window - 1 - self.after
        if graph.features % window:
            raise ValueError(
                f"{graph.source} takes {graph.features} values, not a window of {window} symbols"
            )
        self.features = graph.features // window
        sizes = graph.shape[1:]
        self._time_last = window > 1 and len(sizes) == 2 and sizes[0] % window != 0 == sizes[1] % window

    def inputs(self, features: np.ndarray, begin: int, end: int) -> np.ndarray:
        """What the graph takes for symbols begin to end."""
        if not self.before + self.after:
            return features[begin:end]
        rows = stretch(features, begin - self.before, end + self.after)
        windows = sliding_window_view(rows.ravel(), self._graph.features)[:: self.features]
        if self._time_last:
            windows = windows.reshape(len(windows), -1, self._graph.shape[1]).swapaxes(1, 2)
        return np.ascontiguousarray(windows).reshape(len(windows), -1)

    def fill(self, features: np.ndarray, first: int, costs: np.ndarray) -> None:
        for done in range(0, len(costs), _SYMBOLS_AT_ONCE):
            part = costs[done : done + _SYMBOLS_AT_ONCE]
            part[:] = self._graph.costs(self.inputs(features, first + done, first + done + len(part)))


class Sequences:
    """A sequence graph, run on overlapping pieces. The overlap is measured, unless `window` states it."""

    def __init__(self, graph: CostGraph, window: int | None, lookahead: int | None) -> None:
        self._graph, self.features = graph, graph.features * graph.stride
        # Convolutions without padding lose symbols at the ends, and get zeros there in their place.
        lost = graph.shrink // graph.stride
        ahead = _lookahead(lost + 1, lookahead) if lost else 0
        self._padding = lost - ahead, ahead
        self.length = graph.length // graph.stride - lost if graph.length else 0  # In symbols; 0 is free.
        if window is None:
            self.before, self.after = self._measure_reach()
        else:
            self.after = _lookahead(window, lookahead)
            self.before = window - 1 - self.after
        room = self.length - max(self.length // 8, 1)
        if self.length and (overlap := self.before + self.after) > room:
            self.before, self.after = self.before * room // overlap, self.after * room // overlap

    def inputs(self, pieces: np.ndarray) -> np.ndarray:
        """[batch, symbols, features] -> what the graph takes for them"""
        if any(self._padding):
            pieces = np.pad(pieces, ((0, 0), self._padding, (0, 0)))
        return pieces.reshape(len(pieces), -1, self._graph.features)

    def fill(self, features: np.ndarray, first: int, costs: np.ndarray) -> None:
        done, total = 0, len(features)
        while done < len(costs):
            begin, wanted = max(first + done - self.before, 0), len(costs) - done
            end = min(
                begin + (self.length or self.before + min(wanted, _SYMBOLS_AT_ONCE) + self.after), total
            )
            begin = max(end - self.length, 0) if self.length else begin
            count = min(wanted, end - self.after * (end < total) - first - done)
            piece = stretch(features, begin, max(end, begin + self.length))
            costs[done : done + count] = self._costs(piece[None])[0, first + done - begin :][:count]
            done += count

    def _costs(self, pieces: np.ndarray) -> np.ndarray:
        return self._graph.costs(self.inputs(pieces))

    def _measure_reach(self) -> tuple[int, int]:
        """Twice the distances at which changing the first and the last samples still changes a cost."""
        length = self.length or 512
        while True:
            edge = min(max(length // 8, 1), 32)
            samples = self._graph.typical_inputs(2, length * self._graph.stride).reshape(2, length, -1)
            probes = samples[[0, 0, 0]]
            probes[1, :edge], probes[2, -edge:] = samples[1, :edge], samples[1, -edge:]
            plain, *changed = self._costs(probes)
            rounding = self._graph.rounding(plain)
            least = _FORGOTTEN * (1 + np.abs(plain)) + rounding
            early, late = ((np.abs(each - plain) > least).any(1) for each in changed)
            reaches = [
                max(np.flatnonzero(moved).max(initial=0) + 1 - edge, 0) for moved in (early, late[::-1])
            ]
            if self.length or max(reaches) <= length // 2:
                break
            if (length := 2 * length) > MAX_CONTEXT:
                raise ValueError(
                    f"{self._graph.source} depends on samples over {MAX_CONTEXT // 2:,} symbols away, so it "
                    "cannot stream exactly: state the window and the lookahead that it is to see"
                )
        before, after = (2 * int(reach) + 2 * bool(reach) for reach in reaches)
        if not self.length:
            # Starting one symbol later must only move the costs.
            shifted = self._costs(np.roll(probes[:1], -1, axis=1))[0]
            inner = slice(reaches[0] + 8, length - reaches[1] - 8)
            if not np.allclose(shifted[inner], plain[1:][inner], 0.02, 0.02 + rounding):
                raise ValueError(
                    f"{self._graph.source} treats a symbol by its place in the sequence, so it cannot "
                    "stream exactly: state the window and the lookahead that it is to see"
                )
        return before, after


def _lookahead(window: int, lookahead: int | None) -> int:
    if not isinstance(window, int | np.integer) or not 1 <= window <= MAX_CONTEXT:
        raise ValueError(f"the window must be from 1 to {MAX_CONTEXT:,} symbols, not {window!r:.40}")
    if lookahead is None:
        return int(window) // 2
    if not isinstance(lookahead, int | np.integer) or not 0 <= lookahead < window:
        raise ValueError(f"the lookahead must be from 0 to {window - 1} symbols, not {lookahead!r:.40}")
    return int(lookahead)
