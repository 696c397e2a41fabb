# SPDX-License-Identifier: GPL-3.0-or-later
"""SOAP: Adam in the eigenbasis of each weight matrix's gradient covariances (Vyas and others, 2024).

Our networks are small, so its matrix products cost little beside the gradient.
"""

from collections.abc import Iterable

import torch

_MOMENTUM, _MEMORY = 0.95, 0.99
_STEPS_PER_BASIS = 20
_MAX_SIDE = 512  # A longer side keeps its own basis, since an eigendecomposition costs its cube.


class _Moments:
    def __init__(self, parameter: torch.Tensor) -> None:
        self.parameter = parameter
        rows = len(parameter) if parameter.ndim > 1 else 1
        self._mean = parameter.new_zeros(rows, parameter.numel() // rows)
        self._square = torch.zeros_like(self._mean)
        self._covariances = {
            side: parameter.new_zeros(size, size)
            for side, size in enumerate(self._mean.shape)
            if rows > 1 and 1 < size <= _MAX_SIDE
        }
        self._bases: dict[int, torch.Tensor] = {}

    def _rotated(self, matrix: torch.Tensor, back: bool = False) -> torch.Tensor:
        for side, basis in self._bases.items():
            turn = basis.T if back else basis
            matrix = matrix @ turn if side else turn.T @ matrix
        return matrix

    def _renew_bases(self) -> None:
        for side, covariance in self._covariances.items():
            scaled = covariance.double() / (covariance.trace() + 1e-30)
            basis = torch.linalg.eigh(scaled + 1e-9 * torch.eye(len(scaled)))[1].to(covariance.dtype)
            if side in self._bases:
                shares = (self._bases[side].T @ basis) ** 2
                self._square = self._square @ shares if side else shares.T @ self._square
            else:
                self._square = self._square.mean(side, keepdim=True).expand_as(self._mean).clone()
            self._bases[side] = basis

    def direction(self, gradient: torch.Tensor, step: int) -> torch.Tensor:
        gradient = gradient.reshape(self._mean.shape)
        self._mean.lerp_(gradient, 1 - _MOMENTUM)
        self._square.lerp_(self._rotated(gradient) ** 2, 1 - _MEMORY)
        deviation = (self._square / (1 - _MEMORY**step)).sqrt_().add_(1e-9)
        result = self._rotated(self._rotated(self._mean) / deviation, back=True) / (1 - _MOMENTUM**step)
        for side, covariance in self._covariances.items():
            tall = gradient.T if side else gradient
            covariance.addmm_(tall, tall.T, beta=_MEMORY, alpha=1 - _MEMORY)
        if step % _STEPS_PER_BASIS == 4:
            self._renew_bases()
        return result.reshape(self.parameter.shape)


class Soap:
    """The SOAP optimiser. Gradients are clipped to unit norm, and one that is not finite is skipped.

    Args:
        parameters: The tensors to train.
        weight_decay: Decoupled, on matrices only, as a share of the learning rate.
    """

    def __init__(self, parameters: Iterable[torch.Tensor], weight_decay: float = 0.0) -> None:
        self._parameters, self._decay, self.steps = list(parameters), weight_decay, 0
        self._moments = [_Moments(parameter.detach()) for parameter in self._parameters]

    def step(self, loss: torch.Tensor, learning_rate: float) -> None:
        """Take one step down the gradient of `loss`."""
        gradients = torch.autograd.grad(loss, self._parameters, allow_unused=True, materialize_grads=True)
        norm = torch.stack([gradient.norm() for gradient in gradients]).norm()
        if not norm.isfinite():
            return
        self.steps += 1
        for moments, gradient in zip(self._moments, gradients, strict=True):
            if moments.parameter.ndim > 1:
                moments.parameter.mul_(1 - learning_rate * self._decay)
            direction = moments.direction(gradient / norm.clamp(min=1), self.steps)
            moments.parameter.sub_(direction, alpha=learning_rate)
