# SPDX-License-Identifier: GPL-3.0-or-later
"""Decoding one burst with a residual model's costs.

The model's contexts come first from the packet's known symbols, and then from the decisions of each failed
search.
"""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..._ble_receiver import LearnedSearch
from ...pdu import Pmt
from .residual_model import Contexts, Floats, ResidualModel
from .site import SiteCollector

_ROUNDS = 4
_TABLE_POINTS = 96
# The share of a window's density that comes from each neighbour, since interference starts anywhere in it.
_NEIGHBOUR_SHARE = 0.08


@dataclass(frozen=True)
class Examples:
    """Windows of residuals as the network trains on them."""

    features: Floats
    histograms: Floats


def _running_median(values: Floats, width: int) -> Floats:
    return np.sort(sliding_window_view(np.pad(values, width // 2, "edge"), width))[:, width // 2]


def _amplitude(aligned: NDArray[np.complex64]) -> float:
    """The centre of the cloud of samples: their mean, or the centre of the ring that they form."""
    centre = aligned.mean(dtype=complex)
    offsets = aligned - centre
    squares = offsets.real**2 + offsets.imag**2
    if squares.std() < 0.8 * squares.mean():
        centre += (offsets * squares).mean() / squares.mean()
    return max(abs(centre), 1e-15)


class _ResidualBurst:
    def __init__(self, burst: Pmt, model: ResidualModel) -> None:
        self.search = LearnedSearch(burst)
        self._model = model
        aligned = self.search.aligned()
        self._amplitude = _amplitude(aligned)
        # LE Coded has ten times the known symbols, and weaker packets.
        self._window = 128 if len(aligned) > 512 else 64
        self._aligned = aligned

    def decode(self, list_size: int, deadline: float) -> bool:
        """Search until a CRC is good. No search but the first starts after `deadline` (time.monotonic)."""
        if len(self.search.powers()) < len(self._aligned) + self._window or not self._aligned.any():
            return False
        # The first density lets the tracker follow the known symbols closely, which sharpens the second.
        self._learn(self._expected_contexts())
        self._aligned = self.search.aligned()
        self._amplitude = _amplitude(self._aligned)
        expected = self._expected_contexts()
        self._learn(expected)
        for attempt in range(_ROUNDS):
            if self.search.attempt(list_size):
                return True
            if attempt == _ROUNDS - 1 or time.monotonic() > deadline:
                break
            if attempt == 1:
                self.search.change_tracker()
                self._learn(expected)
            else:
                self._aligned = self.search.aligned()
                self._learn(self._observed_contexts(expected))
        return False

    def examples(self) -> Examples:
        """The residuals along the last search's packet."""
        self._aligned = self.search.aligned()
        magnitudes = self._magnitudes()
        contexts = Contexts.of(magnitudes)
        return Examples(contexts.features(), contexts.histograms(magnitudes))

    def _magnitudes(self) -> Floats:
        whole = len(self._aligned) // self._window * self._window
        return abs(self._aligned[:whole] / self._amplitude - 1).reshape(-1, self._window)

    def _expected_contexts(self) -> Contexts:
        """Before any decision: as over the known symbols, except where the power says that it has changed."""
        known = Contexts.of(self._magnitudes().reshape(1, -1))
        powers = self.search.powers().astype(float) / self._amplitude**2
        known_power = powers[: len(self._aligned)].mean()
        powers = (
            np.pad(powers, (0, -len(powers) % self._window), "edge").reshape(-1, self._window).mean(axis=1)
        )
        powers = _running_median(powers, 5)
        risen, fallen = powers > 1.45 * known_power, powers < known_power / 1.45
        # Two signals beat, so the level of a stretch is the mean over as much of it as is near.
        near = np.ones(15)
        stretch = np.convolve(powers * risen, near)[7:-7] / np.maximum(np.convolve(risen, near)[7:-7], 1)
        radius = np.sqrt(np.maximum(np.where(risen, stretch, powers) - 1, 0.05))
        median = np.select([risen, fallen], [radius, 0.83 * radius], known.median)
        spread = np.select([risen, fallen], [0.12 * radius + known.spread, 0.47 * radius], known.spread)
        return Contexts(median, np.minimum(spread, median))

    def _observed_contexts(self, expected: Contexts) -> Contexts:
        seen = Contexts.of(self._magnitudes()[: len(expected.median)])
        rest = slice(len(seen.median), None)
        return Contexts(
            np.concatenate([_running_median(seen.median, 5), expected.median[rest]]),
            np.concatenate([_running_median(seen.spread, 5), expected.spread[rest]]),
        )

    def _learn(self, contexts: Contexts) -> None:
        def shifted(by: int) -> Contexts:
            at = np.clip(np.arange(len(contexts.median)) + by, 0, len(contexts.median) - 1)
            return Contexts(contexts.median[at], contexts.spread[at])

        around = [shifted(by) for by in (-1, 0, 1)]
        # A wrong symbol moves the residual by up to twice the amplitude.
        reach = np.max([each.median + 5 * each.spread for each in around], axis=0) + 1
        widths = reach / _TABLE_POINTS
        radii = widths[:, None] * (np.arange(_TABLE_POINTS) + 0.5)
        before, here, after = (self._model.densities(each, radii) for each in around)
        costs: Any = -np.log(here + _NEIGHBOUR_SHARE * (before + after - 2 * here))
        symbols = self._window // self.search.oversampling
        self.search.set_density(costs, widths * self._amplitude, symbols, self._amplitude)


def decode_residuals(
    burst: Pmt, model: Any, list_size: int, seconds: float, raw_bytes: bool, site: SiteCollector | None
) -> Pmt | None:
    """The good packet's message, if there is one. No search but the first starts after `seconds`."""
    learner = _ResidualBurst(burst, model)
    if not learner.decode(list_size, time.monotonic() + seconds):
        return None
    if site:
        examples = learner.examples()
        site.submit(features=examples.features, labels=examples.histograms)
    return learner.search.result(burst, raw_bytes)
