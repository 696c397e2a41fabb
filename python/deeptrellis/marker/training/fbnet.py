# SPDX-License-Identifier: GPL-3.0-or-later
"""FBNet in PyTorch, the differentiable twin of the C++ kernel, and its training."""

from collections.abc import Callable

import numpy as np
import torch

from ..windows import drift_windows
from .frames import Frames

PAPER_START = (0.2, 0.2, 0.6, 0.2, 0.2, 0.6, 0.2, 0.6, 0.2, 0.6, 6.0, 6.0, 6.0)
_CELLS_AT_ONCE = 1 << 21
_MOST_CELLS_IN_A_FRAME = 1 << 23
_LEAST_WEIGHT = 1e-5


def window_for(frames: Frames) -> int:
    deviation = np.sqrt(0.04 * frames.layout.sent_bits)
    reach = int(max(16, 4 * deviation + 1, np.abs(frames.final_drifts()).max() + 8))
    if (2 * reach + 1) * frames.layout.sent_bits > _MOST_CELLS_IN_A_FRAME:
        raise ValueError(
            f"frames of {frames.layout.sent_bits:,} bits with a drift of up to {reach} are over the limit of "
            f"{_MOST_CELLS_IN_A_FRAME:,} bits times drifts for training: use shorter ones"
        )
    return reach


def soft_bits(w: torch.Tensor, frames: Frames, max_drift: int) -> torch.Tensor:
    """[frames, data bits], from the weights w1 to w13."""
    layout, count = frames.layout, len(frames)
    pattern = torch.from_numpy(layout.pattern).float()[:, None, None]
    windows = drift_windows(np.zeros_like(layout.pattern), frames.received, [0] * count, max_drift)
    outside, received = map(torch.from_numpy, windows)
    # This factor on each received symbol changes no result, and keeps rows from leaning to one side.
    lean = (2 * w[1] / w[0]).sqrt().clamp(0.01, 100).detach()
    inside = (outside == 0) * lean

    # The backward pass is a forward pass in mirrored time and drift, so the two run as one batch.
    agreement = pattern * received
    fits = torch.stack(
        [(w[10] * agreement).sigmoid() * inside, ((w[11] * agreement).sigmoid() * inside).flip(0, 2)], 1
    )
    inserted, deleted, sent = w[:6].reshape(2, 3, 1, 1).unbind(1)
    inserted = inserted * lean
    row = torch.zeros(2, count, 2 * max_drift + 1)
    row[0, :, max_drift] = 1
    row[1, np.arange(count), max_drift - frames.final_drifts()] = 1
    rows = [row]
    for fit in fits[:-1].unbind():
        heard = fit * row
        row = sent * heard + inserted * _from_below(heard) + deleted * _from_above(row)
        # No result depends on a row's scale, so no gradient need pass through it.
        row = (row / row.detach().sum(-1, keepdim=True).clamp_min(1e-30)).clamp_min(1e-18)
        rows.append(row)

    before, mirrored = torch.stack(rows).unbind(1)
    data = layout.data_positions
    before, after, received, inside = before[data], mirrored.flip(0, 2)[data], received[data], inside[data]
    lost, through = (before * _from_below(after)).sum(-1), before * after * inside
    zero = w[6] * lost + w[7] * (through * (w[12] * received).sigmoid()).sum(-1)
    one = w[8] * lost + w[9] * (through * (-w[12] * received).sigmoid()).sum(-1)
    return (one.clamp_min(1e-30).log() - zero.clamp_min(1e-30).log()).T


def _from_below(row: torch.Tensor) -> torch.Tensor:
    return torch.nn.functional.pad(row, (1, -1))


def _from_above(row: torch.Tensor) -> torch.Tensor:
    return torch.nn.functional.pad(row, (-1, 1))


def _accumulate_gradient(weights: Callable[[], torch.Tensor], frames: Frames) -> float:
    """Returns the mean cross-entropy, whose gradient is taken a few frames at a time to bound memory."""
    max_drift = window_for(frames)
    size = max(1, _CELLS_AT_ONCE // (frames.layout.sent_bits * (2 * max_drift + 1)))
    total = 0.0
    for first in range(0, len(frames), size):
        part = frames.take(np.arange(first, min(first + size, len(frames))))
        soft, bits = soft_bits(weights(), part, max_drift), torch.from_numpy(part.bits).float()
        loss = torch.nn.functional.binary_cross_entropy_with_logits(soft, bits) * len(part) / len(frames)
        loss.backward()
        total += loss.item()
    return total


def fit_lbfgs(
    start: np.ndarray, frames: Frames, passes: int, report: Callable[[int, float], None]
) -> np.ndarray:
    """L-BFGS on the weights' logarithms, since probabilities differ by ratios."""
    logarithms = torch.tensor(start).float().clamp_min(_LEAST_WEIGHT).log().requires_grad_()
    optimiser = torch.optim.LBFGS(
        [logarithms], max_iter=passes, max_eval=passes, tolerance_change=1e-6, line_search_fn="strong_wolfe"
    )
    done = 0

    def weights() -> torch.Tensor:
        return logarithms.clamp(np.log(_LEAST_WEIGHT), 9).exp()

    def evaluate() -> float:
        nonlocal done
        optimiser.zero_grad()
        loss = _accumulate_gradient(weights, frames)
        done += 1
        report(done, loss)
        return loss

    optimiser.step(evaluate)
    return weights().detach().numpy()


def fit_adamax(
    start: np.ndarray,
    frames: Frames,
    passes: int,
    rng: np.random.Generator,
    report: Callable[[int, float], None],
) -> np.ndarray:
    """The paper's recipe: batches of 20 and a rate of 0.005. Weights are kept positive."""
    w = torch.tensor(start).float().clamp_min(_LEAST_WEIGHT).requires_grad_()
    optimiser = torch.optim.Adamax([w], lr=0.005)
    for done in range(1, passes + 1):
        losses = []
        for rows in np.array_split(rng.permutation(len(frames)), -(-len(frames) // 20)):
            optimiser.zero_grad()
            losses.append(_accumulate_gradient(lambda: w, frames.take(rows)))
            optimiser.step()
            w.data.clamp_(min=_LEAST_WEIGHT)
        report(done, float(np.mean(losses)))
    return w.detach().numpy()
