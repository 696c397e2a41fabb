# SPDX-License-Identifier: GPL-3.0-or-later
"""The long training on the general mix, which makes the shipped Bluetooth network."""

import logging
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from onnx import helper

from ...extras import import_extra
from ...io.model_file import ModelFile, make_model
from ...learn.adam import Adam
from .architecture import SymbolNetwork
from .contract import KIND, OVERSAMPLING, SHAPES, Example, batch_of
from .examples import general_example
from .interferers import Rng
from .training import as_input, schedule, sequence_loss

_BATCH, _WEIGHT_DECAY = 48, 0.01
# Simulating an example costs a third as much as learning from it, so each is used about three times.
_NEW_EXAMPLES, _KEPT_EXAMPLES = 16, 8192
_CHECKPOINT_SECONDS = 120


class Length(NamedTuple):
    """Training ends at whichever comes first. Only a run that `steps` ends is repeatable."""

    steps: float = np.inf
    cpu_seconds: float = np.inf
    wall_seconds: float = np.inf


def _batches(rng: Rng) -> Iterator[Example]:
    kept = [general_example(rng) for _ in range(4 * _BATCH)]
    while True:
        kept = kept[-_KEPT_EXAMPLES:] + [general_example(rng) for _ in range(_NEW_EXAMPLES)]
        batch = batch_of([kept[index] for index in rng.integers(len(kept), size=_BATCH)])
        # The mirror image of a spectrum is as good an example.
        yield (
            batch
            if rng.random() < 0.5
            else Example(batch.samples.conj(), batch.bits ^ np.uint8(1), -batch.phases)
        )


def _keep_only_weights(graph: Any, names: set[str]) -> None:
    """The exporter lists sizes and axes among the weights. They become constants."""
    for tensor in [each for each in graph.initializer if each.name not in names]:
        graph.node.insert(0, helper.make_node("Constant", [], [tensor.name], value=tensor))
        graph.initializer.remove(tensor)


def _exported(network: torch.nn.Module) -> ModelFile:
    import_extra("onnxscript", extra="train", purpose="writing a new network needs onnxscript")
    batch, count = torch.export.Dim("batch"), torch.export.Dim("count", min=16)
    logging.disable(logging.WARNING)  # The exporter remarks on every weight.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            network.eval(),
            (torch.ones(2, 64 * OVERSAMPLING, 2),),
            input_names=["samples"],
            output_names=["costs"],
            dynamic_shapes=({0: batch, 1: OVERSAMPLING * count},),
            opset_version=18,
            dynamo=True,
            optimize=False,
            verbose=False,
        )
    assert program is not None
    # Inputs are not folded into constants, which would untie the complex filters' halves for retraining.
    program.model.graph.inputs.extend(program.model.graph.initializers.values())
    program.optimize()
    logging.disable(logging.NOTSET)
    proto = program.model_proto
    del proto.graph.input[1:], proto.graph.value_info[:]
    proto.ir_version = 8  # Debian's ONNX Runtime reads no newer.
    _keep_only_weights(proto.graph, set(network.state_dict()))
    return make_model(proto, kind=KIND, shapes=SHAPES, recipe={})


def _network(start: ModelFile | None) -> SymbolNetwork:
    network = SymbolNetwork()
    if start:
        ours = network.state_dict()
        theirs = {name: torch.from_numpy(values) for name, values in start.weights().items() if name in ours}
        fits = all(ours[name].shape == values.shape for name, values in theirs.items())
        if not fits or any(name not in theirs and ".layers.2." not in name for name in ours):
            raise ValueError(f"{start.source} does not have the shipped network's architecture")
        # Layers that release 0.1.0's network lacks begin by changing nothing.
        network.load_state_dict(theirs, strict=False)
    return network


def train_general(
    length: Length, start: ModelFile | None, rate: float, seed: int, command: str
) -> Iterator[ModelFile]:
    """Train a new network, or one from `start` on. Yields it every few CPU minutes, and at the end."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    network, rng = _network(start), np.random.default_rng(seed)
    optimiser = Adam(network.parameters(), _WEIGHT_DECAY, orthogonal=True)
    graph = _exported(network)
    losses: list[float] = []
    used, saved, began, started = 0.0, 0.0, time.thread_time(), time.monotonic()

    def as_file() -> ModelFile:
        recipe = {
            "cpu_seconds": round(used),
            "steps": len(losses),
            "batch": _BATCH,
            "rate": rate,
            "seed": seed,
        }
        origin = {"started_from": start.recipe | {"command": start.command}} if start else {}
        notes = recipe | {"loss": round(float(np.mean(losses[-500:])), 4)} | origin
        weights = {name: values.numpy() for name, values in network.state_dict().items()}
        return make_model(
            graph.with_weights(weights).data, kind=KIND, shapes=SHAPES, recipe=notes, command=command
        )

    left = 1.0
    for batch in _batches(rng):
        loss = sequence_loss(network(as_input(batch)), batch, rng)
        optimiser.step(loss, rate * schedule(optimiser.steps, left))
        losses.append(loss.item())
        used = time.thread_time() - began
        left = 1 - max(np.divide((len(losses), used, time.monotonic() - started), length))
        if left <= 0:
            break
        if used > saved + _CHECKPOINT_SECONDS:
            saved = used
            yield as_file()
    yield as_file()
