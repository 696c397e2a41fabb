# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the markers stand in a frame."""

import operator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

MAX_SENT_BITS = 1 << 20


@dataclass(frozen=True)
class Layout:
    """`marker` goes between groups of `period` data bits, with none after the last group."""

    data_bits: int
    marker: str = "001"
    period: int = 9

    def __post_init__(self) -> None:
        for name in ("data_bits", "period"):
            if operator.index(getattr(self, name)) < 1:
                raise ValueError(f"{name} must be at least 1, not {getattr(self, name)}")
        if not isinstance(self.marker, str) or not self.marker or set(self.marker) - {"0", "1"}:
            raise ValueError(f"marker must be a string of 0 and 1, such as '001', not {self.marker!r}")
        if self.sent_bits > MAX_SENT_BITS:
            raise ValueError(f"a frame of {self.sent_bits:,} bits is over the limit of {MAX_SENT_BITS:,}")

    @property
    def sent_bits(self) -> int:
        return int(self.data_bits) + (int(self.data_bits) - 1) // int(self.period) * len(self.marker)

    @cached_property
    def pattern(self) -> NDArray[np.int8]:
        """For each sent bit: +1 for a marker's 0, -1 for a marker's 1, and 0 for data."""
        group = [0] * min(self.period, self.data_bits) + [1 - 2 * int(bit) for bit in self.marker]
        return np.resize(np.array(group, np.int8), self.sent_bits)

    @cached_property
    def data_positions(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.pattern == 0)

    def insert(self, bits: NDArray[np.uint8]) -> NDArray[np.uint8]:
        sent = np.tile((self.pattern < 0).astype(np.uint8), (*bits.shape[:-1], 1))
        sent[..., self.data_positions] = bits
        return sent
