# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC code inside the marker code."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .detector import Detector, Model, Options
from .layout import Layout
from .ldpc import Ldpc, check_count
from .symbols import as_frames

DEFAULT_ROUNDS = 8


class Decoded(NamedTuple):
    message: NDArray[np.uint8]
    parity_ok: bool
    rounds: int
    final_drift: int | None


def rounds_for(detector: Detector, rounds: int | None) -> int:
    if rounds is None:
        return DEFAULT_ROUNDS if detector.network is None else 1
    if rounds != 1 and detector.network is not None:
        raise ValueError("FBGRU takes no priors, so rounds must be 1")
    return check_count("rounds", rounds, 1, 1000)


def decode_frames(
    detector: Detector, ldpc: Ldpc, frames: Sequence[NDArray[np.float32]], rounds: int | None, iterations: int
) -> list[Decoded]:
    rounds, iterations = rounds_for(detector, rounds), check_count("iterations", iterations, 0, 10_000)
    if detector.network is None:
        return [
            Decoded(*detector.kernel.iterate(ldpc._kernel, frame, rounds, iterations)) for frame in frames
        ]
    messages, parity_ok = ldpc.decode(detector.soft(frames), iterations=iterations)
    return [Decoded(message, bool(ok), 1, None) for message, ok in zip(messages, parity_ok, strict=True)]


class Codec:
    """Concatenated code: an outer LDPC code, with markers put into its codewords.

    Args:
        matrix: "seeded-273-191", "wifi-648-540" (IEEE 802.11n), or the path of an alist file.
        marker: the known bits, as text.
        period: the data bits between markers.
    """

    def __init__(self, matrix: str | os.PathLike[str], *, marker: str = "001", period: int = 9) -> None:
        self._ldpc = Ldpc(matrix)
        self._layout = Layout(self._ldpc.length, marker, period)

    @property
    def message_bits(self) -> int:
        """The bits in a message."""
        return self._ldpc.message_bits

    @property
    def sent_bits(self) -> int:
        """The bits in a codeword with its markers."""
        return self._layout.sent_bits

    def encode(self, message: ArrayLike) -> NDArray[np.uint8]:
        """Adds the parity bits and the markers.

        Args:
            message: 0 and 1, [message_bits] or [frames, message_bits].

        Returns:
            The bits to send, [sent_bits] or [frames, sent_bits].
        """
        return self._layout.insert(self._ldpc.encode(message))

    def decode(
        self,
        received: Any,
        *,
        rounds: int | None = None,
        iterations: int = 30,
        p_ins: float | None = None,
        p_del: float | None = None,
        sigma: float | None = None,
        p_sub: float | None = None,
        amplitude: float | None = None,
        model: Model = None,
        max_drift: int | None = None,
        open_end: bool = False,
    ) -> tuple[NDArray[np.uint8], NDArray[np.bool_] | np.bool_]:
        """Iterative decoding: the marker detector and the LDPC decoder take turns until parity holds.

        Args:
            received: one frame [any length], or a sequence of frames.
            rounds: the most turns; 8 by default. FBGRU takes only one.
            iterations: the most sum-product iterations in each turn.
            p_ins, p_del, sigma, p_sub, amplitude, model, max_drift, open_end: as for Code.detect().

        Returns:
            The message, [message_bits] or [frames, message_bits], and whether each passes every parity check.
        """
        frames, single = as_frames(received)
        options = Options(p_ins, p_del, sigma, p_sub, amplitude, model, max_drift, open_end)
        found = decode_frames(Detector(self._layout, options), self._ldpc, frames, rounds, iterations)
        if single:
            return found[0].message, np.bool_(found[0].parity_ok)
        return np.array([each.message for each in found]), np.array([each.parity_ok for each in found])
