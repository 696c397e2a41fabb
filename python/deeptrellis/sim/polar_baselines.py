# SPDX-License-Identifier: GPL-3.0-or-later
"""The equalisers that the blind one is compared with. Each returns symbol estimates, [frames, length].

Those without training cannot know the sign or the delay. They settle both by the decoder's syndrome loss,
just as the blind equaliser does, so that the comparison is of how they adapt.

They are tuned in their favour. MMSE is the exact least-squares fit, with every symbol known. CMA runs to
convergence, or stops early on a single frame, where that is better. Label recovery makes up to 60 rounds, and
leaves out frames that fail their CRC.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .._polar import SOFT_GAIN, Loss
from ..polar import Code
from .polar_link import PATHS

Floats: TypeAlias = NDArray[np.float64]


class Baselines:
    """samples starts with the first frame, and runs PATHS - 1 past the last."""

    def __init__(self, code: Code, decoder: Any, samples: Floats, taps: int) -> None:
        self._code, self._decoder, self._taps = code, decoder, taps
        self._count = len(samples) // code.length * code.length
        self._delays = range(taps + PATHS - 1)
        padded = np.pad(samples / np.sqrt(np.mean(samples**2)), (taps - 1, taps))
        self._rows = np.ascontiguousarray(sliding_window_view(padded, taps)[:, ::-1])
        self._centre = np.eye(taps)[taps // 2]

    def none(self) -> Floats:
        return self._output(*self._aligned(self._centre))

    def mmse(self, words: NDArray[np.uint8], *, best_delay: bool) -> Floats:
        """The least-squares filter that LMS approaches, trained on the very frames that it equalises."""
        sent = 2.0 * words - 1
        delays = self._delays if best_delay else [0]
        outputs = [self._output(self._fit(self._at(delay), sent.ravel()), delay) for delay in delays]
        return min(outputs, key=lambda output: np.sum((output - sent) ** 2))

    def label_recovery(self, rounds: int = 60) -> Floats:
        """Decode, re-encode and refit. Frames that fail their CRC are left out, unless all do."""
        taps, delay = self._aligned(self._centre)
        rows = self._at(delay).reshape(-1, self._code.length, self._taps)
        for _ in range(rounds):
            bits, crc_ok = self._decoder.decode(self._output(taps, delay))[:2]
            trusted = crc_ok.astype(bool) | ~crc_ok.any()
            labels = 2.0 * self._code.encode(bits[trusted]) - 1
            before, taps = taps, self._fit(rows[trusted].reshape(-1, self._taps), labels.ravel())
            if np.array_equal(before, taps):
                break
        return self._output(taps, delay)

    def cma(self) -> Floats:
        """Gradient descent on eq. 3 over all the samples, from one tap in the middle.

        It does best run to convergence, which whitening hastens. On a frame or two that overfits, and fewer
        plain steps do better.
        """
        rows, taps = self._at(self._taps - 1), 0.8 * self._centre
        steps, rate = 50, 0.1 * np.eye(self._taps)
        if self._count > 128:
            steps, rate = 150, 0.15 * np.linalg.inv(rows.T @ rows / len(rows))
        for _ in range(steps):
            output = rows @ taps
            taps = taps - rate @ (rows.T @ (output * (output * output - 1))) / len(rows)
        return self._output(*self._aligned(taps))

    def _at(self, delay: int) -> Floats:
        return self._rows[delay : delay + self._count]

    def _output(self, taps: Floats, delay: int) -> Floats:
        return (self._at(delay) @ taps).reshape(-1, self._code.length)

    def _fit(self, rows: Floats, target: Floats) -> Floats:
        return np.linalg.solve(rows.T @ rows + 1e-6 * np.eye(self._taps), rows.T @ target)

    def _aligned(self, taps: Floats) -> tuple[Floats, int]:
        def loss(choice: tuple[Floats, int]) -> float:
            output = self._output(*choice)
            return self._decoder.evaluate(Loss.both, SOFT_GAIN * output / output.std())[0].mean()

        return min(((sign * taps, delay) for delay in self._delays for sign in (1, -1)), key=loss)
