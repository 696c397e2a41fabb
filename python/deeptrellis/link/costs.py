# SPDX-License-Identifier: GPL-3.0-or-later
"""A received frame's equalised samples and branch costs: Gaussian, learned from the frame, or a model's."""

from typing import NamedTuple

import numpy as np

from ..learn.likelihood import Likelihood
from ..trellis.costs import gaussian_costs
from ..trellis.tables import Trellis
from .fading import Decisions, lagged
from .layout import UNKNOWN, Layout, Modulation
from .learning import learned_costs
from .receiver import Reading
from .synchronizer import Reception, Synchronizer

_NONLINEAR = 0.05  # The share of the errors, worth 0.2 dB, from which a likelihood is learned.
_BARRED = 1e4  # The cost of a branch that differs from a known symbol.
_AT_ONCE = 1 << 18

# A model, and the taps that it was trained behind, if it says.
Model = tuple[Likelihood, np.ndarray | None]


class Scored(NamedTuple):
    equalized: np.ndarray
    taps: np.ndarray
    source: str
    costs: np.ndarray  # [symbols, branches], or none if nothing needs them.


class Costs:
    def __init__(
        self, trellis: Trellis, modulation: Modulation, synchronizer: Synchronizer, memory: int, recipe: str
    ) -> None:
        self._trellis, self._centred, self._mean = trellis, modulation.centred, modulation.mean
        self._synchronizer, self._memory, self._recipe = synchronizer, memory, recipe
        # The centred points of each branch, the newest first.
        self.branches = np.asarray(trellis._basis, np.complex64)[:, 0]
        # The filter takes the symbols to be Gaussian, and this takes that prior back.
        self._prior = np.repeat(np.abs(modulation.centred) ** 2, trellis.states)

    def of(self, reading: Reading, layout: Layout, model: Model | None, is_needed: bool) -> Scored:
        """`is_needed` asks for costs even if they are the Gaussian ones that gave the reading's symbols."""
        frame, source, costs = reading.frame, "gaussian", None
        count, (likelihood, head) = len(frame.symbols), model or (None, None)
        if frame.moving:  # No likelihood of fixed taps fits these.
            taps = self._heads(frame.moving).mean(axis=0)
            equalized = self._shortened(frame.moving, taps)
            costs = self._moving_costs(frame.moving) if is_needed else None
        else:
            equalized, taps = self._synchronizer.shortened(frame, head)
            if likelihood:
                source, costs = "model", likelihood.costs(equalized)
            elif (costs := self._learned(frame, layout, equalized, taps)) is not None:
                source = "learned"
            elif is_needed:
                costs = self._gaussian(frame, equalized, taps) - self._prior
        if reading.rest:
            equalized = np.r_[equalized, self._shortened(reading.rest, taps)[count:]]
            if costs is not None and is_needed:
                costs = np.r_[costs, self._moving_costs(reading.rest)[count:]]
        if costs is None:
            return Scored(equalized, taps, source, np.zeros((0, self._trellis.outputs), np.float32))
        known = layout.known[: len(costs)]
        places = np.flatnonzero(known != UNKNOWN)
        newest = np.arange(self._trellis.outputs) // self._trellis.states
        costs[places] = np.where(newest == known[places, None], 0, np.float32(_BARRED)) + costs[places]
        return Scored(equalized, taps, source, costs)

    def _gaussian(self, frame: Reception, equalized: np.ndarray, taps: np.ndarray) -> np.ndarray:
        """-ln p of the equalised samples."""
        power = frame.equalizer.error_power
        costs = gaussian_costs(self._trellis, equalized, noise_var=power, taps=taps)
        if len(frame.trust):
            trust, level = frame.trust[:, None] + np.float32(1e-12), np.float32(np.log(np.pi * power))
            costs = (costs - level) * trust + (level - np.log(trust))
        return costs

    def _learned(
        self, frame: Reception, layout: Layout, equalized: np.ndarray, taps: np.ndarray
    ) -> np.ndarray | None:
        """Costs by OLTD, or None if Gaussian ones will do."""
        recipe, gaussian = self._recipe, None
        if recipe == "gaussian":
            return None
        unfiltered = self._synchronizer.unfiltered(frame) if frame.is_repaired else None
        if recipe == "auto" and unfiltered:
            samples, own = unfiltered
            samples = samples - np.complex64(self._mean * own.sum())
            noise = np.mean(np.abs(samples - lagged(self._centred[frame.symbols], 0, len(own)) @ own) ** 2)
            gaussian = gaussian_costs(self._trellis, samples, noise_var=float(noise) + 1e-12, taps=own)
        elif recipe == "auto":
            if frame.equalizer.nonlinear_share(frame.outputs, frame.symbols, self._memory) < _NONLINEAR:
                return None
            gaussian = self._gaussian(frame, equalized, taps)
        samples, known = unfiltered[0] if unfiltered else equalized, slice(layout.before, layout.head)
        is_pooled = recipe == "auto" and not unfiltered
        return learned_costs(self._trellis, recipe, samples, frame.symbols, known, is_pooled, gaussian)

    def _heads(self, decisions: Decisions) -> np.ndarray:
        heads = np.zeros((len(decisions.symbols), self._memory), np.complex64)
        heads[:, : decisions.targets.shape[1]] = decisions.targets[:, : self._memory]
        return heads

    def _shortened(self, decisions: Decisions, taps: np.ndarray) -> np.ndarray:
        """The outputs, with the decisions standing in wherever their targets differ from these taps."""
        fixed = np.convolve(self._centred[decisions.symbols], taps)[: len(decisions.symbols)]
        return (decisions.outputs - decisions.expected(self._centred) + fixed).astype(np.complex64)

    def _moving_costs(self, decisions: Decisions) -> np.ndarray:
        samples = decisions.outputs - decisions.expected(self._centred, self._memory)
        heads, branches = self._heads(decisions), self.branches.T
        costs = np.empty((len(samples), self._trellis.outputs), np.float32)
        for first in range(0, len(samples), step := max(_AT_ONCE // costs.shape[1], 1)):
            rows = slice(first, first + step)
            powers = decisions.error_powers[rows, None]
            costs[rows] = np.abs(samples[rows, None] - heads[rows] @ branches) ** 2 / powers - self._prior * (
                powers < np.inf
            )
        return costs
