# SPDX-License-Identifier: GPL-3.0-or-later
"""Channel models for simulation, on real or complex arrays.

If `seed` is a NumPy generator, a signal passed in pieces gets the same noise as when it is passed whole.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["add_interferer", "add_noise", "block_fading", "fading_taps", "isi", "poisson"]

Seed: TypeAlias = int | np.random.Generator | None
NOISES = ("gaussian", "cauchy", "alpha-stable")
PERIODS = (51, 39, 33, 21)
_MAX_TAPS = 4096


def isi(signal: ArrayLike, taps: ArrayLike) -> np.ndarray:
    """Intersymbol interference: y[i] is the sum over k of taps[k] x[i - k], with silence before the signal.

    Args:
        signal: real or complex samples, [n].
        taps: the impulse response, one tap a sample with the direct path first; up to 4,096.

    Returns:
        The samples, [n], as float32 or complex64.
    """
    values, response = _signal(signal), _taps(taps)
    return _narrow(np.convolve(values, response)[: len(values)] if len(values) else values * response[0])


def add_noise(
    signal: ArrayLike,
    scale: float,
    *,
    kind: str = "gaussian",
    alpha: float = 0.5,
    beta: float = 0.75,
    seed: Seed = None,
) -> np.ndarray:
    """Additive white noise, independent on I and Q if the signal is complex.

    Args:
        signal: real or complex samples, [n].
        scale: for Gaussian noise, the root of its whole power. For the others, the scale parameter on each
            axis.
        kind: "gaussian", "cauchy" or "alpha-stable".
        alpha, beta: the stability (0.1 to 2) and skew (-1 to 1) of alpha-stable noise, in Nolan's form S0.
        seed: a number or a NumPy generator. None gives other values each time.

    Returns:
        The samples, [n], as float32 or complex64.
    """
    values, rng = _signal(signal), np.random.default_rng(seed)
    if kind not in NOISES or not 0 <= scale < math.inf:
        raise ValueError(f"the noise must be one of {', '.join(NOISES)}, with a scale of zero or more")
    shape = (len(values), 2 if np.iscomplexobj(values) else 1)
    if kind == "gaussian":
        noise = rng.standard_normal(shape) / math.sqrt(shape[1])
    else:
        noise = rng.standard_cauchy(shape) if kind == "cauchy" else _stable(rng, shape, alpha, beta)
    noise = np.clip(scale * noise, -1e37, 1e37)
    return _narrow(values + (noise.view(complex) if shape[1] == 2 else noise)[:, 0])


def poisson(intensity: ArrayLike, *, background: float = 1.0, seed: Seed = None) -> np.ndarray:
    """Poisson channel, as in photon counting: counts whose mean is intensity + background.

    Args:
        intensity: real, in counts for each sample, [n]. A negative mean counts as zero.
        background: the mean count with no signal.
        seed: a number or a NumPy generator. None gives other values each time.

    Returns:
        The counts, [n], as float32.
    """
    values = _signal(intensity)
    if np.iscomplexobj(values) or not 0 <= background < math.inf:
        raise ValueError("the intensity must be real, and the background zero or more")
    means = np.clip(np.nan_to_num(values + background), 0, 1e15)
    return _narrow(np.random.default_rng(seed).poisson(means))


def add_interferer(signal: ArrayLike, power: float, *, phase: float = 0.0, seed: Seed = None) -> np.ndarray:
    """Co-channel interference: adds a random 4-PAM symbol to each sample.

    Args:
        signal: real or complex samples, [n].
        power: the interferer's mean power, in the squared units of the signal.
        phase: the angle of the axis along which its symbols lie, in radians. It must be 0 for a real signal.
        seed: a number or a NumPy generator. None gives other values each time.

    Returns:
        The samples, [n], as float32 or complex64.
    """
    values = _signal(signal)
    if not 0 <= power < math.inf or not math.isfinite(phase) or (phase and not np.iscomplexobj(values)):
        raise ValueError("the interferer needs a power of zero or more, and a complex signal for a phase")
    levels = 2 * np.floor(4 * np.random.default_rng(seed).random(len(values))) - 3
    return _narrow(values + levels * math.sqrt(power / 5) * (np.exp(1j * phase) if phase else 1))


def fading_taps(
    taps: ArrayLike, block: int, *, periods: Sequence[float] = PERIODS, depth: float = 0.2
) -> np.ndarray:
    """The taps of the ViterbiNet paper's block-fading channel.

    In block j, tap k is taps[k] (1 - depth + depth cos(2 pi j / periods[k])).

    Args:
        taps: the impulse response, one tap a sample with the direct path first; up to 4,096.
        block: the block's number, j.
        periods: the period of each tap's fading, in blocks.
        depth: from 0 for no fading to 1. A tap swings between its full size and 1 - 2 depth times that.

    Returns:
        The faded taps, [taps].
    """
    response, cycles = _taps(taps), np.asarray(periods, float)
    if cycles.shape != response.shape or not (cycles > 0).all() or not 0 <= depth <= 1:
        raise ValueError(
            f"fading needs a positive period for each of the {len(response)} taps, and a depth of 0 to 1"
        )
    return response * (1 - depth + depth * np.cos(2 * np.pi * block / cycles))


def block_fading(
    signal: ArrayLike,
    taps: ArrayLike,
    block_length: int,
    *,
    periods: Sequence[float] = PERIODS,
    depth: float = 0.2,
    position: int = 0,
) -> np.ndarray:
    """Block-fading channel: isi() with the fading_taps() of block 1, 2 and so on.

    Echoes cross from one block into the next.

    Args:
        signal: real or complex samples, [n].
        taps: the impulse response, one tap a sample with the direct path first; up to 4,096.
        block_length: the samples for which the taps stay the same.
        periods: the period of each tap's fading, in blocks.
        depth: from 0 for no fading to 1. A tap swings between its full size and 1 - 2 depth times that.
        position: how many samples came before these.

    Returns:
        The samples, [n], as float32 or complex64.
    """
    values, length = _signal(signal), len(fading_taps(taps, 0, periods=periods, depth=depth))
    if block_length < 1:
        raise ValueError(f"the block length must be positive, not {block_length}")
    pieces, first = [isi(values[:0], taps)], 0
    while first < len(values):
        block, into = divmod(position + first, block_length)
        end, lead = first + block_length - into, min(first, length - 1)
        response = fading_taps(taps, block + 1, periods=periods, depth=depth)
        pieces.append(isi(values[first - lead : end], response)[lead:])
        first = end
    return np.concatenate(pieces)


def _stable(rng: np.random.Generator, shape: tuple[int, int], alpha: float, beta: float) -> np.ndarray:
    """By Chambers, Mallows and Stuck. SciPy's draws depend on how a stream is cut into pieces."""
    if not (0.1 <= alpha <= 2 and -1 <= beta <= 1):
        raise ValueError(f"alpha must be from 0.1 to 2 and beta from -1 to 1, not {alpha} and {beta}")
    uniform = np.clip(rng.random((*shape, 2)), 1e-15, 1 - 1e-15)
    angle, waiting = np.pi * (uniform[..., 0] - 0.5), -np.log(uniform[..., 1])
    if abs(alpha - 1) < 1e-8:
        lever = np.pi / 2 + beta * angle
        return (
            2 / np.pi * (lever * np.tan(angle) - beta * np.log(np.pi / 2 * waiting * np.cos(angle) / lever))
        )
    shift = beta * math.tan(math.pi * alpha / 2)
    turned = alpha * angle + math.atan(shift)
    size = (math.hypot(1, shift) / np.cos(angle)) ** (1 / alpha)
    return size * np.sin(turned) * (np.abs(np.cos(angle - turned)) / waiting) ** (1 / alpha - 1) - shift


def _signal(signal: ArrayLike) -> np.ndarray:
    values = np.asarray(signal)
    if values.ndim != 1 or values.dtype.kind not in "biufc":
        raise ValueError(f"a signal must be a flat array of numbers, not {values.dtype} {values.shape}")
    return values.astype(complex if values.dtype.kind == "c" else float)


def _taps(taps: ArrayLike) -> np.ndarray:
    values = np.atleast_1d(taps)
    if values.ndim != 1 or values.dtype.kind not in "iufc" or not 0 < values.size <= _MAX_TAPS:
        raise ValueError(f"the taps must be a list of 1 to {_MAX_TAPS} numbers")
    if not np.isfinite(values).all():
        raise ValueError("the taps must be finite")
    return _signal(values)


def _narrow(values: np.ndarray) -> np.ndarray:
    return values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)
