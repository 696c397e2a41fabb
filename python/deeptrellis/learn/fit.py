"""Fitting a likelihood model to pilots."""

import warnings
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..trellis.tables import Trellis
from .arrays import MAX_CLASSES, MAX_FEATURES, check_sample_type, to_features, to_labels
from .mixture import robust_scale
from .model import LikelihoodModel
from .network import Progress
from .recipes import RECIPES, Trainer

MAX_PILOT_VALUES = 1 << 24
_PILOT_LIMITS = f"pilots may have 1 to {MAX_FEATURES} real values a symbol, and {MAX_PILOT_VALUES:,} in all"
_MAX_LEVEL = 1e20


def fit_likelihood(
    samples: ArrayLike,
    labels: ArrayLike,
    classes: int | Trellis,
    *,
    recipe: str | None = None,
    seed: int = 0,
    start: LikelihoodModel | None = None,
    epochs: int | None = None,
    learning_rate: float | None = None,
    held_out: float = 0.0,
    progress: Progress | None = None,
) -> LikelihoodModel:
    """Learn p(sample | class) from pilots.

    samples: real or complex, [n] or [n, samples a symbol].
    labels: [n], the trellis output symbol under each, from 0 to classes - 1. See Trellis.encode.
    classes: their number, or the Trellis. What that knows of the modulation makes few pilots go further,
        where they bear it out.
    recipe:
        "auto" (the default) is "mixture", or ViterbiNet's network where that predicts held-out pilots better.
        "mixture" fits a mean to each class and one noise mixture to all, by EM.
        "viterbinet" (Shlezinger et al., 2020) and "oltd" (Yang, Du and Jiang) are the papers' networks. They
        learn from that mixture where it fits, and from the pilots alone where it does not.
        "viterbinet-paper" and "oltd-paper" train those networks exactly as the papers do.
    start: a model to train on from, whose recipe is then the default. A network keeps its weights and its
        density as the starting point. A mixture is fitted afresh, which is as quick.
    epochs, learning_rate: replace a network recipe's own.
    held_out: a share of the pilots, from the end, on which to score a fit to the others. The model that is
        returned, with the score as its `held_out`, is then fitted to all of them.
    progress: called now and then with the share of a network's training that is done, and its loss.

    Costs are corrected for labels that are not equally common. A class that no pilot shows gives a warning.
    """
    basis = None
    if isinstance(classes, Trellis):
        basis = classes._basis
        classes = classes.outputs
    name = recipe if recipe is not None else str(start.recipe.get("name")) if start else "auto"
    overrides = _check_options(name, classes, seed, epochs, learning_rate, held_out)
    if np.size(samples) > MAX_PILOT_VALUES:  # Before they are copied.
        raise ValueError(_PILOT_LIMITS)
    classes, features = int(classes), to_features(samples)
    answers = to_labels(labels, classes)
    _check_pilots(features, answers)
    if start is not None:
        check_sample_type(samples, start.is_complex)
        if (start.classes, start.features) != (classes, features.shape[1]):
            raise ValueError(f"the starting model has {start.classes} classes and {start.features} features")
        if name != start.recipe.get("name"):
            raise ValueError(f"the starting model was made by the recipe {start.recipe.get('name')!r}")
    if len(unseen := np.flatnonzero(np.bincount(answers, minlength=classes) == 0)):
        listed = ", ".join(map(str, unseen[:8])) + ", ..." * (len(unseen) > 8)
        warnings.warn(f"the pilots never show class {listed}, so its costs are a guess", stacklevel=2)

    centre, scale = robust_scale(features)
    extent = {"centre": centre.tolist(), "scale": 2 * scale}

    def fit(count: int, report: Progress | None) -> LikelihoodModel:
        rng = np.random.default_rng(seed)
        trainer = Trainer(name, features[:count], answers[:count], classes, rng, overrides, report, basis)
        scorer, notes = trainer.fit(start._scorer if start else None)
        notes = {"name": name, "seed": int(seed), "pilots": count, **notes}
        is_complex = start.is_complex if start else bool(np.iscomplexobj(samples))
        return LikelihoodModel(scorer, classes, features.shape[1], is_complex, notes, extent)

    def part(first: float, share: float) -> Progress | None:
        return None if progress is None else lambda done, loss: progress(first + share * done, loss)

    if not held_out:
        model = fit(len(answers), progress)
    else:
        kept = int(len(answers) * (1 - held_out))
        if not 2 <= kept < len(answers):
            raise ValueError(f"{len(answers)} pilots are too few to hold some out")
        score = fit(kept, part(0, 0.5)).score(features[kept:], answers[kept:])
        model = replace(fit(len(answers), part(0.5, 0.5)), held_out=score)
    if progress is not None and model.recipe["scorer"] == "mixture":
        progress(1.0, model.score(features[:4096], answers[:4096]).cross_entropy)
    return model


def _check_options(
    name: str, classes: int, seed: int, epochs: int | None, learning_rate: float | None, held_out: float
) -> dict[str, Any]:
    if name not in RECIPES:
        raise ValueError(f"unknown recipe {name!r}; the recipes are {', '.join(RECIPES)}")
    if not isinstance(classes, Integral) or not 2 <= classes <= MAX_CLASSES:
        raise ValueError(f"classes must be from 2 to {MAX_CLASSES}, not {classes}")
    if not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"the seed must be a whole number, zero or more, not {seed}")
    if not 0 <= held_out <= 0.9:
        raise ValueError(f"the held-out share must be from 0 to 0.9, not {held_out}")
    overrides: dict[str, Any] = {}
    if epochs is not None:
        if not isinstance(epochs, Integral) or not 1 <= epochs <= 100_000:
            raise ValueError(f"epochs must be from 1 to 100,000, not {epochs}")
        overrides["epochs"] = int(epochs)
    if learning_rate is not None:
        if not 0 < learning_rate <= 10:
            raise ValueError(f"the learning rate must be above 0 and at most 10, not {learning_rate}")
        overrides["learning_rate"] = float(learning_rate)
    if overrides and name in ("auto", "mixture"):
        raise ValueError(f"epochs and a learning rate are for the network recipes, not for {name!r}")
    return overrides


def _check_pilots(features: np.ndarray, labels: np.ndarray) -> None:
    if len(features) != len(labels) or len(labels) < 2:
        raise ValueError(
            f"there are {len(features)} samples and {len(labels)} labels: give at least two symbols, "
            "as [n] or [n, samples a symbol], and one label for each"
        )
    if not 1 <= features.shape[1] <= MAX_FEATURES or features.size > MAX_PILOT_VALUES:
        raise ValueError(_PILOT_LIMITS)
    if len(wrong := np.flatnonzero(~np.isfinite(features).all(axis=1))):
        raise ValueError(f"sample {wrong[0]} is not a finite number")
    if np.quantile(np.abs(features), 0.6) > _MAX_LEVEL:
        raise ValueError(f"many samples are over {_MAX_LEVEL:g}: were they read in the right format?")
    if (features == features[0]).all():
        raise ValueError("all the samples are equal, so there is nothing to learn")
