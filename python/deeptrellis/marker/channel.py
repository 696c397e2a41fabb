# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels that insert and delete symbols."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .symbols import as_bits

BURST_LENGTHS = (2, 3, 4)
MAX_P_INS = 0.9


def sigma_from_snr(snr_db: float) -> float:
    """The noise's standard deviation, where the SNR is 1 / sigma^2."""
    if not -100 <= snr_db <= 200:
        raise ValueError(f"the SNR must be from -100 to 200 dB, not {snr_db}")
    return float(10 ** (-snr_db / 20))


@dataclass(frozen=True, kw_only=True)
class Channel:
    """Insertion and deletion channel (Davey and MacKay's), with BPSK that sends bit 0 as +1.

    With `p_sub` it is the insertion, deletion and substitution (IDS) channel, and with `sigma` the ID-AWGN
    channel.

    Args:
        p_ins: the probability that a random symbol is inserted before the one that waits; up to 0.9.
        p_del: the probability that the waiting symbol is deleted.
        p_sub: the probability that a symbol that gets through is inverted; up to 0.5.
        sigma: the standard deviation of the Gaussian noise that is added to all that comes out.
        bursty: whether each event inserts or deletes 2, 3 or 4 symbols, and not one.
    """

    p_ins: float
    p_del: float
    p_sub: float = 0.0
    sigma: float = 0.0
    bursty: bool = False

    def __post_init__(self) -> None:
        for name, most in (("p_ins", MAX_P_INS), ("p_del", 1), ("p_sub", 0.5)):
            if not 0 <= getattr(self, name) <= most:
                raise ValueError(f"{name} must be a probability from 0 to {most}, not {getattr(self, name)}")
        if self.p_ins + self.p_del >= 1:
            raise ValueError(f"p_ins + p_del must be below 1, not {self.p_ins} + {self.p_del}")
        if not (math.isfinite(self.sigma) and self.sigma >= 0):
            raise ValueError(f"sigma must be finite and not negative, not {self.sigma}")

    def transmit(
        self, bits: ArrayLike, *, seed: int | np.random.Generator | None = None
    ) -> NDArray[np.float32]:
        """Sends one frame through the channel.

        Args:
            bits: 0 and 1, [n].
            seed: a number or a NumPy generator. None gives other errors each time.

        Returns:
            The received symbols, [n + insertions - deletions].
        """
        sent, rng = as_bits(bits, "bits", dimensions=(1,)), np.random.default_rng(seed)
        inserted = rng.geometric(1 - self.p_ins, len(sent)) - 1
        deleted = rng.random(len(sent)) < self.p_del / (1 - self.p_ins)
        if self.bursty:
            self._widen_to_bursts(inserted, deleted, rng)
        kept = ~deleted
        places = np.cumsum(inserted + kept) - 1
        received = 1.0 - 2.0 * rng.integers(0, 2, int(places[-1]) + 1)
        inverted = rng.random(len(sent)) < self.p_sub
        received[places[kept]] = 1.0 - 2.0 * (sent ^ inverted)[kept]
        return (received + self.sigma * rng.standard_normal(len(received))).astype(np.float32)

    def _burst_lengths(self, count: int, rng: np.random.Generator) -> NDArray[np.int64]:
        return rng.integers(BURST_LENGTHS[0], BURST_LENGTHS[-1] + 1, count)

    def _widen_to_bursts(
        self, inserted: NDArray[np.int64], deleted: NDArray[np.bool_], rng: np.random.Generator
    ) -> None:
        burst_end = 0
        for position in np.flatnonzero((inserted > 0) | deleted):
            if position < burst_end:
                # A symbol lost in a burst never waits at the channel, so it starts no event of its own.
                inserted[position] = 0
                continue
            lengths = self._burst_lengths(inserted[position] + 1, rng)
            inserted[position] = lengths[1:].sum()
            if deleted[position]:
                burst_end = position + lengths[0]
                deleted[position:burst_end] = True


def named_channel(
    name: str, p_ins: float, p_del: float, p_sub: float | None, snr_db: float | None
) -> Channel:
    """The paper's id-awgn, ids, wb-id-awgn or wb-ids: at 7 dB or with p_sub = 0.004, unless given."""
    noisy = name.endswith("awgn")
    if snr_db is not None and not noisy:
        raise ValueError(f"the {name} channel has no noise, so an SNR does not apply")
    return Channel(
        p_ins=p_ins,
        p_del=p_del,
        p_sub=(0.0 if noisy else 0.004) if p_sub is None else p_sub,
        sigma=sigma_from_snr(7.0 if snr_db is None else snr_db) if noisy else 0.0,
        bursty=name.startswith("wb-"),
    )
