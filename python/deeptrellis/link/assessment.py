# SPDX-License-Identifier: GPL-3.0-or-later
"""How a model does on held-out pilots, beside a linear equaliser and beside guessing, and why it may fail."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..learn.arrays import to_features
from ..learn.model import LikelihoodModel
from ..trellis.search import viterbi
from ..trellis.tables import Trellis

LINEAR_SYMBOLS = 11
_MAX_COSTS, _MAX_ROWS = 1 << 23, 50_000


class Errors(NamedTuple):
    wrong: int
    symbols: int

    def __str__(self) -> str:
        return f"{self.wrong / self.symbols:.2e} ({self.wrong:,} of {self.symbols:,})"


def held_rows(count: int, kept: int, classes: int) -> slice:
    """Those after the first `kept`, or all of them if none is held out; and no more than are quick."""
    first = kept if kept < count else 0
    return slice(first, min(count, first + _MAX_ROWS, first + _MAX_COSTS // classes))


def search_errors(
    model: LikelihoodModel, trellis: Trellis, samples: np.ndarray, symbols: np.ndarray, rows: slice
) -> Errors:
    found = viterbi(trellis, model._costs(to_features(samples), rows))
    return Errors(int((found != symbols[rows]).sum()), len(found))


def linear_errors(samples: np.ndarray, symbols: np.ndarray, kept: int, rows: slice) -> Errors:
    """Linear discriminant analysis: a least-squares equaliser and a slicer that need no constellation."""
    features, half = to_features(samples), LINEAR_SYMBOLS // 2
    padded = np.pad(features - features[:kept].mean(axis=0), ((half, half), (0, 0)))
    windows = sliding_window_view(padded.ravel(), LINEAR_SYMBOLS * features.shape[1])[:: features.shape[1]]
    count = min(kept, _MAX_ROWS, _MAX_COSTS // windows.shape[1])
    taught = windows[:count].astype(float)
    values, marks, counts = np.unique(symbols[:count], return_inverse=True, return_counts=True)
    means = np.array([taught[marks == mark].mean(axis=0) for mark in range(len(values))])
    taught -= means[marks]
    scatter = taught.T @ taught / count
    taps = np.linalg.solve(
        scatter + (1e-6 * scatter.diagonal().mean() + 1e-60) * np.eye(len(scatter)), means.T
    )
    scores = windows[rows] @ taps - (means.T * taps).sum(axis=0) / 2 + np.log(counts)
    return Errors(int((values[scores.argmax(axis=1)] != symbols[rows]).sum()), len(scores))


def beats_guessing(errors: Errors, symbols: np.ndarray) -> bool:
    """Whether it errs clearly less than always naming the commonest symbol would."""
    chance = 1 - np.bincount(symbols).max() / len(symbols)
    margin = 2 * math.sqrt(chance * (1 - chance) / errors.symbols)
    return bool(errors.wrong / errors.symbols <= max(min(0.9 * chance, chance - margin), 0))


def loses(errors: Errors, linear: Errors) -> bool:
    """Whether it errs more than the linear equaliser, and by more than chance would explain."""
    return errors.wrong - linear.wrong > 2 * math.sqrt(errors.wrong + linear.wrong)


def looks_even(symbols: np.ndarray, order: int, branches: int) -> bool:
    """Whether runs of symbols, up to those that tell so many branches apart, are all about equally common."""
    runs, classes = symbols.astype(np.int64), order
    while classes <= branches and len(runs) >= 2 * classes:
        counts = np.bincount(runs, minlength=classes)
        # A chi-squared test, with room for runs that overlap. Less than 2 % is not worth a prior, either.
        if counts.var() / counts.mean() * classes > classes + 8 * math.sqrt(classes) + 0.02 * len(runs):
            return False
        runs, classes = runs[:-1] * order + symbols[len(symbols) - len(runs) + 1 :], classes * order
    return True


def carrier_offset(samples: np.ndarray, symbols: np.ndarray) -> float:
    """Of complex samples [n, samples a symbol], in cycles a symbol; or 0 if the pilots show none."""
    samples, symbols = samples[:_MAX_ROWS].astype(complex), symbols[:_MAX_ROWS]
    values, count = np.unique(symbols)[1:17], len(symbols)
    if not len(values) or count < 32 * len(values):
        return 0.0
    marks = (symbols[:, None] == values) - (symbols[:, None] == values).mean(axis=0)
    design = np.hstack([np.roll(marks, lag, axis=0) for lag in range(min(8, count // (8 * len(values))))])
    samples = samples[:, :: max(samples.shape[1] // 2, 1)]
    samples = samples - samples.mean(axis=0)
    spectrum = np.zeros(4 * count)
    for mark in design.T[:24]:
        spectrum += (np.abs(np.fft.fft(samples.T * mark, 4 * count)) ** 2).sum(axis=0)
    if spectrum.max() < 5 * spectrum.mean():
        return 0.0
    offset, times = np.fft.fftfreq(4 * count, 1.0)[spectrum.argmax()], np.arange(count) - count / 2
    turned = samples * np.exp(-2j * np.pi * offset * times)[:, None]
    fit = design @ np.linalg.lstsq(design.T @ design, design.T @ turned, rcond=1e-9)[0]
    pulls = times * (turned * fit.conj()).imag.sum(axis=1)
    stiffness = 2 * np.pi * times**2 @ (np.abs(fit) ** 2).sum(axis=1)
    offset += pulls.sum() / stiffness
    return float(offset) if abs(offset) > 4 * np.linalg.norm(pulls) / stiffness + 1e-4 / count else 0.0
