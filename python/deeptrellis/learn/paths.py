# SPDX-License-Identifier: GPL-3.0-or-later
"""Labels as a path through a trellis: which trellis, which symbols, and how well a search finds them."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtri

from .._trellis import Tables, bcjr

if TYPE_CHECKING:
    from ..trellis.tables import Trellis


class Machine(NamedTuple):
    """A trellis in which each class names one branch. Both tables are [states, inputs]."""

    next_state: np.ndarray
    output: np.ndarray

    def branches(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state and the input under each label."""
        return np.divmod(np.argsort(self.output.ravel())[labels], self.output.shape[1])

    def transition_costs(self, labels: np.ndarray) -> np.ndarray:
        """-ln P(input | state) for each class, with half a count added so that no branch is barred."""
        counts = np.bincount(labels[labels >= 0], minlength=self.output.size)[self.output] + 0.5
        costs = np.empty(self.output.size, np.float32)
        costs[self.output] = -np.log(counts / counts.sum(axis=1, keepdims=True))
        return costs

    def shows_statistics(self, labels: np.ndarray) -> bool:
        """Whether the symbols are plainly not independent and even, and are not just a repeated pattern."""
        states, inputs = self.output.shape
        gain = math.log(inputs) - float(self.transition_costs(labels)[labels].mean())
        if states == 1 or gain < 0.02 or 2 * len(labels) * gain < chdtri(states * (inputs - 1), 1e-6):
            return False
        # A training pattern says nothing of the data that will follow it.
        text = labels[len(labels) // 10 :].astype(np.uint16).tobytes()
        return text.find(text[: len(text) // 4 * 2], 2) < 0

    def errors(self, costs: np.ndarray, labels: np.ndarray) -> float:
        """The symbol errors of a BCJR search. Near misses count too, which settles ties at no errors."""
        tables = Tables(self.output.shape[1], self.output.size, self.next_state, self.output)
        posterior = bcjr(tables, costs[None], None, -1, -1, 0, False, False, -1, 0)[0]
        sent = self.branches(labels)[1]
        right = np.exp(-posterior[np.arange(len(sent)), sent])
        return float((posterior.argmin(axis=1) != sent).sum() + (1 - right).sum()) / 2


def machine_of(labels: np.ndarray, classes: int, given: "Trellis | None") -> Machine | None:
    """The given trellis, or else an ISI one, if the labels follow it. A tenth of the steps may be joints."""
    sizes = [m for m in range(2, math.isqrt(classes) + 1) if m ** round(math.log(classes, m)) == classes]
    outputs = [np.arange(classes, dtype=np.int32).reshape(size, -1).T for size in sizes]
    shifts = [Machine(output // output.shape[1], output) for output in outputs]
    for machine in [Machine(given.next_state, given.output)] if given else shifts:
        if len(np.unique(machine.output)) == machine.output.size == classes:
            states, inputs = machine.branches(labels)
            if (machine.next_state[states, inputs][:-1] == states[1:]).mean() > 0.9:
                return machine
    return None
