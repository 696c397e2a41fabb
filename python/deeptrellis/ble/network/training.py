# SPDX-License-Identifier: GPL-3.0-or-later
"""Training the Bluetooth network, from nothing or from any graph that fits the receiver."""

import io
import math
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from ...io.model_file import ModelFile, make_model
from ...learn.adam import Adam
from .architecture import SymbolNetwork
from .examples import KIND, OVERSAMPLING, SHAPES, Example, Rng, batch_of, general_example

_BATCH, _LEARNING_RATE = 24, 6e-3
_PHASE_ERROR = 0.2  # Radians: about what the search's tracker leaves.
_PHASE_WEIGHT = 0.25
_WARM_UP_STEPS, _FALLING_SHARE = 30, 0.7
_CHECKPOINT_SECONDS = 120


def _log_partition(scores: Tensor) -> Tensor:
    """The log of the summed weight of all paths, from [batch, a power of two, state before, state after]."""
    while scores.shape[1] > 1:
        first, second = scores[:, 0::2], scores[:, 1::2]
        scores = torch.logaddexp(first[..., :1] + second[..., :1, :], first[..., 1:] + second[..., 1:, :])
    return scores.flatten(1).logsumexp(1)


def sequence_loss(costs: Tensor, batch: Example, rng: Rng) -> Tensor:
    """-ln P(the symbols sent) over the trellis of the phase, in nats a symbol, given the carrier's phase.

    That is what the search minimises. A wrong symbol turns the phase by half a circle, so a path is either in
    step with the truth or opposite to it. A second term keeps the phase good enough to track.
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
    return _log_partition(scores).mean() / costs.shape[1] + _PHASE_WEIGHT * misfit[..., 0].mean()


def as_input(batch: Example) -> Tensor:
    return torch.view_as_real(torch.from_numpy(batch.samples))


def train(
    network: torch.nn.Module,
    optimiser: Adam,
    draw: Callable[[Rng], Example],
    batch_size: int,
    seconds: float,
    learning_rate: float,
    rng: Rng,
    wall_seconds: float = math.inf,
) -> Iterator[tuple[float, float]]:
    """Train, and yield the CPU seconds used and the loss after each step.

    The learning rate falls to zero at `seconds` of this thread's CPU time or at `wall_seconds` by the clock,
    whichever comes first.
    """
    used, started = 0.0, time.monotonic()
    while (left := 1 - max(used / seconds, (time.monotonic() - started) / wall_seconds)) > 0:
        began = time.thread_time()
        batch = batch_of([draw(rng) for _ in range(batch_size)])
        loss = sequence_loss(network(as_input(batch)), batch, rng)
        optimiser.step(
            loss, learning_rate * min((optimiser.steps + 1) / _WARM_UP_STEPS, 1, left / _FALLING_SHARE)
        )
        used += time.thread_time() - began
        yield used, loss.item()


def _exported(network: torch.nn.Module) -> bytes:
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Folding constants would untie the complex filters' real and imaginary halves for retraining.
        torch.onnx.export(
            network,
            (torch.ones(2, 64 * OVERSAMPLING, 2),),
            file,
            input_names=["samples"],
            output_names=["costs"],
            dynamic_axes={"samples": {0: "batch", 1: "samples"}, "costs": {0: "batch", 1: "symbols"}},
            opset_version=17,
            do_constant_folding=False,
            dynamo=False,
        )
    return file.getvalue()


def train_general(seconds: float, wall_seconds: float, seed: int, command: str) -> Iterator[ModelFile]:
    """Train a new network on the general mix. Yields it every few CPU minutes, and at the end."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    network, used, saved = SymbolNetwork(), 0.0, 0.0
    losses: list[float] = []

    def as_file() -> ModelFile:
        recipe = {"cpu_seconds": round(used), "steps": len(losses), "batch": _BATCH, "seed": seed}
        loss = {"loss": round(float(np.mean(losses[-500:])), 4)}
        return make_model(_exported(network), kind=KIND, shapes=SHAPES, recipe=recipe | loss, command=command)

    optimiser, rng = Adam(network.parameters(), weight_decay=0.01), np.random.default_rng(seed)
    for used, loss in train(
        network, optimiser, general_example, _BATCH, seconds, _LEARNING_RATE, rng, wall_seconds
    ):
        losses.append(loss)
        if used > saved + _CHECKPOINT_SECONDS:
            saved = used
            yield as_file()
    yield as_file()
