# SPDX-License-Identifier: GPL-3.0-or-later
"""PyTorch's AdamW, made safe for training that nobody watches, and Muon for the weight matrices."""

from collections.abc import Iterable

import torch

_MOMENTUM = 0.95
_LEAST_SIDE = 16  # Of a matrix that Muon takes.


def _orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    """The matrix with its singular values moved to about 1, by five Newton-Schulz steps."""
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    result: torch.Tensor = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = result @ result.T
        result = torch.addmm(
            result, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), result, beta=3.4445
        )
    return result


class Adam:
    """Gradients are clipped to unit norm, and one that is not finite is skipped.

    With `orthogonal`, weight matrices follow Muon (Jordan and others, 2024), with steps of AdamW's size.
    PyTorch's own Muon computes in bfloat16, which most CPUs emulate.
    """

    def __init__(
        self, parameters: Iterable[torch.Tensor], weight_decay: float = 0.0, orthogonal: bool = False
    ) -> None:
        self._parameters, self._decay, self.steps = list(parameters), weight_decay, 0
        self._momenta = {
            each: torch.zeros_like(each)
            for each in self._parameters
            if orthogonal and each.ndim > 1 and min(each.flatten(1).shape) >= _LEAST_SIDE
        }
        others = [each for each in self._parameters if each not in self._momenta]
        self._optimiser = torch.optim.AdamW([{"params": others}], weight_decay=weight_decay, fused=orthogonal)

    def step(self, loss: torch.Tensor, learning_rate: float) -> None:
        for parameter in self._parameters:
            parameter.grad = None
        torch.autograd.backward(loss)
        if torch.nn.utils.clip_grad_norm_(self._parameters, 1).isfinite():
            self._optimiser.param_groups[0]["lr"] = learning_rate
            self._optimiser.step()
            self._step_matrices(learning_rate)
            self.steps += 1

    def _step_matrices(self, learning_rate: float) -> None:
        for weights, momentum in self._momenta.items():
            if weights.grad is not None:
                ahead = weights.grad.lerp(momentum.lerp_(weights.grad, 1 - _MOMENTUM), _MOMENTUM).flatten(1)
                change = _orthogonalised(ahead).reshape(weights.shape) * 0.2 * max(ahead.shape) ** 0.5
                weights.data.mul_(1 - learning_rate * self._decay).sub_(change, alpha=learning_rate)
