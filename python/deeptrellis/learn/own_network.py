# SPDX-License-Identifier: GPL-3.0-or-later
"""Training a user's own ONNX network on from labelled samples, whatever its architecture."""

import math
import time
from collections.abc import Sequence

import numpy as np

from ..extras import import_torch
from ..io.model_file import ModelFile
from .context import Sequences, stretch
from .likelihood import Likelihood

_LABELS_A_STEP = 512
_PIECE_SYMBOLS = 64  # Of a sequence model whose length is free. Recurrent layers train faster on short ones.


def fine_tuned(
    model: ModelFile,
    stretches: Sequence[tuple[np.ndarray, np.ndarray]],
    *,
    epochs: int,
    seconds: float,
    rate: float,
    seed: int,
) -> ModelFile:
    """The model after more epochs of cross-entropy, or after that much CPU time if it is less.

    The rate falls to zero along a half cosine.

    stretches: features [n, features] that follow each other in time, and labels [n], of which -1 is unused.
    """
    torch = import_torch()
    from .adam import Adam
    from .torch_graph import TorchGraph

    torch.set_num_threads(1)
    likelihood, rng = Likelihood(model.data), np.random.default_rng(seed)
    graph = likelihood._graph
    inputs, labels = _examples(likelihood, stretches)
    fixed = graph.batch or 2
    module = TorchGraph(model, graph.feed(inputs[np.arange(fixed) % len(inputs)]))
    size = -(-max(_LABELS_A_STEP * len(labels) // labels.size, 1) // fixed) * fixed

    optimiser, steps = Adam(module.parameters()), epochs * -(-len(labels) // size)
    began, step = time.thread_time(), 0
    while (done := max(step / steps, (time.thread_time() - began) / seconds)) < 1:
        step += 1
        chosen = rng.integers(len(labels), size=size)
        values = module.in_batches(torch.from_numpy(graph.feed(inputs[chosen])), graph.batch)
        values = (
            (values.transpose(1, 2) if graph.time_last_out else values).reshape(-1, graph.classes).float()
        )
        if graph.output == "probabilities":
            values = values.clamp_min(1e-30).log()
        logits = -values if graph.output == "costs" else values
        if graph.log_prior is not None:
            logits = logits - torch.from_numpy(graph.log_prior)
        loss = torch.nn.functional.cross_entropy(
            logits, torch.from_numpy(labels[chosen].ravel()), ignore_index=-1
        )
        optimiser.step(loss, rate * math.cos(math.pi / 2 * done) ** 2)
    return model.with_weights(module.weights())


def _examples(
    likelihood: Likelihood, stretches: Sequence[tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """What the graph takes, and its labels: for each window, or for each half-overlapping piece."""
    runner, inputs, answers = likelihood._runner, [], []
    for features, labels in stretches:
        if isinstance(runner, Sequences):
            length = runner.length or _PIECE_SYMBOLS
            starts = range(0, max(len(labels) - length // 2, 1), max(length // 2, 1))
            inputs.append(runner.inputs(np.array([stretch(features, at, at + length) for at in starts])))
            padded = np.pad(labels, (0, length), constant_values=-1)
            pieces = np.array([padded[at : at + length] for at in starts])
            # A piece's ends lack the context that a stream has.
            pieces[:, : min(runner.before, length // 8)] = -1
            pieces[:, length - min(runner.after, length // 8) :] = -1
            answers.append(pieces)
        else:
            inputs.append(runner.inputs(features, 0, len(features)))
            answers.append(labels[:, None])
    labels = np.concatenate(answers).astype(np.int64)
    if not (used := (labels >= 0).any(axis=1)).any():
        raise ValueError("the labelled blocks are too short for this network")
    return np.concatenate(inputs)[used], labels[used]
