# SPDX-License-Identifier: GPL-3.0-or-later
"""Linear prediction of a sample from earlier ones, which whitens noise, removes drift and shortens a tail.

What the predictor leaves is scored in the sample's place. The costs are then -ln p(sample | class, earlier
samples), and their sum along a path is still a likelihood (Kavcic and Moura's Markov noise model).
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtri

from .context import stretch
from .mixture import robust_scale

MAX_LAGS = 64
MAX_INPUTS = 1024  # Lags times features.
_AVERAGES = (16, MAX_LAGS)  # Drift is predicted from the means of this many earlier samples.
_MAX_ROWS = 20_000


@dataclass(frozen=True)
class Predictor:
    taps: np.ndarray  # [lags * features, features], the oldest sample first
    centre: np.ndarray  # [features]: also stands in for samples before the first

    @property
    def lags(self) -> int:
        return len(self.taps) // len(self.centre)

    def residuals(self, features: np.ndarray, begin: int = 0, end: int | None = None) -> np.ndarray:
        """Rows begin to end of features [n, features], less their predictions."""
        end = len(features) if end is None else end
        result = features[begin:end].astype(np.float32)
        with np.errstate(invalid="ignore", over="ignore"):
            for first in range(0, len(result), _MAX_ROWS):
                part = result[first : first + _MAX_ROWS]
                part -= _earlier(features, begin + first, len(part), self.lags, self.centre) @ self.taps
        return result

    def to_notes(self) -> dict[str, list]:
        return {"taps": self.taps.tolist(), "centre": self.centre.tolist()}

    @classmethod
    def from_notes(cls, notes: object, features: int) -> "Predictor":
        try:
            assert isinstance(notes, dict)
            with np.errstate(over="ignore"):
                taps = np.array(notes["taps"], np.float32).reshape(-1, features, features)
                centre = np.array(notes["centre"], np.float32).reshape(features)
            assert 0 < len(taps) <= MAX_LAGS and np.isfinite(taps).all() and np.isfinite(centre).all()
        except (AssertionError, KeyError, ValueError, TypeError, OverflowError):
            raise ValueError("the predictor in the model's metadata is corrupt") from None
        return cls(taps.reshape(-1, features), centre)


def fit_predictor(features: np.ndarray, labels: np.ndarray, neighbours: int, drift: bool) -> Predictor | None:
    """Least squares, with a free mean for each class. Rows labelled -1 are only predicted from."""
    if not (neighbours or drift):
        return None
    features, labels = features[-_MAX_ROWS:], labels[-_MAX_ROWS:]
    centre = np.median(features, axis=0).astype(np.float32)
    basis, design, targets = _regression(features, labels, centre, neighbours, drift)
    weights = np.ones((len(design), 1))
    # Huber's weights keep impulses, and the joints between packets, from pulling the taps.
    for _ in range(3):
        gram = design.T @ (weights * design)
        gram += (1e-6 * gram.trace() / len(gram) + 1e-30) * np.eye(len(gram))
        taps = np.linalg.solve(gram, design.T @ (weights * targets))
        sizes = np.linalg.norm(targets - design @ taps, axis=1, keepdims=True) + 1e-30
        weights = np.minimum(4 * np.median(sizes) / sizes, 1) ** 2
    return Predictor((basis @ taps).astype(np.float32), centre)


def is_predictable(features: np.ndarray, labels: np.ndarray) -> bool:
    """Whether earlier samples clearly explain at least 3 % of the variance that the classes leave."""
    # One huge impulse would move its class's mean, and so make that class's samples look alike.
    centre, scale = robust_scale(features)
    features = np.clip(features, centre - 4 * scale, centre + 4 * scale)
    _, design, targets = _regression(features, labels, centre, 2, len(labels) >= 1000)
    spare = len(design) - len(np.unique(labels))
    if spare < 10 * design.shape[1]:
        return False
    design, targets = (np.clip(x, -(top := 3 * np.abs(x[:512]).mean(axis=0)), top) for x in (design, targets))
    explained = design @ np.linalg.lstsq(design.T @ design, design.T @ targets, rcond=1e-9)[0]
    share = ((explained**2).sum(axis=0) / ((targets**2).sum(axis=0) + 1e-60)).max()
    return bool(share > 0.03 and spare * share > chdtri(design.shape[1], 1e-5))


def _earlier(features: np.ndarray, begin: int, count: int, lags: int, centre: np.ndarray) -> np.ndarray:
    rows = stretch(features, begin - lags, begin + count, centre) - centre
    return np.ascontiguousarray(sliding_window_view(rows.ravel(), lags * len(centre))[:: len(centre)][:count])


def _regression(
    features: np.ndarray, labels: np.ndarray, centre: np.ndarray, neighbours: int, drift: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The map from lags to regressors; and regressors and samples, each less the mean of its class."""
    lags, width = MAX_LAGS if drift else neighbours, features.shape[1]
    ages = np.arange(lags, 0, -1)[:, None]
    averages = np.array(_AVERAGES if drift else (), int)
    by_lag = np.hstack([ages == np.arange(1, neighbours + 1), (ages <= averages) / averages])
    basis = np.kron(by_lag, np.eye(width))
    used = labels >= 0
    used[: min(lags, len(labels) // 4)] = False
    earlier = _earlier(features, 0, len(features), lags, centre) @ basis.astype(np.float32)
    columns, marks = np.hstack([earlier, features - centre])[used].astype(float), labels[used]
    counts = np.maximum(np.bincount(marks), 1)
    for column in columns.T:
        column -= (np.bincount(marks, column) / counts)[marks]
    return basis, columns[:, :-width], columns[:, -width:]
