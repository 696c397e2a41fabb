# SPDX-License-Identifier: GPL-3.0-or-later
"""The loss and the schedule by which any graph that fits the Bluetooth receiver is trained."""

import numpy as np
import torch
from torch import Tensor

from .contract import Example
from .interferers import Rng

_PHASE_ERROR = 0.2  # Radians: about what the search's tracker leaves.
_PHASE_WEIGHT = 0.25
_WARM_UP_STEPS, _FALLING_SHARE = 30, 0.7
_SMALL_LOSS = 0.04  # Nats a symbol, below which an example gains no more weight.


def _log_partition(scores: Tensor) -> Tensor:
    """The log of the summed weight of all paths, from [batch, a power of two, state before, state after]."""
    while scores.shape[1] > 1:
        first, second = scores[:, 0::2], scores[:, 1::2]
        scores = torch.logaddexp(first[..., :1] + second[..., :1, :], first[..., 1:] + second[..., 1:, :])
    return scores.flatten(1).logsumexp(1)


def sequence_loss(costs: Tensor, batch: Example, rng: Rng) -> Tensor:
    """-ln P(the symbols sent) over the trellis of the phase, in nats a symbol, given the carrier's phase.

    That is what the search minimises. A wrong symbol turns the phase by half a circle, so a path is either in
    step with the truth or opposite to it. A second term keeps the phase good enough to track. The square root
    of each example's loss is taken, because packets are won among those that are nearly read.
    """
    ones = torch.from_numpy(batch.bits.astype(bool))[..., None, None]
    by_phase = costs.reshape(*costs.shape[:2], -1, 2)
    by_phase = torch.where(ones, by_phase.flip(3), by_phase)  # The bit sent comes first.
    score = -by_phase.mean(2)
    if by_phase.shape[2] == 1:
        return -score.log_softmax(2)[..., 0].mean()
    i, q = (by_phase[:, :, 2] - by_phase[:, :, 0]) / 2, (by_phase[:, :, 3] - by_phase[:, :, 1]) / 2
    true = torch.from_numpy(batch.phases)[..., None]
    tracked = true + torch.from_numpy(rng.normal(0, _PHASE_ERROR, (len(true), 1, 1)).astype(np.float32))
    along = i * tracked.cos() + q * tracked.sin()
    in_step, opposite = score + along, score - along
    scores = torch.stack([in_step[..., 0], opposite[..., 1], in_step[..., 1], opposite[..., 0]], 2)
    scores = (scores - scores[..., :1]).unflatten(2, (2, 2))
    size = (i * i + q * q + 4).sqrt()  # A von Mises density's mean is about its parameter over this.
    misfit = (i / size - true.cos()) ** 2 + (q / size - true.sin()) ** 2
    each = _log_partition(scores) / costs.shape[1] + _PHASE_WEIGHT * misfit[..., 0].mean(1)
    return (each + _SMALL_LOSS).sqrt().mean()


def as_input(batch: Example) -> Tensor:
    return torch.view_as_real(torch.from_numpy(batch.samples))


def schedule(steps: int, left: float) -> float:
    """The share of the full learning rate after that many steps, with that share of the training left."""
    return min((steps + 1) / _WARM_UP_STEPS, 1, left / _FALLING_SHARE)
