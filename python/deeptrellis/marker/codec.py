"""The LDPC code inside the marker code."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .detector import Detector, Options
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
    """The whole chain: an LDPC code (see Ldpc for `matrix`) with markers put into its codewords."""

    def __init__(self, matrix: str | os.PathLike[str], *, marker: str = "001", period: int = 9) -> None:
        self._ldpc = Ldpc(matrix)
        self._layout = Layout(self._ldpc.length, marker, period)

    @property
    def message_bits(self) -> int:
        return self._ldpc.message_bits

    @property
    def sent_bits(self) -> int:
        return self._layout.sent_bits

    def encode(self, message: ArrayLike) -> NDArray[np.uint8]:
        """[message_bits] -> [sent_bits], or the same for each row."""
        return self._layout.insert(self._ldpc.encode(message))

    def decode(
        self, received: Any, *, rounds: int | None = None, iterations: int = 30, **options: Unpack[Options]
    ) -> tuple[NDArray[np.uint8], NDArray[np.bool_] | np.bool_]:
        """The message of one frame or of each, and whether every parity check holds.

        The detector and up to `iterations` of sum-product decoding take turns, for up to `rounds` (8 by
        default; FBGRU has only one). The other options are those of Code.detect().
        """
        frames, single = as_frames(received)
        found = decode_frames(Detector(self._layout, **options), self._ldpc, frames, rounds, iterations)
        if single:
            return found[0].message, np.bool_(found[0].parity_ok)
        return np.array([each.message for each in found]), np.array([each.parity_ok for each in found])
