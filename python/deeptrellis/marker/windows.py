# SPDX-License-Identifier: GPL-3.0-or-later
"""What FBNet and FBGRU see at each sent symbol: the received symbols over a window of drifts."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

# Its sigmoid is zero: no sent symbol can lie outside the received frame.
OUTSIDE = -20.0


def drift_windows(
    pattern: NDArray[np.int8], frames: Sequence[NDArray[np.float32]], centres: Sequence[int], max_drift: int
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Returns (marker x received, received), each [sent symbols, frames, 2 max_drift + 1].

    `pattern` is +1 or -1 on marker symbols and 0 on data. Each frame's window is around its centre drift.
    """
    width = 2 * max_drift + 1
    padded = np.zeros((2, len(frames), len(pattern) + width - 1), np.float32)
    padded[1] = OUTSIDE
    for row, (frame, centre) in enumerate(zip(frames, centres, strict=True)):
        shift = max_drift - centre
        first, last = max(shift, 0), min(shift + len(frame), padded.shape[2])
        if first < last:
            padded[0, row, first:last] = frame[first - shift : last - shift]
            padded[1, row, first:last] = 0
    received, outside = sliding_window_view(padded, width, axis=2).transpose(0, 2, 1, 3)
    received = np.ascontiguousarray(received)
    agreement = received * pattern.astype(np.float32)[:, None, None]
    agreement += outside
    return agreement, received
