# SPDX-License-Identifier: GPL-3.0-or-later
"""Densities fitted by expectation-maximisation: a mean for each class, plus noise that all classes share.

A sample of class c, turned by `rotation`, is means[c] + spreads[c] * noise. The noise is a mixture whose
components are products of Gaussians, or of Student's t. Sharing it is what makes few pilots enough: each one
teaches every class about interference and tails. With one class this is ViterbiNet's mixture density.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth
from scipy.special import ndtri

# No component is asked about a sample farther than this many widths away, which keeps float32 finite.
REACH = 1e15
_FREEDOMS = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
_POOLED_FREEDOM = 8.0  # Tails that forgive an outlier, and cost Gaussian noise little.
_SEARCH_SAMPLES = 20_000


@dataclass(frozen=True)
class Mixture:
    rotation: np.ndarray  # [features, features], orthogonal
    means: np.ndarray  # [classes, features]
    spreads: np.ndarray  # [classes]
    weights: np.ndarray  # [components]
    offsets: np.ndarray  # [components, features]
    widths: np.ndarray  # [components, features]
    freedom: float  # Student's degrees of freedom, or 0 for Gaussians

    def log_peaks(self) -> np.ndarray:
        """The log of each component's weighted density at its centre, for a spread of one."""
        nu = self.freedom
        peak = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2 if nu else None
        return np.log(self.weights) + (
            (-math.log(2 * math.pi) / 2 if peak is None else peak) - np.log(self.widths)
        ).sum(axis=1)

    def log_densities(self, features: np.ndarray) -> np.ndarray:
        """[n, features] -> ln p(sample | class) [n, classes]"""
        turned = self.rotation.T @ features.T
        result = np.empty((len(self.means), len(features)))
        for row, mean, spread in zip(result, self.means, self.spreads, strict=True):
            row[:] = self.expect((turned - mean[:, None]) / spread)[0] - len(mean) * math.log(spread)
        return result.T

    def expect(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For noise [features, n]: its log density [n], each component's share in it [components, n], and the
        squared distances from the components [components, features, n]."""
        squares = np.minimum(((noise - self.offsets[..., None]) / self.widths[..., None]) ** 2, REACH**2)
        nu = self.freedom
        falls = (nu + 1) / 2 * np.log(1 + squares / nu).sum(axis=1) if nu else squares.sum(axis=1) / 2
        logs = self.log_peaks()[:, None] - falls
        if len(logs) == 1:
            return logs[0], np.ones_like(logs), squares
        top = logs.max(axis=0)
        shares = np.exp(np.maximum(logs - top, -60))
        total = shares.sum(axis=0)
        return top + np.log(total), shares / total, squares

    def draw(self, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        shape = (len(labels), self.means.shape[1])
        chosen = rng.choice(len(self.weights), len(labels), p=self.weights / self.weights.sum())
        unit = rng.standard_t(self.freedom, shape) if self.freedom else rng.standard_normal(shape)
        noise = self.offsets[chosen] + self.widths[chosen] * unit
        return (self.means[labels] + self.spreads[labels, None] * noise) @ self.rotation.T


def robust_scale(features: np.ndarray) -> tuple[np.ndarray, float]:
    """The median of each feature, and one typical distance from it that outliers do not move."""
    centre = np.median(features, axis=0).astype(np.float64)
    distances = np.abs(features - centre)
    typical = np.quantile(distances, 0.68, axis=0).max() or distances.max() or np.abs(centre).max() or 1.0
    return centre, max(float(typical), 1e-20)


def fit_density(features: np.ndarray, components: int, start: Mixture | None = None) -> Mixture:
    """A Gaussian mixture for unlabelled samples [n, features], or a few more steps from `start`."""
    features = features[:: -(-len(features) // _SEARCH_SAMPLES)].astype(np.float64)
    centre, scale = robust_scale(features)
    features = np.clip(features, centre - 30 * scale, centre + 30 * scale)
    fit = _Fit(features, np.zeros(len(features), int), 1)
    fit.floor = max(fit.floor, 0.02 * scale)
    if start is not None:
        return fit.improve(start, None, steps=5)[0]
    chosen = np.argsort(features[:, 0])[
        ((np.arange(components) + 0.5) / components * len(features)).astype(int)
    ]
    offsets, weights = features[chosen] - centre, np.full(components, 1 / components)
    widths = np.full(offsets.shape, 2 * scale / components ** (1 / len(centre)))
    first = Mixture(np.eye(len(centre)), centre[None], np.ones(1), weights, offsets, widths, 0.0)
    return fit.improve(first, None, steps=25)[0]


def fit_classes(
    features: np.ndarray,
    labels: np.ndarray,
    classes: int,
    basis: np.ndarray | None = None,
    pooled: bool = False,
) -> Mixture:
    """The mixture that the Bayesian information criterion prefers, found by growing one step at a time.

    basis: real or complex [classes, ...], if the means may be linear in it. The pilots decide that.
    pooled: keep to one component and one spread. It is a Gaussian, with heavier tails unless the noise is.
    """
    designs = _designs(classes, basis)
    features = features.astype(np.float64)
    fit, enough = _Fit(features, labels, classes), max(_SEARCH_SAMPLES, 50 * classes)
    if len(labels) <= enough:
        mixture, form = fit.search(designs, pooled)
    else:
        # Each class keeps its share of the search, so that a rare one is not lost.
        order = np.argsort(labels, kind="stable")
        ranks = np.arange(len(labels)) - (np.cumsum(fit.counts) - fit.counts)[labels[order]]
        some = order[ranks % -(-len(labels) // enough) == 0]
        mixture, form = _Fit(features[some], labels[some], classes).search(designs, pooled)
        mixture = fit.improve(mixture, form, steps=3, retune=not pooled)[0]
    if fit.counts.all() or np.linalg.matrix_rank(form.design[fit.counts > 0]) == form.design.shape[1]:
        return mixture
    # Nothing says where the unseen classes lie, so they are spread over all the samples.
    broad = max(2 * fit.scale / float(mixture.weights @ mixture.widths.mean(axis=1)), mixture.spreads.max())
    return replace(mixture, spreads=np.where(fit.counts > 0, mixture.spreads, broad))


@dataclass(frozen=True)
class _Form:
    design: np.ndarray  # [classes, parameters]: the means lie in its span
    own_spreads: bool


def _designs(classes: int, basis: np.ndarray | None) -> list[np.ndarray]:
    """Free means; the basis; and each way to sum over a class's digits, as a linear channel does."""
    designs = [np.eye(classes)]
    if basis is not None:
        columns = np.hstack([part.reshape(classes, -1) for part in (basis.real, basis.imag)])
        span = orth(columns - columns.mean(axis=0), rcond=1e-6)
        if span.shape[1] + 1 < classes:
            designs.append(np.hstack([np.ones((classes, 1)), span * math.sqrt(classes)]))
    for base in range(2, math.isqrt(classes) + 1):
        length = round(math.log(classes, base))
        if base**length == classes:
            digits = np.arange(classes)[:, None] // base ** np.arange(length) % base
            marks = (digits[..., None] == np.arange(1, base)).reshape(classes, -1)
            designs.append(np.hstack([np.ones((classes, 1)), marks - 1 / base]))
    return designs


class _Fit:
    def __init__(self, features: np.ndarray, labels: np.ndarray, classes: int) -> None:
        self.features, self.labels, self.classes = features, labels, classes
        self.counts = np.bincount(labels, minlength=classes)
        self.centre, self.scale = robust_scale(features)
        # On whole numbers, such as counts, a component would otherwise shrink onto one value.
        gaps = np.diff(np.unique(features))
        self.floor = max(1e-4 * self.scale, min(0.5 * gaps.min(), 0.3 * self.scale) if len(gaps) else 0)

    def search(self, designs: list[np.ndarray], pooled: bool) -> tuple[Mixture, _Form]:
        form = _Form(designs[0], False)
        mixture, score = self.improve(self._first(), form)

        def attempt(start: Mixture, new_form: _Form) -> bool:
            nonlocal mixture, form, score
            fitted, new_score = self.improve(start, new_form)
            if better := new_score > score:
                mixture, form, score = fitted, new_form, new_score
            return better

        def try_forms() -> None:
            for design in designs:
                if design is not form.design:
                    attempt(mixture, replace(form, design=design))
            if not pooled:
                even = replace(mixture, spreads=np.ones(self.classes))
                attempt(even, replace(form, own_spreads=not form.own_spreads))

        if not pooled and not self._looks_gaussian(mixture):
            attempt(replace(self._first(), freedom=2.0), form)
        try_forms()
        if len(self.centre) > 1:
            attempt(self._turned(mixture), form)
        if pooled and not self._looks_gaussian(mixture):
            mixture = self.improve(replace(mixture, freedom=_POOLED_FREEDOM), form, steps=3, retune=False)[0]
        elif not pooled and (mixture.freedom or not self._looks_gaussian(mixture)):
            # Each count starts afresh: four even clusters are found by four components, and not through two.
            single, failures = mixture, 0
            for components in (2, 4, 8, 16):
                if 12 * components > len(self.labels) or failures == 2:
                    break
                starts = [self._clusters(single, components), self._split(mixture)]
                failures = 0 if sum(attempt(start, form) for start in starts) else failures + 1
            if mixture is not single:
                try_forms()
        return mixture, form

    def improve(
        self, mixture: Mixture, form: _Form | None, steps: int = 40, retune: bool = True
    ) -> tuple[Mixture, float]:
        """EM until it gains little. Returns the penalised log-likelihood too. Without a form, means stay."""
        turned = np.ascontiguousarray((self.features @ mixture.rotation).T)
        features, count = turned.shape
        last = -math.inf
        for step in range(steps + 1):
            spread = mixture.spreads[self.labels]
            noise = (turned - mixture.means.T[:, self.labels]) / spread
            if retune and mixture.freedom and step % 4 == 1:
                mixture = self._best_freedom(mixture, noise)
            densities, shares, squares = mixture.expect(noise)
            likelihood = densities.sum() - features * self.counts @ np.log(mixture.spreads)
            if step == steps or (step > 1 and likelihood - last < max(0.1, 1e-4 * count)):
                break
            last = likelihood
            mixture = self._maximise(mixture, form, noise, shares, squares)
        parameters: float = len(mixture.weights) * (2 * features + 1) + bool(mixture.freedom)
        parameters += (
            features * (features - 1) // 2 * (not np.array_equal(mixture.rotation, np.eye(features)))
        )
        if form is not None:
            # Means weigh less than the criterion says, since a wrong shape for them costs errors at any size.
            parameters += 0.6 * features * min(form.design.shape[1], np.count_nonzero(self.counts))
            parameters += 0.6 * form.own_spreads * self.classes
        return mixture, likelihood - parameters * math.log(count + 1) / 2

    def _maximise(
        self, mixture: Mixture, form: _Form | None, noise: np.ndarray, shares: np.ndarray, squares: np.ndarray
    ) -> Mixture:
        features, count = noise.shape
        nu, means, spreads = mixture.freedom, mixture.means, mixture.spreads
        # Student's t gives distant samples less pull.
        pulls = shares[:, None] * ((nu + 1) / (nu + squares) if nu else np.ones((1, features, 1)))
        sizes = shares.sum(axis=1)
        offsets = (pulls * noise).sum(axis=2) / pulls.sum(axis=2)
        errors = noise - offsets[..., None]
        if form is not None:
            precisions = pulls / mixture.widths[..., None] ** 2
            stiffness, force = precisions.sum(axis=0), (precisions * errors).sum(axis=0)
            means = means.copy()
            for axis in range(features):
                weight = self._by_class(stiffness[axis]) / spreads**2
                target = (
                    weight * (means[:, axis] - means[:, axis].mean()) + self._by_class(force[axis]) / spreads
                )
                means[:, axis] = means[:, axis].mean() + _project(form.design, weight, target)
            errors -= ((means - mixture.means).T / spreads)[:, self.labels]
        energies = pulls * errors**2
        fitted = 0 if form is None else min(form.design.shape[1] / count, 0.5)
        variances = energies.sum(axis=2) / (1 - fitted)
        # A few imagined samples of the usual width keep a small component from collapsing.
        usual = np.exp(sizes @ np.log(mixture.widths**2).mean(axis=1) / count)
        widths = np.sqrt((variances + usual) / (sizes[:, None] + 1))
        if form is not None and form.own_spreads:
            energy = self._by_class((energies / widths[..., None] ** 2).sum(axis=(0, 1))) * spreads**2
            spreads = np.sqrt((energy + 4) / (features * self.counts + 4))
        widths = np.maximum(widths, self.floor / spreads.min())
        return Mixture(
            mixture.rotation, means, spreads, (sizes + 0.5) / (sizes + 0.5).sum(), offsets, widths, nu
        )

    def _by_class(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.labels, values, self.classes)

    def _noise(self, mixture: Mixture) -> np.ndarray:
        return (self.features @ mixture.rotation - mixture.means[self.labels]) / mixture.spreads[
            self.labels, None
        ]

    def _first(self) -> Mixture:
        """Class medians, and one Gaussian as wide as the bulk of the residuals."""
        means = np.tile(self.centre, (self.classes, 1))
        firsts, seen = np.cumsum(self.counts) - self.counts, self.counts > 0
        for axis, values in enumerate(self.features.T):
            ranked = values[np.lexsort((values, self.labels))]
            means[seen, axis] = ranked[(firsts + self.counts // 2)[seen]]
        width = max(np.median(np.abs(self.features - means[self.labels])) / ndtri(0.75), self.floor)
        ones = np.ones((1, len(self.centre)))
        return Mixture(
            np.eye(ones.size), means, np.ones(self.classes), np.ones(1), 0 * ones, width * ones, 0.0
        )

    def _looks_gaussian(self, mixture: Mixture) -> bool:
        """Whether skewness and kurtosis are within about three standard errors of zero."""
        noise = self._noise(mixture)
        noise = noise - noise.mean(axis=0)
        noise /= np.maximum(noise.std(axis=0), 1e-30)
        squares = noise * noise
        departure = (squares * noise).mean(axis=0) ** 2 / 6 + ((squares * squares).mean(axis=0) - 3) ** 2 / 24
        return bool(len(noise) * departure.max() < 9)

    def _best_freedom(self, mixture: Mixture, noise: np.ndarray) -> Mixture:
        at = _FREEDOMS.index(mixture.freedom)
        choices = [replace(mixture, freedom=nu) for nu in _FREEDOMS[max(at - 1, 0) : at + 2]]
        return max(choices, key=lambda choice: choice.expect(noise)[0].sum())

    def _turned(self, mixture: Mixture) -> Mixture:
        """The same, along the principal axes of the noise."""
        noise = self._noise(mixture) - mixture.offsets[0]
        noise = np.clip(noise, -4 * mixture.widths.max(), 4 * mixture.widths.max())
        variances, axes = np.linalg.eigh(noise.T @ noise / len(noise))
        widths = np.sqrt(np.maximum(variances, self.floor**2))[None]
        return replace(
            mixture, rotation=axes, means=mixture.means @ axes, offsets=mixture.offsets @ axes, widths=widths
        )

    def _clusters(self, single: Mixture, components: int) -> Mixture:
        """Gaussians on equal parts of the noise, each part halved along its widest axis in turn."""
        parts = [self._noise(single)]
        while len(parts) < components:
            ranked = [part[np.argsort(part[:, part.std(axis=0).argmax()])] for part in parts]
            parts = [half for part in ranked for half in np.array_split(part, 2)]
        return replace(
            single,
            weights=np.full(components, 1 / components),
            offsets=np.array([part.mean(axis=0) for part in parts]),
            widths=np.maximum([part.std(axis=0) for part in parts], self.floor),
            freedom=0.0,
        )

    def _split(self, mixture: Mixture) -> Mixture:
        """Each component as a narrow one and a wide one, as impulses need."""
        return replace(
            mixture,
            weights=np.concatenate([0.7 * mixture.weights, 0.3 * mixture.weights]),
            offsets=np.vstack([mixture.offsets, mixture.offsets]),
            widths=np.vstack([0.7 * mixture.widths, 2.5 * mixture.widths]),
        )


def _project(design: np.ndarray, weight: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Weighted least squares for target / weight in the design's span. What no pilot shows goes to zero."""
    ridge = 1e-9 * weight.mean()
    if design.shape[0] == design.shape[1]:
        return target / (weight + ridge)
    normal = design.T @ (weight[:, None] * design) + ridge * np.eye(design.shape[1])
    return design @ np.linalg.solve(normal, design.T @ target)
