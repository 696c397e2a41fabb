# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing a model's structure by the symbol errors that a search makes on held-out pilots."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeAlias

import numpy as np

from .paths import Machine
from .predictor import MAX_INPUTS, MAX_LAGS, is_predictable

_FOLDS = 4
_MAX_PILOTS, _MAX_COSTS = 20_000, 1 << 21
# Neighbours and drift, in order of preference. Pilots are short, and show less drift than the data will have:
# on the molecular recordings the first did best over four choices of the pilots.
_PREDICTORS = ((2, True), (2, False), (1, False), (0, True), (4, True), (8, True), (16, False), (0, False))


@dataclass(frozen=True)
class Structure:
    neighbours: int = 0  # Earlier samples that the predictor sees one by one,
    drift: bool = False  # and whether it sees their running means.
    symbol_priors: bool = False
    pooled: bool = False  # One bell for all classes, in place of what the recipe would fit.


# Fits a structure to features and labels, of which -1 is unused, and returns the costs of the given rows.
Trial: TypeAlias = Callable[[Structure, np.ndarray, np.ndarray, slice], np.ndarray]


def choose_structure(
    features: np.ndarray,
    labels: np.ndarray,
    machine: Machine,
    neighbours: int | None,
    symbol_priors: bool | None,
    trial: Trial,
) -> Structure:
    """Settles whichever of neighbours and symbol_priors is None. Plain pilots cost only two quick tests."""
    count = min(_MAX_PILOTS, max(_MAX_COSTS // machine.output.size, 2000))
    features, labels, width = features[:count], labels[:count], features.shape[1]
    plain = Structure(neighbours or 0, symbol_priors=bool(symbol_priors))
    shapes = [(plain.neighbours, False)]
    if neighbours is None and width * MAX_LAGS <= MAX_INPUTS and is_predictable(features, labels):
        shapes = [(n, drift) for n, drift in _PREDICTORS if 20 * width * n + 500 * drift <= len(labels)]
    priors = machine.shows_statistics(labels) if symbol_priors is None else symbol_priors
    if len(shapes) == 1 and priors == plain.symbol_priors:
        return plain

    @cache
    def errors(structure: Structure) -> float:
        total = 0.0
        for fold in range(_FOLDS):
            held = slice(fold * len(labels) // _FOLDS, (fold + 1) * len(labels) // _FOLDS)
            kept = labels.copy()
            kept[held] = -1
            total += machine.errors(trial(structure, features, kept, held), labels[held])
        return total

    def first_good(candidates: list[Structure]) -> Structure:
        if is_as_good(errors(candidates[0]), 0):
            return candidates[0]
        least = min(map(errors, candidates))
        return next((each for each in candidates if is_as_good(errors(each), least)), plain)

    # Pooled fits are quick, and hold up best when the channel moves on from the pilots.
    best = first_good([Structure(n, drift, priors, pooled=True) for n, drift in shapes])
    best = first_good([best, replace(best, symbol_priors=plain.symbol_priors)])
    return first_good([best, replace(best, pooled=False), plain])


def is_as_good(errors: float, least: float) -> bool:
    """Within a standard error. Errors come in bursts of about three, which widens it."""
    return errors <= least + math.sqrt(3 * least + 1)
