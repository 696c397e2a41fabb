# SPDX-License-Identifier: GPL-3.0-or-later
"""Running FBGRU on frames of any length."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..io.model_file import ModelFile
from .layout import Layout
from .windows import drift_windows

_LONGEST_WHOLE_FRAME = 512
_PIECE_SYMBOLS = 360
_MARGIN_GROUPS = 6
_SYMBOLS_IN_A_BATCH = 1 << 14

Guide: TypeAlias = Callable[[NDArray[np.float32]], NDArray[np.int32]]


@dataclass(frozen=True)
class Piece:
    """Sent symbols `start` to `stop`, of which `kept` are the piece's share, and what they came out as."""

    start: int
    stop: int
    kept: slice
    received: NDArray[np.float32]
    centre: int


def cut(
    layout: Layout, frame: NDArray[np.float32], guide: Guide, max_drift: int, open_end: bool = False
) -> Iterator[Piece]:
    """The frame whole if its drift will fit the network's window, or else in overlapping pieces.

    The guide's drift places each piece. Its errors at a cut are forgotten within the margin.
    """
    sent = layout.sent_bits
    drift = guide(frame) if open_end else None
    if drift is not None:
        frame = frame[: max(1, sent + drift[-1])]
    surplus = len(frame) - sent
    if sent <= _LONGEST_WHOLE_FRAME and abs(surplus) <= 1.5 * max_drift:
        yield Piece(0, sent, slice(0, sent), frame, surplus // 2)
        return
    drift = guide(frame) if drift is None else drift
    group = layout.period + len(layout.marker)
    share, margin = group * max(_MARGIN_GROUPS, _PIECE_SYMBOLS // group // 2), group * _MARGIN_GROUPS
    for first in range(0, sent, share):
        start, stop = max(0, first - margin), min(sent, first + share + margin)
        before = int(drift[start]) if start else 0
        end = stop + drift[stop] if stop < sent else len(frame)
        kept = slice(first, min(sent, first + share))
        centre = int(drift[kept].min() + drift[kept].max()) // 2 - before
        yield Piece(start, stop, kept, frame[max(0, start + before) : max(0, end)], centre)


class FbGru:
    def __init__(self, model: ModelFile) -> None:
        self._source, self._shapes = model.source, model.shapes
        self._max_drift: int = model.shapes.get("max_drift", 0)
        if type(self._max_drift) is not int or not 1 <= self._max_drift <= 256:
            raise ValueError(f"{model.source} does not state a usable max_drift")
        self._session = model.session()
        self._run(np.zeros(2, np.int8), [Piece(0, 2, slice(0, 2), np.ones(2, np.float32), 0)])

    def check(self, layout: Layout) -> None:
        marker, period = self._shapes.get("marker"), self._shapes.get("period")
        if (marker, period) != (layout.marker, layout.period):
            raise ValueError(
                f"{self._source} was trained for marker {marker!r} with period {period!r}: make another with "
                f"`deeptrellis train fbgru --marker {layout.marker} --period {layout.period}`"
            )

    def detect(
        self, layout: Layout, frames: Sequence[NDArray[np.float32]], guide: Guide, open_end: bool
    ) -> NDArray[np.float32]:
        # Every piece starts on a group, so pieces of one length have one pattern and share a batch.
        by_length: dict[int, list[tuple[int, Piece]]] = defaultdict(list)
        for row, frame in enumerate(frames):
            for piece in cut(layout, frame, guide, self._max_drift, open_end):
                by_length[piece.stop - piece.start].append((row, piece))
        soft = np.empty((len(frames), layout.sent_bits), np.float32)
        for length, pieces in by_length.items():
            size = max(1, _SYMBOLS_IN_A_BATCH // length)
            for first in range(0, len(pieces), size):
                batch = pieces[first : first + size]
                outputs = self._run(layout.pattern[:length], [piece for _, piece in batch])
                for (row, piece), output in zip(batch, outputs.T, strict=True):
                    soft[row, piece.kept] = output[
                        piece.kept.start - piece.start : piece.kept.stop - piece.start
                    ]
        return soft[:, layout.data_positions]

    def _run(self, pattern: NDArray[np.int8], pieces: Sequence[Piece]) -> NDArray[np.float32]:
        frames, centres = [piece.received for piece in pieces], [piece.centre for piece in pieces]
        agreement, received = drift_windows(pattern, frames, centres, self._max_drift)
        try:
            (soft,) = self._session.run(["soft"], {"agreement": agreement, "received": received})
        except Exception as error:  # ONNX Runtime's errors share no narrower base.
            raise ValueError(f"{self._source} does not run as an FBGRU: {error}") from None
        if np.shape(soft) != received.shape[:2] or not np.isfinite(soft).all():
            raise ValueError(f"{self._source} does not give one finite soft bit for each symbol")
        return soft
