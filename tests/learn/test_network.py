# SPDX-License-Identifier: GPL-3.0-or-later
"""The C++ trainer against PyTorch, step for step."""

import functools

import numpy as np
import pytest
from gnuradio.deeptrellis.learn.network import Network, Schedule
from gnuradio.deeptrellis.learn.recipes import OLTD, VITERBINET

torch = pytest.importorskip("torch")

CASES = {
    "viterbinet": (VITERBINET, 1, 16, Schedule(2, 27, 0.01), False),
    "oltd": (OLTD, 2, 8, Schedule(5, 16, 0.002, "adamax"), False),
    "soft targets": (OLTD, 3, 21, Schedule(3, 32, 0.01, anneal=True, weight_decay=0.5), True),
}


@functools.cache
def trained_by_pytorch(case):
    design, inputs, classes, schedule, soft = CASES[case]
    rng = np.random.default_rng(1)
    features = rng.normal(size=(100, inputs)).astype(np.float32)
    labels = rng.dirichlet(np.ones(classes), 100) if soft else rng.integers(classes, size=100)
    start = Network.glorot([inputs, *design.hidden, classes], design.activations, rng)
    layers = [torch.tensor(layer, dtype=torch.float64, requires_grad=True) for layer in start.layers]

    def forward(values):
        values = torch.tensor(values, dtype=torch.float64)
        for layer, name in zip(layers, [*design.activations, "clone"], strict=True):
            values = getattr(torch, name)(values @ layer[:-1] + layer[-1])
        return values

    kind = torch.optim.Adamax if schedule.optimiser == "adamax" else torch.optim.AdamW
    optimiser = kind(layers, schedule.learning_rate, weight_decay=schedule.weight_decay)
    orders = np.random.default_rng(2).permuted(np.tile(np.arange(100), (schedule.epochs, 1)), axis=1)
    batches = [order[at : at + schedule.batch] for order in orders for at in range(0, 100, schedule.batch)]
    annealing = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, len(batches))
    for batch in batches:
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(forward(features[batch]), torch.tensor(labels[batch])).backward()
        optimiser.step()
        if schedule.anneal:
            annealing.step()
    return start, features, labels, forward(features).log_softmax(1).detach().numpy()


@pytest.mark.parametrize("case", CASES)
def test_training_follows_pytorch(case, simd_target):
    start, features, labels, expected = trained_by_pytorch(case)
    ours = start.trained(features, labels, CASES[case][3], np.random.default_rng(2))
    assert np.abs(start.log_probabilities(features) - expected).max() > 0.3
    np.testing.assert_allclose(ours.log_probabilities(features), expected, atol=2e-3)


def test_the_paper_recipes_are_the_papers():
    assert (VITERBINET.hidden, VITERBINET.paper) == ((100, 50), Schedule(100, 27, 0.01, "adam"))
    assert (OLTD.hidden, OLTD.paper) == ((100,), Schedule(200, 16, 0.002, "adamax"))
