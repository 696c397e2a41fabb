# SPDX-License-Identifier: GPL-3.0-or-later
"""The mixture of channels on which the shipped models are trained."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..channel import Channel, sigma_from_snr

_CHANNELS = 1000


@dataclass(frozen=True, kw_only=True)
class MildBursts(Channel):
    """Each insertion or deletion goes on to one more symbol with probability `p_longer`."""

    p_longer: float
    bursty: bool = True

    def _burst_lengths(self, count: int, rng: np.random.Generator) -> NDArray[np.int64]:
        return rng.geometric(1 - self.p_longer, count)


def mixed_channels() -> list[Channel]:
    """The paper's channels, and as many again with unequal rates and mild bursts. The same at every call."""
    rng = np.random.default_rng(0)
    return [_draw(rng, as_in_paper=n % 2 == 0) for n in range(_CHANNELS)]


def _draw(rng: np.random.Generator, as_in_paper: bool) -> Channel:
    p, soft = rng.uniform(0.003, 0.021), rng.random() < 0.6
    sigma = sigma_from_snr(7.0) if soft else 0.0
    if as_in_paper:
        return Channel(p_ins=p, p_del=p, sigma=sigma, p_sub=0.0 if soft else 0.004)
    # One kind of slip is up to four times as common as the other.
    deletions = rng.uniform(0.2, 0.8)
    return MildBursts(
        p_ins=2 * p * (1 - deletions),
        p_del=2 * p * deletions,
        sigma=sigma,
        p_sub=0.0 if soft else rng.uniform(0.002, 0.02),
        p_longer=rng.uniform(0, 0.3),
    )
