# SPDX-License-Identifier: GPL-3.0-or-later
"""A likelihood learned from one frame, as in OLTD, and the proof on that frame that it is worth using."""

import math
from dataclasses import replace

import numpy as np

from ..learn.arrays import to_features
from ..learn.fit import Fitting
from ..learn.selection import Structure
from ..trellis.search import bcjr, viterbi
from ..trellis.tables import Trellis

SETTLING = 8  # The first samples of a frame also depend on whatever came before it.
_TEACHES = 128  # Known symbols from which they alone teach the first model.
_LEAST_GAIN = 0.03  # In nats a symbol: about 0.15 dB.
_MOST_TESTED = 4096


def learned_costs(
    trellis: Trellis,
    recipe: str,
    samples: np.ndarray,
    symbols: np.ndarray,
    known: slice,
    is_pooled: bool,
    gaussian: np.ndarray | None,
) -> np.ndarray | None:
    """Costs for all the samples, or None if training fails or they do not beat the `gaussian` costs.

    The `known` symbols teach a first model, whose decisions are further pilots for the recipe. With few known
    ones, the `symbols` that Gaussian costs gave do.
    """
    features, labels = to_features(samples), trellis.encode(symbols)
    labels[:SETTLING] = -1
    fitting, everything = Fitting("mixture", trellis.outputs, True, 0, {}, basis=trellis._basis), slice(None)
    structure = Structure(pooled=is_pooled)
    try:
        if known.stop - known.start >= _TEACHES and known.stop < len(symbols):
            first = fitting.fit(Structure(pooled=True), features[known], labels[known])
            state = int(labels[known.stop - 1]) // trellis.inputs
            decided = viterbi(trellis, first._costs(features, slice(known.stop, None)), state)
            labels[known.stop :] = trellis.encode(decided, start=state)
        if gaussian is not None:
            # A model of two thirds of the frame must make the last third likelier than Gaussian noise does.
            cut = len(labels) - min(len(labels) // 3, _MOST_TESTED)
            trial = fitting.fit(structure, features[:cut], labels[:cut])._costs(features, slice(cut, None))
            gains = _surprises(trellis, gaussian[cut:]) - _surprises(trellis, trial)
            runs = gains[: len(gains) // 8 * 8].reshape(-1, 8).mean(axis=1)
            # The gain must be typical, too: a few wild samples cost a Gaussian much, and decisions nothing.
            runs = runs.clip(None, 2)
            if len(runs) < 4 or runs.mean() < _LEAST_GAIN + 3 * runs.std() / math.sqrt(len(runs)):
                return None
        fitting = replace(fitting, name="mixture" if recipe == "auto" else recipe)
        return fitting.fit(structure, features, labels)._costs(features, everything)
    except ValueError:  # Training diverged. The Gaussian decisions stand, and the frame says so.
        return None


def _surprises(trellis: Trellis, costs: np.ndarray) -> np.ndarray:
    """Terms, one a symbol, that add up to -ln p of the samples over all paths, but for a constant.

    For any path that is its own cost plus ln of its posterior probability, so no decision has to be right.
    """
    steps, posteriors = np.arange(len(costs)), bcjr(trellis, costs, on="outputs")
    path = trellis.encode(viterbi(trellis, costs))
    states = np.exp(-posteriors).reshape(len(costs), trellis.inputs, -1).sum(axis=1)
    terms = (
        costs[steps, path] - posteriors[steps, path] - np.log(states[steps, path % trellis.states] + 1e-30)
    )
    return terms[SETTLING:]
