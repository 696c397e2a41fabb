# SPDX-License-Identifier: GPL-3.0-or-later
"""Training beside the papers' recipes in PyTorch, and a ViterbiNet flowgraph beside ONNX Runtime alone."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from gnuradio import blocks
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis.extras import import_torch
from gnuradio.deeptrellis.io.model_file import make_model
from gnuradio.deeptrellis.learn.arrays import to_features
from gnuradio.deeptrellis.learn.recipes import OLTD, VITERBINET, Architecture
from onnx import TensorProto, helper, numpy_helper

from .measure import Row, cpu_seconds, flowgraph_cpu_seconds

_SYMBOLS, _LOOPS = 500_000, 16


def _send(
    trellis: dt.Trellis, count: int, scale: float, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    symbols = rng.integers(trellis.inputs, size=count)
    labels = trellis.encode(symbols)
    return symbols, labels, dt.channels.add_noise(trellis.points[labels], scale, seed=rng)


def _pytorch_seconds(design: Architecture, samples: np.ndarray, labels: np.ndarray, epochs: int) -> float:
    """The paper's recipe, timed over `epochs` and scaled to its full number."""
    torch = import_torch()
    torch.set_num_threads(1)
    features, answers = torch.from_numpy(to_features(samples)), torch.from_numpy(labels.astype(np.int64))
    widths, layers = [features.shape[1], *design.hidden], []
    for inputs, outputs, name in zip(widths, widths[1:], design.activations, strict=False):
        layers += [
            torch.nn.Linear(inputs, outputs),
            torch.nn.ReLU() if name == "relu" else torch.nn.Sigmoid(),
        ]
    network = torch.nn.Sequential(*layers, torch.nn.Linear(widths[-1], int(labels.max()) + 1))
    recipe = design.paper
    optimiser = getattr(torch.optim, recipe.optimiser.capitalize())(
        network.parameters(), recipe.learning_rate
    )

    def train() -> None:
        for _ in range(epochs):
            for batch in torch.randperm(len(answers)).split(recipe.batch):
                optimiser.zero_grad()
                torch.nn.functional.cross_entropy(network(features[batch]), answers[batch]).backward()
                optimiser.step()

    return cpu_seconds(train, repeats=2) * recipe.epochs / epochs


def _training_rows() -> Iterator[Row]:
    cases = [
        (dt.Trellis.isi([-1, 1], np.exp(-0.2 * np.arange(4))), 5000, VITERBINET, "viterbinet", 5),
        (dt.Trellis.gfsk(), 256, OLTD, "oltd", 50),
    ]
    for trellis, pilots, design, name, epochs in cases:
        _, labels, samples = _send(trellis, pilots, 0.4, seed=1)
        peer = 1 / _pytorch_seconds(design, samples, labels, epochs)
        for recipe in (f"{name}-paper", name, "auto"):
            fit = partial(dt.learn.fit_likelihood, samples, labels, trellis.outputs, recipe=recipe)
            ours = 1 / cpu_seconds(fit, repeats=2 if pilots > 256 else 20)
            yield Row(f"fit {pilots} pilots, {recipe}", "fits/s", ours, "the paper's in PyTorch", peer)


def _bare_rate(model: dt.learn.LikelihoodModel, samples: np.ndarray) -> float:
    """The network and its softmax alone, in M symbols/s, at the batch size that suits ONNX Runtime best."""
    nodes, weights, value = [], [], "samples"
    for index, (layer, after) in enumerate(
        zip(model._scorer.network.layers, ("Sigmoid", "Relu", "Softmax"), strict=True)
    ):
        weights += [
            numpy_helper.from_array(layer[:-1], f"w{index}"),
            numpy_helper.from_array(layer[-1], f"b{index}"),
        ]
        nodes.append(helper.make_node("Gemm", [value, f"w{index}", f"b{index}"], [f"sum{index}"]))
        nodes.append(helper.make_node(after, [f"sum{index}"], [value := f"out{index}"]))
    ends = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, ["n", size])]
        for name, size in (("samples", 1), (value, 16))
    ]
    session = make_model(
        helper.make_graph(nodes, "bare", *ends, weights), kind="bare", shapes={}, recipe={}
    ).session()

    def run(batch: int) -> None:
        for first in range(0, len(samples), batch):
            session.run(None, {"samples": samples[first : first + batch, None]})

    return len(samples) / min(cpu_seconds(partial(run, batch), repeats=2) for batch in (512, 4096)) / 1e6


def _detection_rows() -> Iterator[Row]:
    trellis = dt.Trellis.isi([-1, 1], np.exp(-0.2 * np.arange(4)))
    _, labels, pilots = _send(trellis, 5000, 0.4, seed=1)
    model = dt.learn.fit_likelihood(pilots, labels, 16, recipe="viterbinet")
    sent, _, samples = _send(trellis, _SYMBOLS, 0.4, seed=2)
    peer, error_rates = _bare_rate(model, samples), []
    for tabulate, loops in ((True, _LOOPS), (False, 1)):
        sinks: list[blocks.vector_sink_b] = []

        def chain(tabulate: bool = tabulate, loops: int = loops, sinks: list = sinks) -> list:
            sinks.append(blocks.vector_sink_b(1, _SYMBOLS * loops))
            source = blocks.vector_source_f(np.tile(samples, loops))
            return [source, dt.viterbinet(model, trellis, tabulate=tabulate), sinks[-1]]

        ours = _SYMBOLS * loops / flowgraph_cpu_seconds(chain, repeats=2) / 1e6
        error_rates.append(float(np.mean(sinks[0].data()[:_SYMBOLS] != sent)))
        name = "ViterbiNet flowgraph" + ("" if tabulate else ", no table")
        yield Row(name, "M symbols/s", ours, "ONNX Runtime alone", peer)
    yield Row("ViterbiNet flowgraph, errors", "SER", error_rates[0], "no table", error_rates[1])


def rows() -> Iterator[Row]:
    yield from _detection_rows()
    yield from _training_rows()
