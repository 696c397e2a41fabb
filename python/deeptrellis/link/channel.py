"""The channel as known symbols show it, and the filter that shortens it for a search."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import betainc

from .. import _link
from .sampling import MARGIN

# A tap counts if its power is this many times its estimate's variance. Noise does so once in 8,000.
_SIGNIFICANT = 9.0
_SKIRT = 2  # Symbols kept beyond the last such tap, for the pulse's tails.
_BEHIND, _AHEAD = 3, 9  # Symbols that the filter spans beyond the channel.
_NOISE_FLOOR = 1e-4  # Of the signal. Without noise, a filter would amplify the estimate's errors.
_SLOPE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60  # The central difference of seven points.


@dataclass(frozen=True)
class Channel:
    """grid[MARGIN + k] = the sum of taps[l] * symbols[k - first - l], plus noise."""

    taps: np.ndarray  # [symbols, oversampling]
    first: int
    signal: np.ndarray  # The rows of the grid that depend on known symbols alone are this plus the next.
    noise: np.ndarray
    noise_power: float

    @property
    def energy(self) -> float:
        return float(np.vdot(self.taps, self.taps).real)

    def chance(self, is_real: bool) -> float:
        """The probability that unrelated samples would fit as well. Real symbols have half the freedom."""
        noise, signal = (float(np.vdot(each, each).real) for each in (self.noise, self.signal))
        freedoms = np.array([len(self.noise) - len(self.taps), len(self.taps)]) / (1 + is_real)
        return float(betainc(*freedoms, noise / (noise + signal))) if signal else 1.0


@dataclass(frozen=True)
class Equalizer:
    """Its output for symbol k, less `offset`, is the sum of target[l] * symbols[k - l], plus an error."""

    taps: np.ndarray  # Over the flattened grid, from symbol k + first on.
    first: int
    target: np.ndarray  # Starts with 1.
    offset: complex
    error_power: float
    slope_taps: np.ndarray  # Give the output's derivative in time.
    slope_power: float

    def apply(self, grid: np.ndarray, count: int) -> np.ndarray:
        outputs = _link.filtered(grid[MARGIN + self.first :].ravel(), self.taps, grid.shape[1])
        return outputs[:count] - np.complex64(self.offset)


def reach_for(symbols: int) -> int:
    """How far on either side of the strongest path, in symbols, so many known symbols measure a channel."""
    return min(symbols // 10, 16)


def fit_channel(grid: np.ndarray, symbols: np.ndarray) -> Channel:
    """Least squares over the whole reach, then again over just the taps that stand out."""
    reach = reach_for(len(symbols))
    width, count = 2 * reach + 1, len(symbols)
    rows = slice(MARGIN + reach, MARGIN + count - reach)
    seen = np.ascontiguousarray(grid[rows].T)
    # The normal equations are Toeplitz, but for the windows that hang over an end.
    padded = np.zeros(count + 2 * width - 2, np.complex64)
    padded[width - 1 : 1 - width] = symbols
    windows = sliding_window_view(padded, width)[:, ::-1]
    ends = np.vstack([windows[: width - 1], windows[1 - width :]])
    gram = _toeplitz(np.correlate(padded[width - 1 :], symbols)) - ends.conj().T @ ends
    gram += 1e-6 * count * np.eye(width)
    cross = np.array([np.correlate(symbols, phase)[::-1].conj() for phase in seen]).T
    inverse = np.linalg.inv(gram.astype(complex))
    taps = inverse @ cross
    total = float(np.vdot(seen, seen).real)
    noise_power = max(total - np.vdot(cross, taps).real, 1e-5 * total) / (seen.size - taps.size)
    strengths = (np.abs(taps) ** 2).sum(axis=1) / inverse.diagonal().real
    clear = np.flatnonzero(strengths > (_SIGNIFICANT + 2 * len(seen) - 2) * noise_power)
    low, high = max(clear.min(initial=reach) - _SKIRT, 0), min(clear.max(initial=reach) + _SKIRT + 1, width)
    taps = np.linalg.solve(gram[low:high, low:high], cross[low:high]).astype(np.complex64)
    within = symbols[width - high : count - low]
    signal = np.stack([_link.filtered(within, phase[::-1], 1) for phase in taps.T], axis=1)
    noise = grid[rows] - signal
    noise_power = float(np.vdot(noise, noise).real) / (noise.size - taps.size)
    return Channel(taps, int(low) - reach, signal, noise, noise_power)


def design_equalizer(
    channel: Channel, mean: complex, most_taps: int, head: np.ndarray | None = None
) -> Equalizer:
    """The feed-forward filter of a minimum mean-square error decision-feedback equaliser.

    It whitens the noise and makes the channel minimum phase, whatever the timing, phase and gain were.
    mean: of the constellation, whose variance is 1. head: the target's first taps, if they are prescribed.
    """
    length, each = channel.taps.shape
    span, first = _BEHIND + length + _AHEAD, channel.first - _BEHIND
    # Column u is the response to the symbol that lies `oldest - u` before the filter's own.
    oldest = length - 1 + _BEHIND
    padded = np.zeros((2 * span + length - 2, each), complex)
    padded[span - 1 : span - 1 + length] = channel.taps
    ages = np.arange(span)[:, None] - np.arange(span + length - 1) + span + length - 2
    response = padded[ages].transpose(0, 2, 1).reshape(span * each, -1)
    lags = oldest - np.arange(response.shape[1])
    head = np.ones(1) if head is None else head
    feared = response[:, (lags < len(head)) | (lags >= most_taps)]
    noise = _noise_covariance(channel, span * each)
    own = response[:, oldest::-1][:, : len(head)]
    wanted = own @ head[: own.shape[1]].conj()
    taps = np.linalg.solve(feared @ feared.conj().T + noise, wanted).conj()
    energy = np.vdot(head, head).real
    gain = (taps @ wanted).real / energy
    whole = taps @ response
    target = np.r_[head, whole[oldest::-1][len(head) : most_taps]]
    slope = np.convolve(taps, _SLOPE * each, "same")
    slope_power = np.sum(np.abs(slope @ response) ** 2) + (slope @ noise @ slope.conj()).real
    error = max(energy * (1 - gain), 1e-6)
    return Equalizer(taps, first, target, complex(mean * whole.sum()), error, slope, slope_power)


def _noise_covariance(channel: Channel, size: int) -> np.ndarray:
    """White, unless the noise is clearly not: measuring its colour costs about size / samples of the SNR."""
    noise = channel.noise.ravel()
    floor = _NOISE_FLOOR * channel.energy / channel.taps.shape[1]
    lags = np.correlate(np.r_[noise, np.zeros(size - 1, np.complex64)], noise) / len(noise)
    if np.sum(np.abs(lags[1:9]) ** 2) <= (0.02 + 25 / len(noise)) * abs(lags[0]) ** 2:
        return (channel.noise_power + floor) * np.eye(size)
    return _toeplitz(lags) + (floor + 0.01 * channel.noise_power) * np.eye(size)


def _toeplitz(column: np.ndarray) -> np.ndarray:
    """The Hermitian matrix with this first column."""
    places = np.arange(len(column))
    return np.concatenate([column[:0:-1].conj(), column])[places[:, None] - places + len(column) - 1]
