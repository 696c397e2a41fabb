# SPDX-License-Identifier: GPL-3.0-or-later
"""The OLTD paper's uncoded QPSK through two taps, in Gaussian or Cauchy noise or under a 4-PAM interferer."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import logsumexp

from ... import channels
from ...trellis.costs import gaussian_costs
from ...trellis.search import bcjr, viterbi
from ...trellis.tables import Trellis
from ..tally import Batch, Tally, frame_rate
from ._learning import Recipe, check_range, fit_quietly

METRICS = {"ber": "Bit error rate"}
_GRAY_QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / np.sqrt(2)


@dataclass(frozen=True)
class Settings:
    snr_db: float = 10.0  # Es/N0
    cauchy_scale: float | None = None  # Cauchy noise takes the place of the Gaussian.
    interferer_power: float = 0.0  # The signal's is 1.
    # "model" knows the taps and takes all noise as Gaussian. "exact" knows the noise too.
    detector: Literal["model", "exact", Recipe] = "auto"
    learning_rate: float | None = None  # Replaces a network recipe's own.
    search: Literal["viterbi", "bcjr"] = "viterbi"
    pilots: int = 500
    symbols: int = 10_000  # For each channel.
    channels: int = 4  # In each batch.

    def __post_init__(self) -> None:
        check_range(-100, 100, snr_db=self.snr_db)
        check_range(1e-9, 1000, cauchy_scale=1 if self.cauchy_scale is None else self.cauchy_scale)
        check_range(0, 1000, interferer_power=self.interferer_power)
        check_range(8, 1_000_000, pilots=self.pilots, symbols=self.symbols)
        check_range(1, 100, channels=self.channels)


def paper_taps(rng: np.random.Generator) -> np.ndarray:
    """Two taps of unit energy, whose power decays by a random rate from 0.1 to 1."""
    powers = np.exp(-rng.uniform(0.1, 1) * np.arange(2))
    return np.sqrt(powers / powers.sum())


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    return {"ber": frame_rate([_wrong_bits(settings, batch, index) for index in range(settings.channels)])}


def _wrong_bits(settings: Settings, batch: Batch, index: int) -> np.ndarray:
    rng = batch.rng(2 * index)
    trellis = Trellis.isi(_GRAY_QPSK, paper_taps(rng))
    noise_var = 10 ** (-settings.snr_db / 10)
    phase = batch.rng(1000 + index).random()  # The interferer's, from 0 to 1 radian as in the authors' code.

    def send(count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        symbols = rng.integers(4, size=count)
        signal = np.asarray(trellis.points)[trellis.encode(symbols)]
        signal = channels.add_interferer(signal, settings.interferer_power, phase=phase, seed=rng)
        if settings.cauchy_scale is not None:
            return symbols, channels.add_noise(signal, settings.cauchy_scale, kind="cauchy", seed=rng)
        return symbols, channels.add_noise(signal, noise_var**0.5, seed=rng)

    sent, samples = send(settings.symbols, rng)
    if settings.detector == "model":
        assumed = noise_var if settings.cauchy_scale is None else 2 * settings.cauchy_scale**2
        costs = gaussian_costs(trellis, samples, noise_var=assumed + settings.interferer_power)
    elif settings.detector == "exact":
        costs = _exact_costs(settings, samples[:, None] - trellis.points, noise_var, phase)
    else:
        training = batch.rng(2 * index + 1)
        pilots, heard = send(settings.pilots, training)
        costs = fit_quietly(
            heard, trellis.encode(pilots), 16, settings.detector, training, settings.learning_rate
        ).costs(samples)
    bits = (sent[:, None] >> [1, 0] & 1).ravel()
    if settings.search == "bcjr":
        return (bcjr(trellis, costs, start=0, on="input_bits").ravel() > 0) != bits
    return (viterbi(trellis, costs, start=0)[:, None] >> [1, 0] & 1).ravel() != bits


def _exact_costs(settings: Settings, residuals: np.ndarray, noise_var: float, phase: float) -> np.ndarray:
    levels = np.unique(np.array([-3, -1, 1, 3]) * np.sqrt(settings.interferer_power / 5))
    noise = residuals - levels[:, None, None] * np.exp(1j * phase)
    if settings.cauchy_scale is None:
        return -logsumexp(-(np.abs(noise) ** 2) / noise_var, axis=0)
    floor = settings.cauchy_scale**2
    return -np.log((1 / (noise.real**2 + floor) / (noise.imag**2 + floor)).sum(axis=0))
