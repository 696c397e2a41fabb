# SPDX-License-Identifier: GPL-3.0-or-later
"""What known symbols tell before training: the channel's memory, and where they lie in a recording."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from .arrays import to_features, to_labels
from .mixture import robust_scale

_FALSE_ALARM = 1e-4
_MAX_SYMBOLS = 100_000


def estimate_memory(samples: ArrayLike, symbols: ArrayLike, *, max_memory: int = 12) -> int:
    """The channel's memory: how many taps stand out of the noise.

    A tap under about 5 / sqrt(n) of the noise goes unseen.

    Args:
        samples: real or complex, [n] or [n, samples a symbol].
        symbols: [n], the numbers of the points that were sent, in any constellation.
        max_memory: the most taps to look for.

    Returns:
        The taps up to the last that is clear.
    """
    features = to_features(samples)[:_MAX_SYMBOLS]
    marks = _marks(symbols)[:_MAX_SYMBOLS]
    if len(features) != len(marks) or not np.isfinite(features).all():
        raise ValueError("there must be one finite sample, or row of samples, for each symbol")
    lags = min(max_memory, len(marks) // (8 * marks.shape[1]))
    if lags < 1:
        raise ValueError(
            f"{len(marks)} symbols are too few to estimate the memory from, or max_memory is under 1"
        )
    design = np.hstack(
        [marks[lags - 1 - lag : len(marks) - lag] for lag in range(lags)] + [marks[lags - 1 :, :1] * 0 + 1]
    )
    gram = design.T @ design
    if np.linalg.cond(gram) > 1e8:
        raise ValueError("the symbols repeat too regularly to tell the taps apart: state the memory")
    inverse, targets = np.linalg.inv(gram), _clipped(features)[lags - 1 :]
    taps = inverse @ (design.T @ targets)
    # Huber's iteration keeps impulses from hiding weak taps.
    for _ in range(10):
        residuals = features[lags - 1 :] - np.median(features, axis=0) - design @ taps
        limit = 3 * np.quantile(np.abs(residuals), 0.68) + 1e-6 * np.abs(targets).max() + 1e-30
        unclipped = max((np.abs(residuals) < limit).mean(), 0.5)
        residuals = np.clip(residuals, -limit, limit) / unclipped
        taps += inverse @ (design.T @ residuals)
    noise = (residuals**2).sum(axis=0) / (len(design) - design.shape[1]) + (1e-3 * targets.std()) ** 2 + 1e-60
    width = marks.shape[1]
    for lag in reversed(range(lags)):
        own = slice(lag * width, (lag + 1) * width)
        strengths = (taps[own] * np.linalg.solve(inverse[own, own], taps[own])).sum(axis=0) / noise
        if strengths.max() > chdtri(width, _FALSE_ALARM / len(strengths)):
            return lag + 1
    raise ValueError("the samples do not depend on the symbols: check that they start together")


def find_offset(samples: np.ndarray, symbols: ArrayLike) -> int:
    """The symbol period of samples [n, samples a symbol] at which the symbols' first clear tap begins."""
    from scipy.signal import fftconvolve

    features, marks = _clipped(np.nan_to_num(to_features(samples))), _marks(symbols)
    features -= features.mean(axis=0)
    strengths = np.zeros(len(features) - len(marks) + 1)
    for feature in features.T:
        for mark in marks.T:
            strengths += fftconvolve(feature, mark[::-1], "valid") ** 2
    peak = int(strengths.argmax())
    # Where pilots lie in silence, the noise that matters is that of their own stretch.
    noise = features[peak : peak + len(marks)].var(axis=0).max() * (marks**2).sum(axis=0).max()
    degrees = features.shape[1] * marks.shape[1]
    if strengths[peak] <= noise * chdtri(degrees, 1e-3 / len(strengths)):
        raise ValueError("the symbols are nowhere to be found in the recording")
    first = max(peak - 8, 0)
    return first + int(
        np.argmax(strengths[first : peak + 1] > noise * chdtri(degrees, 1e-3 / min(9, len(strengths))))
    )


def _marks(symbols: ArrayLike) -> np.ndarray:
    """A column for each value but the first, with zero mean."""
    digits = to_labels(symbols, 256, "symbols")
    values = np.unique(digits)
    if len(values) < 2:
        raise ValueError("the symbols must take at least two values")
    marks = (digits[:, None] == values[1:]).astype(np.float32)
    return marks - marks.mean(axis=0, dtype=np.float64)


def _clipped(features: np.ndarray) -> np.ndarray:
    centre, scale = robust_scale(features)
    return np.clip(features - centre, -4 * scale, 4 * scale)
