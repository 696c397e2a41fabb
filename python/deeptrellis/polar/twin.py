# SPDX-License-Identifier: GPL-3.0-or-later
"""The decoder and its losses in PyTorch, as the paper writes them.

Nothing in the product runs this. It is the reference for the C++ decoder and its hand-written gradients, and
their peer in the benchmark.
"""

from typing import Any

import numpy as np

from ..extras import import_torch
from .code import Code

torch = import_torch()
Tensor = Any

_CERTAIN = 1e24


def _min_sum(a: Tensor, b: Tensor) -> Tensor:
    return torch.sign(a) * torch.sign(b) * torch.minimum(a.abs(), b.abs())


def _stage(stage: int, weights: Tensor, along: Tensor, against: Tensor) -> Tensor:
    """Eq. 20, for either direction. Frames are the last axis, so that every slice is contiguous."""
    length, frames = along.shape
    shape = (length >> (stage + 1), 2, 1 << stage)
    upper, lower = along.view(*shape, frames).unbind(1)
    opposite_upper, opposite_lower = against.view(*shape, frames).unbind(1)
    top_weight, bottom_weight = weights.view(*shape, 1).unbind(1)
    top = top_weight * _min_sum(upper, lower + opposite_lower)
    bottom = bottom_weight * _min_sum(upper, opposite_upper) + lower
    return torch.stack([top, bottom], 1).view(length, frames)


def _hinge(checks: np.ndarray, beliefs: Tensor) -> Tensor:
    """Eqs. 9 and 10, for each frame."""
    rows = (beliefs[:, np.flatnonzero(check)] for check in checks)
    syndromes = torch.stack([row.abs().amin(1) * row.sign().prod(1) for row in rows], 1)
    return torch.relu(1 - syndromes).mean(1)


class TorchDecoder:
    """weights is [sets, 2, stages, length], and soft is [frames, length] of ln P(1)/P(0)."""

    def __init__(self, code: Code, weights: Tensor, iterations: int = 5) -> None:
        self.code, self.weights, self.iterations = code, weights, iterations
        self.stages = code.length.bit_length() - 1
        self.order = list(range(code.length))
        if code._bit_reversed:
            self.order = [int(f"{index:0{self.stages}b}"[::-1], 2) for index in self.order]
        self.generator: np.ndarray = np.ones((1, 1), int)
        for _ in range(self.stages):
            self.generator = np.kron(self.generator, np.array([[1, 0], [1, 1]]))

    def beliefs(self, soft: Tensor) -> list[tuple[Tensor, Tensor]]:
        """For each iteration, ln P(0)/P(1) of the information bits (eq. 18) and the code bits (eq. 16)."""
        channel = -soft.T[self.order].contiguous()
        priors = torch.zeros_like(channel)
        priors[list(self.code.frozen_positions)] = _CERTAIN
        left = [torch.zeros_like(channel)] * self.stages + [channel]
        results = []
        for iteration in range(self.iterations):
            alpha, beta = self.weights[iteration if len(self.weights) > 1 else 0]
            right = [priors]
            for stage in range(self.stages):
                right.append(_stage(stage, beta[stage], right[stage], left[stage + 1]))
            for stage in reversed(range(self.stages)):
                left[stage] = _stage(stage, alpha[stage], left[stage + 1], right[stage])
            results.append((left[0][list(self.code.info_positions)].T, (channel + right[-1]).T))
        return results

    def decode(self, soft: Tensor) -> Tensor:
        return self.beliefs(soft)[-1][0][:, : self.code.message_bits] < 0

    def losses(self, loss: str, soft: Tensor, messages: Any = None) -> Tensor:
        """Each frame's loss."""
        beliefs = self.beliefs(soft)
        # The CRC is linear, so the CRCs of the unit messages give its generator and its checks.
        units = self.code.encode(np.eye(self.code.message_bits))[:, self.order]
        with_crc = (units @ self.generator % 2)[:, list(self.code.info_positions)]
        if loss == "cross-entropy":
            labels = torch.as_tensor(messages @ with_crc % 2, dtype=soft.dtype)
            entropy = torch.nn.functional.binary_cross_entropy_with_logits
            return entropy(-beliefs[-1][0], labels, reduction="none").mean(1)
        terms = []
        if loss in ("crc", "both"):
            checks = np.hstack([with_crc[:, self.code.message_bits :].T, np.eye(self.code.crc_bits)])
            terms += [_hinge(checks, information) for information, _ in beliefs]
        if loss in ("frozen", "both"):
            terms += [_hinge(self.generator.T[list(self.code.frozen_positions)], word) for _, word in beliefs]
        return sum(terms) / self.iterations
