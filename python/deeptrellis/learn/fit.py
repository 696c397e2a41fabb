# SPDX-License-Identifier: GPL-3.0-or-later
"""Fitting a likelihood model to pilots."""

import warnings
from dataclasses import asdict, dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import MAX_CLASSES, MAX_FEATURES, check_sample_type, to_features, to_labels
from .mixture import robust_scale
from .model import LikelihoodModel
from .network import Progress
from .paths import Machine, machine_of
from .predictor import MAX_INPUTS, MAX_LAGS, fit_predictor
from .recipes import RECIPES, Trainer
from .selection import Structure, choose_structure

if TYPE_CHECKING:
    from ..trellis.tables import Trellis

MAX_PILOT_VALUES = 1 << 24
_PILOT_LIMITS = f"pilots may have 1 to {MAX_FEATURES} real values a symbol, and {MAX_PILOT_VALUES:,} in all"
_MAX_LEVEL = 1e20


def fit_likelihood(
    samples: ArrayLike,
    labels: ArrayLike,
    classes: "int | Trellis",
    *,
    recipe: str | None = None,
    seed: int = 0,
    start: LikelihoodModel | None = None,
    epochs: int | None = None,
    learning_rate: float | None = None,
    held_out: float = 0.0,
    progress: Progress | None = None,
    neighbours: int | None = None,
    symbol_priors: bool | None = None,
) -> LikelihoodModel:
    """Learn the likelihood p(samples | class) of each trellis output from pilots (ViterbiNet, OLTD).

    Costs are corrected for labels that are not equally common. A class that no pilot shows gives a warning.

    Args:
        samples: real or complex, [n] or [n, samples a symbol], in the order of time.
        labels: [n], the trellis output symbol under each, from 0 to classes - 1. See Trellis.encode.
        classes: their number, or the Trellis. What that knows of the modulation makes few pilots go further,
            where they bear it out.
        recipe: "mixture" fits a mean to each class and one noise mixture to all, by EM. "auto", the default,
            is that, or ViterbiNet's network where it predicts held-out pilots better. "viterbinet"
            (Shlezinger et al., 2020) and "oltd" (Yang, Du and Jiang) are the papers' networks, which learn
            from the mixture where it fits and from the pilots alone where it does not. "viterbinet-paper" and
            "oltd-paper" train those networks exactly as the papers do.
        seed: of the random numbers.
        start: a model to train on from, whose recipe, neighbours and symbol priors are kept. A network keeps
            its weights and its density as the starting point. A mixture is fitted afresh, which is as quick.
        epochs: replaces a network recipe's own.
        learning_rate: replaces a network recipe's own.
        held_out: a share of the pilots, from the end, on which to score a fit to the others. The model that
            is returned, with the score as its `held_out`, is then fitted to all of them.
        progress: called now and then with the share of a network's training that is done, and its loss.
        neighbours: how many earlier symbols' samples the model sees, from 0 to 64, so that it can whiten the
            noise, remove drift and shorten a long tail.
        symbol_priors: whether the costs include -ln P(symbol | state) as the pilots show it. Say False if
            the data will not have the pilots' statistics.

    Where the labels are a path through the trellis, "auto" chooses neighbours and symbol_priors by the symbol
    errors of a search on held-out pilots. The other recipes use neither unless they are told to.

    Returns:
        The model, which `save` writes for Likelihood and the blocks.
    """
    given: Any = None
    if hasattr(classes, "outputs"):
        given, classes = classes, classes.outputs
    name = recipe if recipe is not None else str(start.recipe.get("name")) if start else "auto"
    overrides = _check_options(name, classes, seed, epochs, learning_rate, held_out)
    if np.size(samples) > MAX_PILOT_VALUES:  # Before they are copied.
        raise ValueError(_PILOT_LIMITS)
    classes, features = int(classes), to_features(samples)
    answers = to_labels(labels, classes)
    check_pilots(features, answers)
    if start is not None:
        check_sample_type(samples, start.is_complex)
        if (start.classes, start.features) != (classes, features.shape[1]):
            raise ValueError(f"the starting model has {start.classes} classes and {start.features} features")
        if name != start.recipe.get("name"):
            raise ValueError(f"the starting model was made by the recipe {start.recipe.get('name')!r}")
    if len(unseen := np.flatnonzero(np.bincount(answers, minlength=classes) == 0)):
        listed = ", ".join(map(str, unseen[:8])) + ", ..." * (len(unseen) > 8)
        warnings.warn(f"the pilots never show class {listed}, so its costs are a guess", stacklevel=2)

    if neighbours is not None:
        limit = min(MAX_LAGS, MAX_INPUTS // features.shape[1], len(answers) // (4 * features.shape[1]))
        if not isinstance(neighbours, Integral) or not 0 <= neighbours <= limit:
            raise ValueError(f"with these pilots, neighbours must be from 0 to {limit}, not {neighbours}")
        neighbours = int(neighbours)
    chooses = name == "auto" and start is None and None in (neighbours, symbol_priors)
    machine = machine_of(answers, classes, given) if chooses or symbol_priors else None
    if symbol_priors and machine is None:
        raise ValueError("symbol priors need labels that follow a trellis with an output for each branch")
    is_complex = start.is_complex if start else bool(np.iscomplexobj(samples))
    basis = given._basis if given else None
    fitting = Fitting(name, classes, is_complex, int(seed), overrides, start, basis, machine)

    def fit(count: int, report: Progress | None) -> LikelihoodModel:
        pilots = features[:count], answers[:count]
        structure = structure_of(start) if start else Structure(neighbours or 0, False, bool(symbol_priors))
        if chooses and machine is not None:
            structure = choose_structure(*pilots, machine, neighbours, symbol_priors, fitting.trial)
        return fitting.fit(structure, *pilots, report)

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


@dataclass(frozen=True)
class Fitting:
    """Checked settings, which can be fitted to any pilots in any structure."""

    name: str
    classes: int
    is_complex: bool
    seed: int
    overrides: dict[str, Any]
    start: LikelihoodModel | None = None
    basis: np.ndarray | None = None
    machine: Machine | None = None  # For new symbol priors. Without it, those of `start` are kept.

    def fit(
        self, structure: Structure, features: np.ndarray, labels: np.ndarray, progress: Progress | None = None
    ) -> LikelihoodModel:
        """Rows labelled -1 serve only as their neighbours' context."""
        start, used = self.start, labels >= 0
        if start and start.recipe.get("scorer") == "network":
            predictor = start._predictor  # Its weights suit no other.
        else:
            predictor = fit_predictor(features, labels, structure.neighbours, structure.drift)
        inputs = (predictor.residuals(features) if predictor else features)[used]
        transitions = start._transitions if start else None
        if structure.symbol_priors and self.machine:
            transitions = self.machine.transition_costs(labels)
        rng, pooled = np.random.default_rng(self.seed), structure.pooled
        pilots = inputs, labels[used], self.classes
        trainer = Trainer(self.name, *pilots, rng, self.overrides, progress, self.basis, pooled)
        scorer, notes = trainer.fit(start._scorer if start else None)
        notes = {"name": self.name, "seed": self.seed, "pilots": len(inputs), **notes}
        if structure != Structure():
            notes["structure"] = asdict(structure)
        centre, scale = robust_scale(inputs)
        extent = {"centre": centre.tolist(), "scale": 2 * scale}
        shapes = self.classes, features.shape[1], self.is_complex
        receiver = start._receiver if start else None
        return LikelihoodModel(scorer, *shapes, notes, extent, None, predictor, transitions, receiver)

    def trial(
        self, structure: Structure, features: np.ndarray, labels: np.ndarray, rows: slice
    ) -> np.ndarray:
        return self.fit(structure, features, labels)._costs(features, rows)


def structure_of(model: LikelihoodModel) -> Structure:
    try:
        structure = Structure(**model.recipe.get("structure", {}))
        if type(structure.neighbours) is int and 0 <= structure.neighbours <= MAX_LAGS:
            return structure
    except TypeError:
        pass
    raise ValueError("the structure in the starting model's metadata is corrupt")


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


def check_pilots(features: np.ndarray, labels: np.ndarray) -> None:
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
