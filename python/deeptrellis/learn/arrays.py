# SPDX-License-Identifier: GPL-3.0-or-later
"""The arrays that go into and come out of every likelihood model."""

import numpy as np
from numpy.typing import ArrayLike

MAX_FEATURES = 256
MAX_CLASSES = 4096
# An outlier may make every class unlikely. Bounds keep it from swamping a search's float32 sums.
MAX_BEST_COST, _MAX_COST_GAP = 50.0, 1e4


def to_features(samples: ArrayLike) -> np.ndarray:
    """Real or complex [n], or [n, samples a symbol] -> float32 [n, features], with I and Q in turn."""
    array = np.asarray(samples)
    if array.dtype.kind not in "biufc" or array.ndim not in (1, 2):
        raise ValueError(
            f"samples must be numbers, [n] or [n, samples a symbol], not {array.dtype} {array.shape}"
        )
    with np.errstate(over="ignore"):
        array = np.ascontiguousarray(array, np.complex64 if array.dtype.kind == "c" else np.float32)
    return (array[:, None] if array.ndim == 1 else array).view(np.float32)


def features_for(samples: ArrayLike, features: int, hint: str = "") -> np.ndarray:
    """The same for a model of so many features, which also says how many samples of [n] make a symbol."""
    array = to_features(samples)
    if np.ndim(samples) == 1 and features % array.shape[1] == 0 and array.size % features == 0:
        return array.reshape(-1, features)
    if array.shape[1] != features:
        kind = "complex" if np.iscomplexobj(samples) else "real"
        raise ValueError(
            f"the model takes {features} real values a symbol, not {kind} {np.shape(samples)}{hint}"
        )
    return array


def check_sample_type(samples: ArrayLike, model_is_complex: bool | None) -> None:
    """A flat array of the other type would be regrouped into symbols without complaint."""
    given = bool(np.iscomplexobj(samples))
    if model_is_complex not in (None, given) and (given or np.ndim(samples) == 1):
        raise ValueError(f"the model was trained on {'complex' if model_is_complex else 'real'} samples")


def to_labels(labels: ArrayLike, classes: int, name: str = "labels") -> np.ndarray:
    array = np.asarray(labels)
    if array.ndim != 1 or array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be a flat array of whole numbers, not {array.dtype} {array.shape}")
    if len(wrong := np.flatnonzero(~((array >= 0) & (array < classes) & (array == np.floor(array * 1.0))))):
        raise ValueError(
            f"{name} must be whole, from 0 to {classes - 1}, but index {wrong[0]} holds {array[wrong[0]]}"
        )
    return array.astype(np.int64)


def bounded(costs: np.ndarray, features: np.ndarray | None) -> np.ndarray:
    """Finite float32 costs. A sample that is not finite, or that a model gives NaN for, is an erasure."""
    with np.errstate(invalid="ignore", over="ignore"):
        # NumPy reduces short rows slowly, so the classes go first.
        best = np.ascontiguousarray(costs.T).min(axis=0)[:, None]
        result = np.minimum(costs - best, _MAX_COST_GAP).astype(np.float32, order="C", copy=False)
        result += np.clip(best, -_MAX_COST_GAP, MAX_BEST_COST)
    for values in (best, features):
        if values is not None and not np.isfinite(values).all():
            result[~np.isfinite(values).all(axis=1)] = 0
    return result
