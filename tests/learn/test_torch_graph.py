# SPDX-License-Identifier: GPL-3.0-or-later
import io
import warnings

import numpy as np
import pytest
from gnuradio.deeptrellis.io.model_file import read_model

torch = pytest.importorskip("torch")
nn = torch.nn

from gnuradio.deeptrellis.learn.soap import Soap  # noqa: E402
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

    wanted, optimiser = graph(x).detach().flip(0), Soap(graph.parameters())
    before = ((graph(x) - wanted) ** 2).mean().item()
    for _ in range(30):
        optimiser.step(((graph(x) - wanted) ** 2).mean(), 0.02)
    session = file.with_weights(graph.weights()).session()
    (after,) = session.run(None, {session.get_inputs()[0].name: x.numpy()})
    assert np.mean((after - wanted.numpy()) ** 2) < 0.7 * before


def test_an_operator_that_cannot_be_trained_is_named():
    with pytest.raises(ValueError, match="uses TopK"):
        TorchGraph(exported(Sorting(3, 3), torch.ones(1, 3)))


def test_soap_fits_correlated_inputs_sooner_than_adam():
    torch.manual_seed(0)
    mixing = torch.linalg.qr(torch.randn(16, 16))[0] * torch.logspace(0, -2, 16)[:, None]
    truth = torch.randn(16, 16)
    ours, theirs = (torch.zeros(16, 16, requires_grad=True) for _ in range(2))
    soap, adam = Soap([ours]), torch.optim.Adam([theirs], 0.05)
    for _ in range(300):
        x = torch.randn(16, 16) @ mixing
        soap.step(((x @ (ours - truth)) ** 2).mean(), 0.05)
        adam.zero_grad()
        ((x @ (theirs - truth)) ** 2).mean().backward()
        adam.step()
    assert (ours - truth).norm() < 0.9 * (theirs - truth).norm()
