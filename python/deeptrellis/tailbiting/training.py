# SPDX-License-Identifier: GPL-3.0-or-later
"""Training the experts, on a differentiable twin of lib/core/tailbiting/experts.cc."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from ..trellis.tables import Trellis
from .channel import authors_states, draw_frames
from .code import Code
from .model import weight_shape

HEAD_START, METRIC_LIMIT = 20, 50


@dataclass(frozen=True)
class Recipe:
    experts: int
    batches: int
    batch_size: int
    learning_rate: float
    snr_db: tuple[float, ...]
    seed: int


def _centre(metrics: torch.Tensor) -> torch.Tensor:
    return (metrics - metrics.mean(0)).clamp(-METRIC_LIMIT, METRIC_LIMIT)


def middle_metrics(code: Code, weights: torch.Tensor, home: int, soft: NDArray[np.float32]) -> torch.Tensor:
    """One expert's metrics, [states, frames], after the middle repetition. Lower is likelier."""
    trellis = Trellis.convolutional(code.polynomials)
    assert trellis.points is not None
    # Branch input * states + state enters state branch // 2.
    sent = trellis.points[trellis.output.T.ravel()].reshape(2 * code.states, -1)
    signs = -torch.tensor(sent, dtype=torch.float32)
    steps = torch.from_numpy(soft).T.reshape(code.word_bits, -1, len(soft)).contiguous()

    def select(candidates: torch.Tensor) -> torch.Tensor:
        return torch.minimum(*candidates.view(code.states, 2, -1).unbind(1))

    metrics = torch.zeros(code.states, len(soft))
    metrics[home] = -HEAD_START
    for values in steps:
        metrics = select(torch.addmm(metrics.repeat(2, 1), signs, values))
    path_weights = weights[:, 0].reshape(code.word_bits, 2, code.states, 1)
    for values, path, branch in zip(steps, path_weights, weights[:, 1:].transpose(1, 2) * signs, strict=True):
        metrics = select(torch.addmm((path * _centre(metrics)).flatten(0, 1), branch, values))
    return _centre(metrics)


def train(code: Code, recipe: Recipe, report: Callable[[int, float, float], None]) -> NDArray[np.float32]:
    """Weights for each expert, trained on the frames that start in its share of the states.

    The loss is the cross-entropy of the true state after the middle repetition. `report` is told each
    expert's number and its mean loss over the first and the last tenth of its batches.
    """
    trained = []
    snr_db = np.resize(recipe.snr_db, recipe.batch_size)
    for expert, share in enumerate(authors_states(code).reshape(recipe.experts, -1)):
        rng = np.random.default_rng([recipe.seed, expert])
        weights = torch.ones(weight_shape(code), requires_grad=True)
        optimiser = torch.optim.RMSprop([weights], lr=recipe.learning_rate)
        losses = []
        for _ in range(recipe.batches):
            frames = draw_frames(code, rng, recipe.batch_size, snr_db, share)
            metrics = middle_metrics(code, weights, share[len(share) // 2], frames.soft)
            loss = torch.nn.functional.cross_entropy(-metrics.T, torch.from_numpy(frames.states).long())
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            losses.append(loss.item())
        tenth = max(1, len(losses) // 10)
        report(expert, float(np.mean(losses[:tenth])), float(np.mean(losses[-tenth:])))
        trained.append(weights.detach().numpy())
    return np.stack(trained)
