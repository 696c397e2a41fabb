# SPDX-License-Identifier: GPL-3.0-or-later
"""FBGRU in PyTorch, and its training."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import torch
from numpy.typing import NDArray

from ..._marker import Detector, Extra
from ..detector import guide_weights
from ..fbgru import cut
from ..windows import drift_windows
from .frames import Frames, Simulator
from .gru import BiGru

MAX_DRIFT = 16
UNITS = 40
_LEARNING_RATE = 0.015
_SYMBOLS_IN_A_BATCH = 4096

# Frames, and the drift at the centre of each one's window.
Batch: TypeAlias = tuple[Frames, NDArray[np.int64]]


class FbGru(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        drifts = torch.arange(-MAX_DRIFT, MAX_DRIFT + 1).repeat(2)
        self.gains = torch.nn.Parameter(torch.full((2,), 6.0))
        self.recurrent = torch.nn.Sequential(BiGru(len(drifts), UNITS), BiGru(2 * UNITS, UNITS))
        sizes = ((2 * UNITS, 40), (40, 20), (20, 10), (10, 1))
        self.dense = torch.nn.ModuleList(torch.nn.Linear(*size) for size in sizes)
        with torch.no_grad():
            # Far drifts are rare, and random weights on them would only add noise.
            self.recurrent[0].input_weight *= torch.exp(-0.5 * (drifts / 5) ** 2)[:, None]

    def forward(self, agreement: torch.Tensor, received: torch.Tensor) -> torch.Tensor:
        """Windows [symbols, frames, drifts] -> soft bits [symbols, frames]."""
        inputs = torch.cat([agreement * self.gains[0], received * self.gains[1]], -1)
        values = self.recurrent(2 * inputs.sigmoid() - 1)
        for layer in self.dense[:-1]:
            values = layer(values).relu()
        return self.dense[-1](values)[..., 0]


def loss_of(network: FbGru, batch: Batch) -> torch.Tensor:
    frames, centres = batch
    windows = drift_windows(frames.layout.pattern, frames.received, centres.tolist(), MAX_DRIFT)
    soft = network(*map(torch.from_numpy, windows))[frames.layout.data_positions]
    return torch.nn.functional.binary_cross_entropy_with_logits(soft, torch.from_numpy(frames.bits.T).float())


def fresh_batches(simulator: Simulator, rng: np.random.Generator) -> Iterator[Batch]:
    """Mostly short frames, which train faster, in windows set off centre as within a long frame."""
    whole = simulator.layout
    while True:
        groups = rng.uniform(7, 13) if rng.random() < 0.85 else rng.uniform(25, 35)
        layout = replace(whole, data_bits=min(whole.data_bits, int(groups * whole.period)))
        frames = replace(simulator, layout=layout).draw(max(4, _SYMBOLS_IN_A_BATCH // layout.sent_bits), rng)
        drifts = frames.final_drifts()
        spread = np.hypot(1.5, drifts.std() / 2 * np.sqrt(max(0, 30 / groups - 1)))
        offsets = np.rint(rng.normal(0, min(spread, 4), len(frames))).astype(np.int64)
        yield frames, drifts // 2 + offsets


def stored_batches(frames: Frames, rng: np.random.Generator) -> Iterator[Batch]:
    """Random draws from a fixed set, whose frames are cut as they would be for detection."""
    layout = frames.layout
    kernel = Detector(layout.pattern, guide_weights(), None, False)
    by_length: dict[int, list[tuple[NDArray[np.uint8], NDArray[np.float32], int]]] = defaultdict(list)
    for bits, frame in zip(frames.bits, frames.received, strict=True):
        for piece in cut(
            layout, frame, lambda whole: kernel.detect(whole, None, Extra.drift).drift, MAX_DRIFT
        ):
            first, stop = np.searchsorted(layout.data_positions, (piece.start, piece.stop))
            # A piece that ends in a marker has no layout of its own, so it loses that marker.
            spare = piece.stop - 1 - layout.data_positions[stop - 1]
            received = piece.received[: max(0, len(piece.received) - spare)]
            by_length[int(stop - first)].append((bits[first:stop], received, piece.centre))
    sizes = np.array([len(pieces) for pieces in by_length.values()])
    while True:
        data_bits = int(rng.choice(list(by_length), p=sizes / sizes.sum()))
        pieces, short = by_length[data_bits], replace(layout, data_bits=data_bits)
        rows = rng.integers(len(pieces), size=max(4, _SYMBOLS_IN_A_BATCH // short.sent_bits))
        chosen_bits, chosen_frames, centres = zip(*(pieces[row] for row in rows), strict=True)
        yield Frames(short, np.array(chosen_bits), chosen_frames), centres + rng.integers(-2, 3, len(rows))


def fit(
    network: FbGru,
    batches: Iterator[Batch],
    steps: int,
    after_step: Callable[[int, float], None],
    refining: bool,
) -> None:
    optimiser = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99))
    # Held for thousands of steps, the full rate made the loss rise without end.
    rate = _LEARNING_RATE * (0.1 if refining else min(1, max(0.2, 1500 / steps)))
    for step in range(steps):
        loss = loss_of(network, next(batches))
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.param_groups[0]["lr"] = rate * min(1, (step + 1) / 20, (1 - step / steps) / 0.8)
        optimiser.step()
        after_step(step + 1, loss.item())
