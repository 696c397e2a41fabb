# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver's faults, dealt with in the raw samples, before any filter has spread them over symbols."""

import numpy as np

from .. import _link

_LEVEL_SYMBOLS = 32
_KNEES = np.array([0.4, 0.7, 1.0, 1.3, 1.7], np.float32)  # Of a compression curve, in RMS amplitudes.


def without_impulses(samples: np.ndarray, samples_per_symbol: float, shortest: int) -> np.ndarray:
    """The same array, or a copy with zeros for samples that tower over their surroundings.

    A burst of the `shortest` frame's symbols is no impulse.
    """
    block = int(min(_LEVEL_SYMBOLS, 0.6 * shortest) * samples_per_symbol)
    if len(towering := _link.find_impulses(samples, block)):
        samples = samples.copy()
        samples[towering] = 0
    return samples


def steady_offset(samples: np.ndarray) -> complex:
    """The samples' DC, if it is large and the same throughout; or 0."""
    if len(samples) < 64:
        return 0
    means = samples[: len(samples) // 8 * 8].reshape(8, -1).mean(axis=1)
    mean = complex(means.mean())
    return mean if np.abs(means - mean).max() < 0.7 * abs(mean) else 0


def balanced(samples: np.ndarray, samples_per_symbol: float) -> np.ndarray:
    """With I and Q made equally strong and uncorrelated, if they clearly are not. The signal must be so."""
    some = samples[:: int(samples_per_symbol)][:2048].copy()
    skew = complex(np.dot(some, some)) / (float(np.vdot(some, some).real) + 1e-30)
    if not 0.02 + 4 / (len(some) + 1) ** 0.5 < abs(skew) < 0.7:
        return samples
    return samples - samples.conj() * np.complex64(skew / (1 + np.sqrt(1 - abs(skew) ** 2)))


class FrontEnd:
    """What the receiver did to the raw samples, learned from those that a linear one would have given.

    That is a compression curve, by magnitude and for I and Q apart, and noise with heavy tails.
    """

    def __init__(self, samples: np.ndarray, expected: np.ndarray) -> None:
        self._level = np.sqrt(np.vdot(expected, expected).real / len(expected)) + np.float32(1e-30)
        self._samples, self._expected = samples / self._level, expected / self._level
        curves, rest = _curves(self._expected), self._samples - self._expected
        sizes = np.abs(rest)
        trusted = curves.conj() * (sizes < 1.5 + 2 * np.median(sizes[::7]))
        gram = (trusted @ curves.T).astype(complex) + 1e-4 * len(rest) * np.eye(len(curves))
        self._weights = np.linalg.solve(gram, trusted @ rest).astype(np.complex64)
        self._rest = rest - self._weights @ curves
        self._noise = np.median(np.abs(self._rest[::7])) ** 2 / np.float32(np.log(2)) + np.float32(1e-6)

    def repaired(self, samples_per_symbol: float) -> np.ndarray:
        """The samples without their distortion, and with impulses giving way to what was expected."""
        unit, rest = self._expected, self._rest
        # The curve's mean gain stays (Bussgang). Otherwise wrong decisions would confirm themselves.
        linear = unit * np.complex64(np.vdot(unit, self._samples - rest) / len(unit))
        distortion = self._samples - rest - linear
        # Behind a clipper there are no impulses, and what looks like one is a wrong decision.
        if np.vdot(distortion, distortion).real < 0.1 * np.vdot(rest, rest).real or np.abs(rest).max() > 3:
            rest = _without_outliers(rest, samples_per_symbol)
        return self._level * (linear + rest)

    def costs(self, expected: np.ndarray | None = None) -> np.ndarray:
        """-ln p of each sample, to within a factor, were these the linear ones. The noise is Student's t."""
        rest = self._rest
        if expected is not None:
            unit = expected / self._level
            rest = self._samples - unit - self._weights @ _curves(unit)
        return np.log1p((rest.real**2 + rest.imag**2) / (4 * self._noise))


def _curves(unit: np.ndarray) -> np.ndarray:
    sizes, rails = np.abs(unit) + np.float32(1e-9), unit.view(np.float32)
    by_size = unit * np.maximum(1 - _KNEES[:, None] / sizes, 0)
    knees = _KNEES[:, None] * np.float32(np.sqrt(0.5))
    return np.vstack([unit, by_size, (rails - np.clip(rails, -knees, knees)).view(np.complex64)])


def _without_outliers(rest: np.ndarray, samples_per_symbol: float) -> np.ndarray:
    shares, smooth = _noise_shares(rest), np.zeros_like(rest)
    # Wrong decisions leave an error as smooth as the pulse, which the neighbours predict. An impulse is not.
    if reach := int(samples_per_symbol * 0.7):
        lags = np.arange(-reach, reach + 1)
        kernel = (np.cos(np.pi / 2 * lags / (reach + 1)) ** 2 * (lags != 0)).astype(np.float32)
        for _ in range(2):
            weights = shares + np.float32(0.05)
            smooth = np.convolve(rest * weights, kernel, "same") / (
                np.convolve(weights, kernel, "same") + 0.05
            )
            shares = _noise_shares(rest - smooth)
    return smooth + (rest - smooth) * shares


def _noise_shares(residuals: np.ndarray) -> np.ndarray:
    """How much of each residual to keep: its precision under the mixture, as a share of the noise's."""
    powers = residuals.real**2 + residuals.imag**2
    powers = np.minimum(powers / (np.median(powers) / np.float32(np.log(2)) + np.float32(1e-12)), 1e4)
    share, narrow, wide = 0.02, 1.0, 30.0
    for _ in range(5):
        odds = np.log(share / (1 - share) * narrow / wide) + powers * np.float32(1 / narrow - 1 / wide)
        impulse = 1 / (1 + np.exp(-odds, dtype=np.float32))
        weight, energy = float(impulse.sum()) + 1e-3, float(impulse @ powers)
        share = min(weight / len(powers), 0.3)
        narrow = max(float((1 - impulse) @ powers) / max(len(powers) - weight, 1), 0.1)
        wide = max(energy / weight, 10 * narrow)
    return 1 - impulse * np.float32(1 - narrow / wide)
