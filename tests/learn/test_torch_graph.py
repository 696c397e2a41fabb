# SPDX-License-Identifier: GPL-3.0-or-later
import io
import warnings

import numpy as np
import pytest
from gnuradio.deeptrellis.io.model_file import read_model

torch = pytest.importorskip("torch")
nn = torch.nn

from gnuradio.deeptrellis.learn.adam import Adam  # noqa: E402
from gnuradio.deeptrellis.learn.torch_graph import TorchGraph  # noqa: E402


class Recurrent(nn.Module):
    def __init__(self, cell, bidirectional):
        super().__init__()
        self.cell = cell(6, 5, 2, batch_first=True, bidirectional=bidirectional)

    def forward(self, x):
        return self.cell(x)[0].log_softmax(2)


class Sorting(nn.Linear):
    def forward(self, x):
        return super().forward(x).sort()[0]


def exported(network, x):
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(network.eval(), (x,), file, opset_version=17, dynamo=False)
    return read_model(file.getvalue(), allow_foreign=True)


NETWORKS = {
    "dense": lambda: nn.Sequential(
        nn.Flatten(), nn.Linear(48, 9), nn.GELU(), nn.LayerNorm(9), nn.PReLU(), nn.Softmax(1)
    ),
    "convolutions": lambda: nn.Sequential(
        nn.Conv1d(8, 4, 3, padding=2, dilation=2, padding_mode="reflect"),
        nn.LeakyReLU(),
        nn.BatchNorm1d(4),
        nn.GroupNorm(2, 4),
        nn.MaxPool1d(2),
        nn.Conv1d(4, 4, 3, padding="same"),
        nn.GLU(1),
    ),
    "gru": lambda: Recurrent(nn.GRU, True),
    "lstm": lambda: Recurrent(nn.LSTM, False),
    "attention": lambda: nn.Sequential(nn.TransformerEncoderLayer(6, 2, 8, batch_first=True)),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_graph_is_reproduced_and_what_it_learns_reaches_onnx_runtime(name):
    torch.manual_seed(0)
    network, x = NETWORKS[name](), torch.randn(3, 8, 6)
    file = exported(network, x)
    graph = TorchGraph(file, x.numpy())
    assert graph(x).detach().numpy() == pytest.approx(network(x).detach().numpy(), abs=1e-4)

    wanted, optimiser = graph(x).detach().flip(0), Adam(graph.parameters())
    before = ((graph(x) - wanted) ** 2).mean().item()
    for _ in range(30):
        optimiser.step(((graph(x) - wanted) ** 2).mean(), 0.02)
    session = file.with_weights(graph.weights()).session()
    (after,) = session.run(None, {session.get_inputs()[0].name: x.numpy()})
    assert np.mean((after - wanted.numpy()) ** 2) < 0.7 * before


def test_an_operator_that_cannot_be_trained_is_named():
    with pytest.raises(ValueError, match="uses TopK"):
        TorchGraph(exported(Sorting(3, 3), torch.ones(1, 3)))


def test_a_gradient_that_is_not_finite_is_skipped():
    weights = torch.ones(3, requires_grad=True)
    optimiser = Adam([weights])
    optimiser.step((weights * torch.nan).sum(), 0.1)
    optimiser.step(weights.sum(), 0.1)
    assert weights.tolist() == pytest.approx([0.9] * 3)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_graph_of_one_row_takes_a_batch_in_one_call(name):
    torch.manual_seed(0)
    network, x = NETWORKS[name](), torch.randn(3, 8, 6)
    graph = TorchGraph(exported(network, x[:1]))
    assert torch.allclose(graph.in_batches(x, 1), network(x), atol=1e-5) and graph._maps
