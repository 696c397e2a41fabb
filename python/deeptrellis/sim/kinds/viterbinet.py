# SPDX-License-Identifier: GPL-3.0-or-later
"""The ViterbiNet paper's time-invariant channels: BPSK or on-off keying through decaying taps."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from ... import channels
from ...learn import LikelihoodModel
from ...trellis.costs import gaussian_costs, poisson_costs
from ...trellis.search import viterbi
from ...trellis.tables import Trellis
from ..tally import Batch, Tally, frame_rate
from ._learning import Recipe, check_range, fit_quietly

METRICS = {"ser": "Symbol error rate"}
_FRAME, _CSI_DRAWS, _ALPHA, _BETA = 1000, 10, 0.5, 0.75


@dataclass(frozen=True)
class Settings:
    snr_db: float = 8.0
    channel: Literal["gaussian", "poisson", "alpha-stable"] = "gaussian"
    detector: Literal["model", "paper-grid", Recipe] = "auto"
    traceback: bool = True
    decays: tuple[float, ...] = tuple(step / 10 for step in range(1, 21))  # Batch i has decay i, in a cycle.
    memory: int = 4
    pilots: int = 5000
    symbols: int = 50_000
    train_snr_db: float | None = None
    csi_variance: float = 0.0  # Of the error in the taps that a detector is given, or is trained on.
    csi_error: Literal["added", "relative"] = "added"

    def __post_init__(self) -> None:
        check_range(-100, 100, snr_db=self.snr_db, train_snr_db=self.train_snr_db or 0)
        check_range(0, 100, decays=min(self.decays, default=-1), csi_variance=self.csi_variance)
        check_range(1, 6, memory=self.memory)
        check_range(20, 1_000_000, pilots=self.pilots)
        check_range(_FRAME, 1_000_000, symbols=self.symbols)
        if self.detector == "paper-grid" and self.channel != "alpha-stable":
            raise ValueError("paper-grid is a detector for the alpha-stable channel")


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    rng, taps = batch.rng(), _taps(settings, batch)
    trellis = Trellis.isi(_levels(settings), taps)
    sent = rng.integers(2, size=settings.symbols // _FRAME * _FRAME)
    samples = _received(settings, np.asarray(trellis.points)[trellis.encode(sent)], rng)
    if settings.detector in ("model", "paper-grid"):
        costs = _model_costs(settings, trellis, samples, batch)
    else:
        snr_db = settings.snr_db if settings.train_snr_db is None else settings.train_snr_db
        # Without what only matters to the test, so that curves and points share their training.
        costs = _trained(replace(settings, snr_db=snr_db, traceback=True, symbols=_FRAME), batch).costs(
            samples
        )
    detected = viterbi(trellis, costs, start=0, traceback=settings.traceback)
    return {"ser": frame_rate((detected != sent).reshape(-1, _FRAME))}


def _levels(settings: Settings) -> np.ndarray:
    # As in the authors' code, Gaussian noise shrinks with the SNR and the signal stays.
    gain = 1 if settings.channel == "gaussian" else 10 ** (settings.snr_db / 20)
    return gain * np.array([0.0 if settings.channel == "poisson" else -1.0, 1.0])


def _noise_scale(settings: Settings) -> float:
    return 10 ** (-settings.snr_db / 20) if settings.channel == "gaussian" else 1.0


def _taps(settings: Settings, batch: Batch) -> np.ndarray:
    return np.exp(-settings.decays[batch.index % len(settings.decays)] * np.arange(settings.memory))


def _received(settings: Settings, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if settings.channel == "poisson":
        return channels.poisson(clean, seed=rng)
    return channels.add_noise(
        clean, _noise_scale(settings), kind=settings.channel, alpha=_ALPHA, beta=_BETA, seed=rng
    )


def _uncertain_points(settings: Settings, batch: Batch, draws: int, rng: np.random.Generator) -> np.ndarray:
    """[draws, classes]: the noiseless outputs under so many noisy copies of the taps."""
    taps = _taps(settings, batch)
    errors = rng.normal(0, settings.csi_variance**0.5, (draws, len(taps)))
    noisy = taps + errors * (taps if settings.csi_error == "relative" else 1)
    unit_responses = np.array([Trellis.isi(_levels(settings), unit).points for unit in np.eye(len(taps))])
    points = noisy @ unit_responses
    return np.maximum(points, 0) if settings.channel == "poisson" else points


@lru_cache(maxsize=512)
def _trained(settings: Settings, batch: Batch) -> LikelihoodModel:
    rng, trellis = batch.rng(1), Trellis.isi(_levels(settings), settings.memory)
    labels = trellis.encode(rng.integers(2, size=settings.pilots))
    draw = np.arange(settings.pilots) * _CSI_DRAWS // settings.pilots
    samples = _received(settings, _uncertain_points(settings, batch, _CSI_DRAWS, rng)[draw, labels], rng)
    return fit_quietly(samples, labels, trellis.outputs, settings.detector, rng)


def _model_costs(settings: Settings, trellis: Trellis, samples: np.ndarray, batch: Batch) -> np.ndarray:
    if not settings.csi_variance and settings.channel == "poisson":
        return poisson_costs(trellis, samples)
    if not settings.csi_variance and settings.channel == "gaussian":
        return gaussian_costs(trellis, samples, noise_var=_noise_scale(settings) ** 2)
    # As in the authors' code, the detector's taps are wrong in a new way for each symbol.
    points = _uncertain_points(settings, batch, len(samples) if settings.csi_variance else 1, batch.rng(2))
    if settings.channel == "poisson":
        return points + 1 - samples[:, None] * np.log(points + 1)
    noise = samples[:, None] - points
    if settings.channel == "gaussian":
        return (noise / _noise_scale(settings)) ** 2 / 2
    if settings.detector == "paper-grid":
        return _stable_costs(grid=True)[1][np.rint((np.clip(noise, -5, 5) + 5) * 4.9).astype(int)]
    return np.interp(np.arcsinh(noise), *_stable_costs(grid=False))


@cache
def _stable_costs(grid: bool) -> tuple[np.ndarray, np.ndarray]:
    """-ln of the noise's density: on the paper's 50 points from -5 to 5, or far into the tails by asinh."""
    from scipy.stats import levy_stable

    places = (
        np.arcsinh(np.linspace(-5, 5, 50)) if grid else 12 * np.sinh(np.linspace(-3, 3, 300)) / np.sinh(3)
    )
    shift = _BETA * np.tan(np.pi * _ALPHA / 2)  # SciPy's form is S1.
    return places, -np.log(levy_stable.pdf(np.sinh(places) + shift, _ALPHA, _BETA))
