# SPDX-License-Identifier: GPL-3.0-or-later
"""PyTorch's AdamW, made safe for training that nobody watches."""

from collections.abc import Iterable

import torch


class Adam:
    """Gradients are clipped to unit norm, and one that is not finite is skipped."""

    def __init__(self, parameters: Iterable[torch.Tensor], weight_decay: float = 0.0) -> None:
        self._parameters, self.steps = list(parameters), 0
        self._optimiser = torch.optim.AdamW(self._parameters, weight_decay=weight_decay)

    def step(self, loss: torch.Tensor, learning_rate: float) -> None:
        self._optimiser.zero_grad()
        torch.autograd.backward(loss)
        if torch.nn.utils.clip_grad_norm_(self._parameters, 1).isfinite():
            self._optimiser.param_groups[0]["lr"] = learning_rate
            self._optimiser.step()
            self.steps += 1
