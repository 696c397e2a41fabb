"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight matrix's gradient covariances."""

from collections.abc import Iterable

import torch

_MOMENTUM = 0.9
_VARIANCE_DECAY = 0.99
_STEPS_FOR_EACH_BASIS = 10


class _Matrix:
    """The state of one parameter. A vector is a matrix of one column; leading axes are a batch."""

    def __init__(self, parameter: torch.Tensor) -> None:
        self.parameter = parameter
        self.shape = parameter.shape if parameter.ndim > 1 else (parameter.numel(), 1)
        self.momentum = torch.zeros(self.shape)
        self.variance = torch.zeros(self.shape)
        self.covariances = [torch.zeros(*self.shape[:-2], size, size) for size in self.shape[-2:]]
        self.bases: list[torch.Tensor] = []

    def direction(self, step: int) -> torch.Tensor:
        gradient = self.parameter.grad.reshape(self.shape)
        self.covariances[0].lerp_(gradient @ gradient.mT, 1 - _VARIANCE_DECAY)
        self.covariances[1].lerp_(gradient.mT @ gradient, 1 - _VARIANCE_DECAY)
        if step == 1 or step % _STEPS_FOR_EACH_BASIS == 0:
            self.bases = [torch.linalg.eigh(each.double())[1].float() for each in self.covariances]
        left, right = self.bases
        self.momentum.lerp_(gradient, 1 - _MOMENTUM)
        self.variance.lerp_((left.mT @ gradient @ right).square(), 1 - _VARIANCE_DECAY)
        spread = (self.variance / (1 - _VARIANCE_DECAY**step)).sqrt() + 1e-8
        rotated = left.mT @ self.momentum @ right / (1 - _MOMENTUM**step) / spread
        return (left @ rotated.clamp(-3, 3) @ right.mT).reshape(self.parameter.shape)


class Soap:
    def __init__(self, parameters: Iterable[torch.Tensor]) -> None:
        self._matrices = [_Matrix(parameter) for parameter in parameters]
        self._steps = 0

    def step(self, learning_rate: float) -> None:
        """Applies the gradients and clears them."""
        self._steps += 1
        with torch.no_grad():
            for matrix in self._matrices:
                if matrix.parameter.grad is not None:
                    matrix.parameter.sub_(matrix.direction(self._steps), alpha=learning_rate)
                    matrix.parameter.grad = None
