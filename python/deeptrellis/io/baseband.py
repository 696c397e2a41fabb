# SPDX-License-Identifier: GPL-3.0-or-later
"""From a signal on a carrier, in real audio or in IQ, to complex baseband at the same sample rate."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import fft

# Audio is whole from this share of the carrier on, or of the carrier's distance to half the sample rate.
_EDGE = 0.1
_MAX_HALF_TAPS = 1 << 14
_LARGEST = 1e15  # A sample beyond this is damage, like one that is not finite.


class Downconverter:
    """Moves `carrier`, in hertz, to zero. Real samples first lose their negative frequencies.

    Output sample n belongs to input sample n, and a real tone keeps its amplitude. How the stream is cut
    into parts changes nothing but rounding.
    """

    def __init__(self, samp_rate: float, carrier: float, *, is_real: bool) -> None:
        if not 0 < samp_rate < math.inf:
            raise ValueError(f"the sample rate must be positive, not {samp_rate:g}")
        lowest = 0 if is_real else -samp_rate / 2
        if not lowest < carrier < samp_rate / 2:
            raise ValueError(
                f"at {samp_rate:g} samples a second, the carrier of {'audio' if is_real else 'IQ'} must lie "
                f"between {lowest:g} and {samp_rate / 2:g} Hz, not at {carrier:g}"
            )
        self._cycles = carrier / samp_rate
        self._taps = _analytic_filter(min(self._cycles, 0.5 - self._cycles)) if is_real else np.ones(1)
        self._held: np.ndarray
        self._phase: float
        self._restart()

    def push(self, samples: np.ndarray) -> np.ndarray:
        """The next complex64 samples. Of real ones, the last few wait for those that follow."""
        with np.errstate(over="ignore", invalid="ignore"):
            samples = np.where(np.abs(samples) < _LARGEST, samples, 0)
        if (overlap := len(self._taps) - 1) > 0:
            held = np.concatenate([self._held, samples])
            self._held = held[-overlap:]
            if len(held) <= overlap:
                return np.zeros(0, np.complex64)
            size = fft.next_fast_len(len(held))
            samples = fft.ifft(fft.fft(held, size) * fft.fft(self._taps, size))[overlap : len(held)]
        cycles = self._phase + self._cycles * np.arange(len(samples))
        self._phase = (self._phase + self._cycles * len(samples)) % 1
        return (samples * np.exp(-2j * np.pi * cycles)).astype(np.complex64)

    def finish(self) -> np.ndarray:
        """The samples that were waiting. A new stream may follow."""
        last = self.push(np.zeros(len(self._taps) // 2))
        self._restart()
        return last

    def _restart(self) -> None:
        self._held, self._phase = np.zeros(len(self._taps) // 2), 0.0


def to_baseband(pieces: Iterable[np.ndarray], samp_rate: float, carrier: float) -> Iterator[np.ndarray]:
    """Real or complex pieces through a Downconverter, to the last sample."""
    converter = None
    for piece in pieces:
        converter = converter or Downconverter(samp_rate, carrier, is_real=piece.dtype.kind != "c")
        yield converter.push(piece)
    if converter:
        yield converter.finish()


def _analytic_filter(room: float) -> np.ndarray:
    """Doubles positive frequencies, and takes 60 dB off negative ones. `room` is in cycles a sample."""
    half = min(math.ceil(1 / (_EDGE * room)), _MAX_HALF_TAPS)
    lags = np.arange(-half, half + 1)
    return np.sinc(lags / 2) * np.kaiser(len(lags), 6) * np.exp(0.5j * np.pi * lags)
