"""The outer code."""

import os
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._marker import Ldpc as Kernel
from ..io.alist import read_alist
from .matrices import BUILT_IN
from .symbols import as_bits, as_soft


@cache
def _built_in(name: str) -> Kernel:
    return Kernel(*BUILT_IN[name]())


def check_count(name: str, value: int, least: int, most: int) -> int:
    if not (least <= value <= most and value == int(value)):
        raise ValueError(f"{name} must be a whole number from {least} to {most}, not {value}")
    return int(value)


class Ldpc:
    """An LDPC code: "seeded-273-191", "wifi-648-540" (IEEE 802.11n), or the path of an alist file.

    The encoder is systematic, and the message stands as far to the front as the checks allow.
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
        return self._kernel.length()

    @property
    def message_bits(self) -> int:
        return len(self._message_positions)

    def encode(self, message: ArrayLike) -> NDArray[np.uint8]:
        """[message_bits] -> [length], or the same for each row."""
        bits = as_bits(message, "the message")
        if bits.shape[-1] != self.message_bits:
            raise ValueError(f"a message must have {self.message_bits} bits, not {bits.shape[-1]}")
        return self._kernel.encode(np.atleast_2d(bits)).reshape(*bits.shape[:-1], -1)

    def decode(self, soft: ArrayLike, *, iterations: int = 30) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
        """Sum-product decoding of ln P(1)/P(0), [length] or [frames, length].

        Returns the message, and whether every parity check holds.
        """
        values = as_soft(soft, "soft bits", self.length)
        iterations = check_count("iterations", iterations, 0, 10_000)
        posterior, parity_ok = self._kernel.decode(np.atleast_2d(values), iterations)
        message = (posterior[:, self._message_positions] > 0).astype(np.uint8)
        return (message[0], parity_ok[0]) if values.ndim == 1 else (message, parity_ok)
