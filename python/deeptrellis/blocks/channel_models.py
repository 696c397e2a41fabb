# SPDX-License-Identifier: GPL-3.0-or-later
"""The papers' channels as stream blocks. A seed gives one output, however the stream is cut up."""

from collections.abc import Sequence

import numpy as np
from gnuradio import gr
from numpy.typing import ArrayLike

from .. import channels


class _Channel(gr.sync_block):
    """Keeps the samples whose echoes are still to come."""

    def __init__(self, name: str, is_complex: bool, seed: int = 0) -> None:
        self._dtype = np.complex64 if is_complex else np.float32
        gr.sync_block.__init__(self, name, [self._dtype], [self._dtype])
        self._rng = np.random.default_rng(seed)
        self._nothing = self._past = np.zeros(0, self._dtype)

    def _checked(self, taps: ArrayLike) -> np.ndarray:
        channels.isi(self._nothing, taps)
        values = np.atleast_1d(taps)
        if self._dtype is np.float32 and values.imag.any():
            raise ValueError("complex taps need a complex stream")
        return values.real.copy() if self._dtype is np.float32 else values.copy()

    def _with_past(self, signal: np.ndarray, taps: np.ndarray) -> np.ndarray:
        joined = np.concatenate([self._past, signal])
        self._past = joined[max(len(joined) - len(taps) + 1, 0) :]
        return joined

    def _echoed(self, signal: np.ndarray, taps: np.ndarray) -> np.ndarray:
        return channels.isi(self._with_past(signal, taps), taps)[-len(signal) :]

    def _impair(self, signal: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count = len(output_items[0])
        output_items[0][:] = self._impair(input_items[0][:count])
        return count


class isi_channel(_Channel):
    """Channel with intersymbol interference, and then additive white noise.

    Args:
        taps: the impulse response, one tap a sample with the direct path first; up to 4,096.
        scale: for Gaussian noise, the root of its whole power. For the others, the scale parameter on each
            axis.
        noise: "gaussian", "cauchy" or "alpha-stable".
        alpha, beta: the stability (0.1 to 2) and skew (-1 to 1) of alpha-stable noise, in Nolan's form S0.
        is_complex: whether the streams are complex, and not float.
        seed: decides the random values.
    """

    def __init__(
        self,
        taps: ArrayLike,
        scale: float,
        *,
        noise: str = "gaussian",
        alpha: float = 0.5,
        beta: float = 0.75,
        is_complex: bool = False,
        seed: int = 0,
    ) -> None:
        super().__init__("isi_channel", is_complex, seed)
        self._noise, self._alpha, self._beta = noise, alpha, beta
        self.set_taps(taps)
        self.set_scale(scale)

    def set_taps(self, taps: ArrayLike) -> None:
        self._taps = self._checked(taps)

    def set_scale(self, scale: float) -> None:
        self._noisy(self._nothing, scale)
        self._scale = scale

    def _noisy(self, signal: np.ndarray, scale: float) -> np.ndarray:
        return channels.add_noise(
            signal, scale, kind=self._noise, alpha=self._alpha, beta=self._beta, seed=self._rng
        )

    def _impair(self, signal: np.ndarray) -> np.ndarray:
        return self._noisy(self._echoed(signal, self._taps), self._scale)


class poisson_channel(_Channel):
    """Poisson channel: a float stream of intensities passes through the taps, and counts come out.

    Args:
        taps: the impulse response, one tap a sample with the direct path first; up to 4,096.
        background: the mean count with no signal.
        seed: decides the random values.
    """

    def __init__(self, taps: ArrayLike, *, background: float = 1.0, seed: int = 0) -> None:
        super().__init__("poisson_channel", False, seed)
        self.set_taps(taps)
        self.set_background(background)

    def set_taps(self, taps: ArrayLike) -> None:
        self._taps = self._checked(taps)

    def set_background(self, background: float) -> None:
        channels.poisson(self._nothing, background=background)
        self._background = background

    def _impair(self, signal: np.ndarray) -> np.ndarray:
        return channels.poisson(self._echoed(signal, self._taps), background=self._background, seed=self._rng)


class pam_interferer(_Channel):
    """Co-channel interferer: adds a random 4-PAM symbol to each sample.

    Args:
        power: the interferer's mean power, in the squared units of the signal.
        phase: the angle of the axis along which its symbols lie, in radians. It must be 0 for a real signal.
        is_complex: whether the streams are complex, and not float.
        seed: decides the random values.
    """

    def __init__(self, power: float, *, phase: float = 0.0, is_complex: bool = True, seed: int = 0) -> None:
        super().__init__("pam_interferer", is_complex, seed)
        self._phase = phase
        self.set_power(power)

    def set_power(self, power: float) -> None:
        channels.add_interferer(self._nothing, power, phase=self._phase)
        self._power = power

    def _impair(self, signal: np.ndarray) -> np.ndarray:
        return channels.add_interferer(signal, self._power, phase=self._phase, seed=self._rng)


class block_fading_channel(_Channel):
    """Block-fading channel, whose taps move as channels.fading_taps() describes.

    It adds no noise: for that, follow it with an isi_channel or a poisson_channel of one tap.

    Args:
        taps: the impulse response, one tap a sample with the direct path first; up to 4,096.
        block_length: the samples for which the taps stay the same.
        periods: the period of each tap's fading, in blocks.
        depth: from 0 for no fading to 1. A tap swings between its full size and 1 - 2 depth times that.
        is_complex: whether the streams are complex, and not float.
    """

    def __init__(
        self,
        taps: ArrayLike,
        block_length: int,
        *,
        periods: Sequence[float] = channels.PERIODS,
        depth: float = 0.2,
        is_complex: bool = False,
    ) -> None:
        super().__init__("block_fading_channel", is_complex)
        self._taps, self._block_length, self._periods = self._checked(taps), int(block_length), periods
        self.set_depth(depth)

    def set_depth(self, depth: float) -> None:
        self._faded(self._nothing, depth, 0)
        self._depth = depth

    def _faded(self, signal: np.ndarray, depth: float, position: int) -> np.ndarray:
        return channels.block_fading(
            signal, self._taps, self._block_length, periods=self._periods, depth=depth, position=position
        )

    def _impair(self, signal: np.ndarray) -> np.ndarray:
        position = self.nitems_read(0) - len(self._past)
        return self._faded(self._with_past(signal, self._taps), self._depth, position)[-len(signal) :]
