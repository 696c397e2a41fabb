# SPDX-License-Identifier: GPL-3.0-or-later
"""The ways to get from labelled features to something that scores classes."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc, softmax

from .classifier import Classifier
from .mixture import Mixture, fit_classes, fit_density, robust_scale
from .model import surprises
from .network import Network, Progress, Schedule


@dataclass(frozen=True)
class Architecture:
    hidden: tuple[int, ...]
    activations: tuple[str, ...]
    has_density: bool
    paper: Schedule
    from_pilots: Schedule
    from_mixture: Schedule
    draws: int  # For each class, when it learns from a mixture.


VITERBINET = Architecture(
    hidden=(100, 50),
    activations=("sigmoid", "relu"),
    has_density=True,
    paper=Schedule(100, 27, 0.01),
    from_pilots=Schedule(40, 64, 0.01, anneal=True),
    from_mixture=Schedule(20, 64, 0.01, anneal=True),
    draws=800,
)
OLTD = Architecture(
    hidden=(100,),
    activations=("sigmoid",),
    has_density=False,
    # The paper states a rate of 0.01, but its published code runs at 0.002.
    paper=Schedule(200, 16, 0.002, "adamax"),
    from_pilots=Schedule(60, 32, 0.03, anneal=True, weight_decay=0.01),
    from_mixture=Schedule(10, 32, 0.1, anneal=True),
    draws=200,
)
RECIPES = {
    "auto": VITERBINET,
    "mixture": VITERBINET,
    "viterbinet": VITERBINET,
    "viterbinet-paper": VITERBINET,
    "oltd": OLTD,
    "oltd-paper": OLTD,
}
# A search also needs the costs of unlikely classes, which cross-entropy hardly sees. So a network learns
# the mixture's posterior softened by this factor, on slightly wider noise, and is sharpened afterwards.
_TEMPERATURE, _WIDENING = 2.0, 1.3
_MAX_TARGETS, _MAX_EXAMPLES_SEEN, _MAX_TRIAL_PILOTS = 1 << 23, 4_000_000, 20_000


@dataclass
class Trainer:
    name: str
    features: np.ndarray
    labels: np.ndarray
    classes: int
    rng: np.random.Generator
    overrides: dict[str, Any]  # Of the Schedule's fields.
    progress: Progress | None = None
    basis: np.ndarray | None = None  # See fit_classes for this and the next.
    pooled: bool = False

    def fit(self, start: Classifier | Mixture | None) -> tuple[Classifier | Mixture, dict[str, Any]]:
        """The scorer, and notes on how it came about."""
        architecture, exact = RECIPES[self.name], self.name.endswith("-paper")
        previous = start if isinstance(start, Classifier) else None
        pilots = self.features, self.labels, self.classes
        mixture = None if exact else fit_classes(*pilots, self.basis, self.pooled)
        if (
            mixture is not None
            and self.name != "mixture"
            and not self.pooled
            and self._network_beats(mixture)
        ):
            mixture = None
        if mixture is not None and self.name in ("auto", "mixture"):
            return mixture, {
                "scorer": "mixture",
                "components": len(mixture.weights),
                "freedom": mixture.freedom,
            }

        if exact:
            widths = [self.features.shape[1], *architecture.hidden, self.classes]
            fresh = Classifier(Network.glorot(widths, architecture.activations, self.rng), np.zeros(0))
        else:
            fresh = self._spread_out(architecture, steepness=80 if mixture else 30)
        if mixture is not None:
            schedule = replace(architecture.from_mixture, **self.overrides)
            classifier = self._imitate(previous or fresh, mixture, architecture.draws, schedule)
        else:
            schedule = architecture.paper if exact else _sized(architecture.from_pilots, len(self.labels))
            schedule = replace(schedule, **self.overrides)
            classifier = self._learn(previous or fresh, slice(None), schedule, self.progress)
            # The papers take the classes to be equally likely. That holds unless the labels plainly deny it.
            if exact and self._labels_look_uniform():
                classifier = replace(classifier, log_prior=self._uniform())
        if architecture.has_density:
            earlier = previous.density if previous else None
            classifier = replace(
                classifier, density=fit_density(self.features, min(self.classes, 64), earlier)
            )
        notes = {"scorer": "network", "taught_by": "mixture" if mixture else "pilots", **asdict(schedule)}
        return classifier, notes | {"activations": list(classifier.network.activations)}

    def _uniform(self) -> np.ndarray:
        return np.full(self.classes, -np.log(self.classes), np.float32)

    def _labels_look_uniform(self) -> bool:
        counts, expected = np.bincount(self.labels, minlength=self.classes), len(self.labels) / self.classes
        # Neighbouring labels share symbols, which scatters the counts more than independent ones would.
        return bool(chdtrc(self.classes - 1, ((counts - expected) ** 2).sum() / expected / 2) > 1e-3)

    def _spread_out(self, architecture: Architecture, steepness: float) -> Classifier:
        """An untrained classifier whose first layer is steep, with each unit's edge on one of the pilots."""
        centre, scale = robust_scale(self.features)
        widths = [self.features.shape[1], *architecture.hidden, self.classes]
        network = Network.glorot(widths, architecture.activations, self.rng)
        classifier = Classifier(network, self._uniform(), centre.astype(np.float32), 4 * scale)
        edges = classifier.inputs(self.features[self.rng.integers(len(self.features), size=widths[1])])
        first = network.layers[0]
        first[:-1] *= 2 * steepness / max(widths[0] / 2, 1) ** 0.5
        first[-1] = -(first[:-1].T * edges).sum(axis=1)
        return classifier

    def _learn(
        self,
        classifier: Classifier,
        rows: slice | np.ndarray,
        schedule: Schedule,
        progress: Progress | None = None,
    ) -> Classifier:
        labels = self.labels[rows]
        inputs = classifier.inputs(self.features[rows])
        network = classifier.network.trained(inputs, labels, schedule, self.rng, progress)
        counts = np.maximum(np.bincount(labels, minlength=self.classes), 0.5)
        return replace(
            classifier, network=network, log_prior=np.log(counts / counts.sum()).astype(np.float32)
        )

    def _imitate(
        self, classifier: Classifier, mixture: Mixture, draws: int, schedule: Schedule
    ) -> Classifier:
        count = min(draws * max(self.classes, 8), _MAX_TARGETS // self.classes)
        wider = replace(mixture, widths=mixture.widths * _WIDENING)
        points = wider.draw(np.arange(count) % self.classes, self.rng)
        targets = softmax(mixture.log_densities(points) / _TEMPERATURE, axis=1)
        targets[targets < 1e-12] = 0
        softened = _sharpened(classifier.network, 1 / _TEMPERATURE)
        network = softened.trained(classifier.inputs(points), targets, schedule, self.rng, self.progress)
        return replace(classifier, network=_sharpened(network, _TEMPERATURE), log_prior=self._uniform())

    def _network_beats(self, mixture: Mixture) -> bool:
        """Whether a small network, briefly trained, predicts held-out pilots clearly better.

        It does when each class has noise of its own shape, which the mixture cannot follow.
        """
        order = self.rng.permutation(len(self.labels))[:_MAX_TRIAL_PILOTS]
        held, kept = np.split(order, [len(order) // 4])
        if len(held) < 16:
            return False
        schedule = replace(OLTD.from_pilots, epochs=min(-(-100_000 // len(kept)), 40))
        rival = self._learn(self._spread_out(OLTD, steepness=15), kept, schedule)
        features, labels = self.features[held], self.labels[held]
        ours, theirs = (surprises(scorer.log_densities(features), labels) for scorer in (mixture, rival))
        gains = np.clip(ours - theirs, -5, 5)
        return bool(gains.mean() > max(2.5 * gains.std() / np.sqrt(len(held)), 0.005))


def _sized(schedule: Schedule, pilots: int) -> Schedule:
    """More epochs for few pilots, so that there are enough steps; fewer for very many."""
    epochs = max(schedule.epochs, min(1000 * schedule.batch // pilots, 4 * schedule.epochs))
    return replace(schedule, epochs=min(epochs, max(_MAX_EXAMPLES_SEEN // pilots, 2)))


def _sharpened(network: Network, factor: float) -> Network:
    return replace(network, layers=(*network.layers[:-1], network.layers[-1] * factor))
