# SPDX-License-Identifier: GPL-3.0-or-later
"""A model of one or two inputs, replaced by interpolation wherever that is as good."""

from collections.abc import Callable
from itertools import product

import numpy as np

from .._learn import look_up

MAX_TABLE_CLASSES = 256
_CELLS = {1: 4096, 2: 256}


class CostTable:
    """See lib/core/learn/cost_table.h for the grid. Samples in cells that it cannot follow go to `exact`."""

    def __init__(self, exact: Callable[[np.ndarray], np.ndarray], centre: list[float], scale: float) -> None:
        self._exact, self._centre, self._scale = exact, centre, [scale] * len(centre)
        inputs, cells = len(centre), _CELLS[len(centre)]
        even = np.linspace(-1, 1, cells + 1)
        distances = scale * even / np.maximum(1 - np.abs(even), 1e-6)
        nodes = np.stack(np.meshgrid(*(middle + distances for middle in centre), indexing="ij"), axis=-1)
        values = exact(nodes.reshape(-1, inputs).astype(np.float32))
        self._values = values.reshape(*nodes.shape[:-1], -1)

        # A grid half as fine must predict the nodes that it skips. This one errs about a quarter as much.
        planes = np.ascontiguousarray(np.moveaxis(self._values, -1, 0))
        gaps = planes - planes.min(axis=0)
        poor = np.zeros((cells // 2,) * inputs, bool)
        for axis in range(inputs):
            along, gap = np.moveaxis(planes, axis + 1, 1), np.moveaxis(gaps, axis + 1, 1)[:, 1::2]
            errors = (along[:, :-2:2] + along[:, 2::2]) / 2 - along[:, 1::2]
            # What all classes share changes no decision, so it is allowed more.
            shared = np.take_along_axis(errors, gap.argmin(axis=0)[None], 0)
            wrong = (np.abs(errors - shared) > 0.04 + 0.02 * gap).any(axis=0) | (np.abs(shared[0]) > 0.4)
            wrong[[0, -1]] = True  # These cells reach to infinity.
            if inputs == 2:
                wrong = wrong[:, :-2:2] | wrong[:, 1::2] | wrong[:, 2::2]
            poor |= np.moveaxis(wrong, 0, axis)
        self._trusted = np.empty((cells,) * inputs, np.uint8)
        for corner in product((0, 1), repeat=inputs):
            self._trusted[tuple(slice(first, None, 2) for first in corner)] = ~poor

    def fill(self, features: np.ndarray, costs: np.ndarray) -> None:
        missed = look_up(self._values, self._trusted, self._centre, self._scale, features, costs)
        if len(missed):
            costs[missed] = self._exact(features[missed])
