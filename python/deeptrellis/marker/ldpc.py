# SPDX-License-Identifier: GPL-3.0-or-later
"""The outer code."""

import os
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._marker import Ldpc as Kernel
from ..io.alist import read_alist
from .matrices import BUILT_IN
from .symbols import as_bits, as_soft, looks_like_indices


@cache
def _built_in(name: str) -> Kernel:
    return Kernel(*BUILT_IN[name]())


def check_count(name: str, value: int, least: int, most: int) -> int:
    if not (least <= value <= most and value == int(value)):
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value}")
    return int(value)


class Ldpc:
    """Low-density parity-check (LDPC) code, with a systematic encoder and a sum-product decoder.

    The message stands as far to the front of a codeword as the checks allow.

    Args:
        matrix: "seeded-273-191", "wifi-648-540" (IEEE 802.11n), or the path of an alist file.
    """

    def __init__(self, matrix: str | os.PathLike[str]) -> None:
        if not isinstance(matrix, str | os.PathLike):
            raise ValueError(f"an LDPC matrix is a built-in name or an alist file, not {matrix!r:.60}")
        if matrix in BUILT_IN:
            self._kernel = _built_in(str(matrix))
        elif os.path.isfile(matrix):
            self._kernel = Kernel(*read_alist(matrix))
        else:
            raise ValueError(f"'{matrix}' is neither a file nor a built-in code ({', '.join(BUILT_IN)})")
        self._message_positions = self._kernel.message_positions()

    @property
    def length(self) -> int:
        """The bits in a codeword."""
        return self._kernel.length()

    @property
    def message_bits(self) -> int:
        """The bits in a message."""
        return len(self._message_positions)

    def encode(self, message: ArrayLike) -> NDArray[np.uint8]:
        """Adds the parity bits.

        Args:
            message: 0 and 1, [message_bits] or [frames, message_bits].

        Returns:
            The codeword, [length] or [frames, length].
        """
        bits = as_bits(message, "the message")
        if bits.shape[-1] != self.message_bits:
            raise ValueError(f"a message must have {self.message_bits} bits, not {bits.shape[-1]}")
        return self._kernel.encode(np.atleast_2d(bits)).reshape(*bits.shape[:-1], -1)

    def decode(self, soft: ArrayLike, *, iterations: int = 30) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
        """Sum-product decoding (belief propagation).

        Args:
            soft: ln P(1)/P(0) at its true scale, [length] or [frames, length].
            iterations: the most to run. A frame stops once its checks hold.

        Returns:
            The message, [message_bits] or [frames, message_bits], and whether each passes every parity check.
        """
        values = as_soft(soft, "soft bits", self.length)
        if looks_like_indices(values):
            raise ValueError("these are bits or symbol numbers: soft bits are ln P(1)/P(0), negative for 0")
        iterations = check_count("iterations", iterations, 0, 10_000)
        posterior, parity_ok = self._kernel.decode(np.atleast_2d(values), iterations)
        message = (posterior[:, self._message_positions] > 0).astype(np.uint8)
        return (message[0], parity_ok[0]) if values.ndim == 1 else (message, parity_ok)
