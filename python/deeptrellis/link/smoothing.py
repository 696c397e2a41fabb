# SPDX-License-Identifier: GPL-3.0-or-later
"""Curves through noisy measurements, as smooth as the measurements themselves ask for."""

from functools import lru_cache

import numpy as np
from scipy import fft

# A degree of freedom is charged this many times, since wrong decisions make errors that look like motion.
_CAUTION = 1.5


def smoothed(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Each column of [n, columns] by a smoothing spline, and the degrees of freedom of all.

    Generalised cross-validation chooses its width, which may make it constant or zero (Garcia, 2010).
    """
    gains, misses, freedoms = _filters(len(values))
    spectrum = fft.dct(values, axis=0, norm="ortho")
    choices = (misses @ np.abs(spectrum) ** 2).argmin(axis=0)
    return fft.idct(spectrum * gains[choices].T, axis=0, norm="ortho"), float(freedoms[choices].sum())


def smoothed_about_line(values: np.ndarray) -> np.ndarray:
    line = line_through(values)
    return line + smoothed((values - line)[:, None])[0][:, 0]


def line_through(values: np.ndarray) -> np.ndarray:
    times = np.arange(len(values)) - (len(values) - 1) / 2
    return values.mean() + times * (times @ values) / (times @ times + 1e-9)


def running_mean(values: np.ndarray, width: int) -> np.ndarray:
    """Over the `width` values around each, or the first or last so many."""
    width = min(width, len(values))
    sums = np.concatenate([[0], np.cumsum(values, dtype=np.result_type(values, float))])
    means = (sums[width:] - sums[:-width]) / width
    return np.concatenate([means[:1].repeat(width // 2), means, means[-1:].repeat((width - 1) // 2)])


def clear_mean(errors: np.ndarray) -> complex:
    """Their mean, if it is beyond chance and 3 % of their power; or 0."""
    mean = complex(errors.mean())
    return mean if abs(mean) ** 2 > (0.03 + 10 / len(errors)) * np.mean(np.abs(errors) ** 2) else 0


@lru_cache(maxsize=4)
def _filters(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    cutoffs = np.r_[0.1, 0.3 * count / 1.6 ** np.arange(int(np.log(count + 1) / np.log(1.6)))]
    squares = np.square(np.arange(count, dtype=np.float32) / cutoffs[:, None].astype(np.float32))
    gains = np.vstack([np.zeros(count, np.float32), 1 / (1 + squares * squares)])
    freedoms = gains.sum(axis=1)
    return (
        gains,
        np.square((1 - gains) / np.maximum(1 - _CAUTION * freedoms[:, None] / count, 0.01)),
        freedoms,
    )
