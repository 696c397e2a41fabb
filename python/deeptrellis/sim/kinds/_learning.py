# SPDX-License-Identifier: GPL-3.0-or-later
"""What the kinds with learned likelihoods share."""

import warnings
from typing import Literal

import numpy as np

from ...learn import LikelihoodModel, fit_likelihood
from ...trellis.tables import Trellis

Recipe = Literal["auto", "mixture", "viterbinet", "viterbinet-paper", "oltd", "oltd-paper"]


def check_range(low: float, high: float, **values: float) -> None:
    for name, value in values.items():
        if not low <= value <= high:
            raise ValueError(f"{name} must be from {low:,} to {high:,}")


def fit_quietly(
    samples: np.ndarray,
    labels: np.ndarray,
    classes: int | Trellis,
    recipe: str,
    rng: np.random.Generator,
    learning_rate: float | None = None,
) -> LikelihoodModel:
    """Experiments with few pilots expect some classes to be missing."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the pilots never show")
        return fit_likelihood(
            samples,
            labels,
            classes,
            recipe=recipe,
            learning_rate=learning_rate,
            seed=int(rng.integers(1 << 31)),
        )
