# SPDX-License-Identifier: GPL-3.0-or-later
"""The shipped Bluetooth network's architecture, in PyTorch. Receiving runs its ONNX graph, and not this.

Turning the input's phase turns the estimated phase by as much, and changes nothing else. That holds by
construction, so no training is spent on it: complex filters keep the phase, real layers see only products
a conj(b), from which it cancels, and they act on the filters' outputs as gains.
"""

from typing import TypeAlias

import torch
from torch import Tensor, nn
from torch.nn import functional

from .contract import OVERSAMPLING

_WIDTH, _FILTERS = 48, 24
_DILATIONS = ((1, 2), (1, 4, 2), (8, 1, 2))
_LEVEL_SYMBOLS = 25

Complex: TypeAlias = tuple[Tensor, Tensor]


def _taps(values: Tensor, count: int, dilation: int = 1) -> Tensor:
    """[batch, time, channels] -> each time's neighbours side by side, [batch, time, count * channels]."""
    span = (count - 1) * dilation
    padded = functional.pad(values, (0, 0, span // 2, span // 2))
    return torch.cat([padded[:, at : at - span or None] for at in range(0, span + 1, dilation)], 2)


def _local_mean(values: Tensor) -> Tensor:
    """[batch, symbols, samples] -> [batch, symbols, 1]."""
    means = values.mean(2).unsqueeze(1)
    return functional.avg_pool1d(means, _LEVEL_SYMBOLS, 1, _LEVEL_SYMBOLS // 2, False, False).transpose(1, 2)


def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _against(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]


class _Filters(nn.Module):
    """A bank of complex FIR filters. Real parts come first in its input's and its output's channels."""

    def __init__(self, inputs: int, outputs: int, taps: int, dilation: int = 1) -> None:
        super().__init__()
        self._taps, self._dilation = taps, dilation
        middle_first = torch.exp(-0.5 * (torch.arange(taps) - taps // 2) ** 2)[:, None]
        scale = middle_first / (2 * inputs * (middle_first**2).sum()) ** 0.5
        self.real = nn.Parameter(scale * torch.randn(outputs, taps, inputs))
        self.imag = nn.Parameter(scale * torch.randn(outputs, taps, inputs))

    def forward(self, values: Tensor) -> Tensor:
        rows = [torch.cat([self.real, -self.imag], 2), torch.cat([self.imag, self.real], 2)]
        return functional.linear(_taps(values, self._taps, self._dilation), torch.cat(rows).flatten(1))


class _GatedLayer(nn.Module):
    def __init__(self, dilation: int) -> None:
        super().__init__()
        self._dilation = dilation
        self.norm = nn.LayerNorm(_WIDTH)
        self.wide, self.back = nn.Linear(3 * _WIDTH, 2 * _WIDTH), nn.Linear(_WIDTH, _WIDTH)
        nn.init.zeros_(self.back.weight)
        nn.init.zeros_(self.back.bias)

    def forward(self, state: Tensor) -> Tensor:
        value, gate = self.wide(_taps(self.norm(state), 3, self._dilation)).split(_WIDTH, 2)
        result: Tensor = state + self.back(value * functional.silu(gate))
        return result


class _Stage(nn.Module):
    """Real layers, and the complex gains that they choose for the filters' outputs."""

    def __init__(self, features: int, dilations: tuple[int, ...]) -> None:
        super().__init__()
        self.enter = nn.Linear(features, _WIDTH)
        self.layers = nn.Sequential(*map(_GatedLayer, dilations))
        self.norm, self.gains = nn.LayerNorm(_WIDTH), nn.Linear(_WIDTH, 2 * _FILTERS)

    def forward(self, state: Tensor | float, features: Tensor, signals: Complex) -> tuple[Tensor, Complex]:
        after = self.layers(state + self.enter(features))
        return after, _times(self.gains(self.norm(after)).split(_FILTERS, 2), signals)


class SymbolNetwork(nn.Module):
    """Synchronised samples [batch, 4 * symbols, 2] -> branch costs [batch, symbols, 8]."""

    def __init__(self) -> None:
        super().__init__()
        self.smooth = nn.Parameter(torch.tensor([[[-0.05, 0.0, 0.29, 0.52, 0.29, 0.0, -0.05]]]))
        self.front = _Filters(4 * OVERSAMPLING, 2 * _FILTERS, 5)
        features = (3 * _FILTERS + 2 * OVERSAMPLING + 2, 2 * _FILTERS, 2 * _FILTERS)
        self.stages = nn.ModuleList(map(_Stage, features, _DILATIONS))
        self.refine = nn.ModuleList(_Filters(_FILTERS, _FILTERS, 3, dilation) for dilation in (1, 2))
        self.norm, self.head = nn.LayerNorm(_WIDTH), nn.Linear(_WIDTH, 2)

    def _inputs(self, samples: Tensor) -> tuple[Tensor, Tensor]:
        """The samples, and what their envelope says of a signal that shares it with one other."""
        batch = samples.shape[0]
        rails = samples.transpose(1, 2)
        smooth = functional.conv1d(rails, torch.cat([self.smooth] * 2), padding=3, groups=2)
        i, q = rails.reshape(batch, 2, -1, OVERSAMPLING).unbind(1)
        smooth_i, smooth_q = smooth.reshape(batch, 2, -1, OVERSAMPLING).unbind(1)
        power, smooth_power = i * i + q * q + 1e-3, smooth_i * smooth_i + smooth_q * smooth_q + 1e-3
        mean_power, magnitude = _local_mean(power), power.sqrt()
        level = mean_power.sqrt()
        # Two constant envelopes and their sum form a triangle, which gives our signal's angle to the sum.
        cosine = torch.tanh((power + 2 - mean_power) / (1.5 * magnitude))
        sine = (1.01 - cosine * cosine).sqrt()
        ripple = smooth_power - _local_mean(smooth_power)
        depth = (_local_mean(ripple * ripple) + 1e-2).sqrt()
        ripple = ripple / depth
        along, across, weight = 1.5 * cosine / magnitude, sine / magnitude, ripple / level
        signals = [
            stream
            for raw, filtered in ((i, smooth_i), (q, smooth_q))
            for stream in (raw / level, raw * along, raw * across, filtered * weight)
        ]
        return torch.cat(signals, 2), torch.cat([cosine, ripple, mean_power.log(), depth.log()], 2)

    def forward(self, samples: Tensor) -> Tensor:
        inputs, envelope = self._inputs(samples)
        a_i, b_i, a_q, b_q = self.front(inputs).split(_FILTERS, 2)
        signals, probes = (a_i, a_q), (b_i, b_q)
        features = torch.cat([*_against(signals, probes), a_i * a_i + a_q * a_q, envelope], 2)
        state, weighted = self.stages[0](0.0, features, signals)
        for refine, stage in zip(self.refine, list(self.stages)[1:], strict=True):
            change_i, change_q = refine(torch.cat(weighted, 2)).split(_FILTERS, 2)
            signals = signals[0] + change_i, signals[1] + change_q
            state, weighted = stage(state, torch.cat(_against(signals, probes), 2), signals)

        bit, certainty = self.head(self.norm(state)).split(1, 2)
        i, q = (part.mean(2, keepdim=True) * 4 * functional.softplus(certainty) for part in weighted)
        return torch.cat([of_bit + of_phase for of_phase in (-i, -q, i, q) for of_bit in (bit, -bit)], 2)
