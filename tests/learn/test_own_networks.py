# SPDX-License-Identifier: GPL-3.0-or-later
"""Users' networks as torch.onnx.export writes them, against PyTorch's own output."""

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis.sidecar.learner import Learner
from gnuradio.deeptrellis.sidecar.trainers import make_trainer

torch = pytest.importorskip("torch")
nn = torch.nn
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore:Exporting a model", "ignore:Converting a tensor"
)
SAMPLES = np.random.default_rng(0).normal(size=(6000, 2)).astype(np.float32)
COMPLEX = SAMPLES.view(np.complex64)[:, 0]


class Recurrent(nn.Module):
    def __init__(self, bidirectional=False):
        super().__init__()
        self.gru = nn.GRU(2, 12, batch_first=True, bidirectional=bidirectional)
        self.out = nn.Linear(12 + 12 * bidirectional, 4)

    def forward(self, x):
        return self.out(self.gru(x)[0])


class Summing(nn.Module):
    def forward(self, x):
        return x.cumsum(1).sin()


def convolutions(**options):
    return nn.Sequential(nn.Conv1d(2, 12, 5, **options), nn.ReLU(), nn.Conv1d(12, 4, 1))


def exported(module, shape, path, free=None):
    axes = {"x": {0: "batch"} | ({free: "time"} if free else {})} if free is not None else None
    torch.onnx.export(
        module.eval(), (torch.zeros(shape),), path, input_names=["x"], dynamic_axes=axes, dynamo=False
    )
    return path


def expected(module, inputs, time_last=False):
    scores = module(torch.from_numpy(np.ascontiguousarray(inputs))).detach()
    return -torch.log_softmax(scores.transpose(1, 2) if time_last else scores, -1).reshape(-1, 4).numpy()


def check(path, wanted, samples_per_symbol=1, **options):
    """The same costs from the NumPy call, and from the block in short calls."""
    np.testing.assert_allclose(dt.Likelihood(path, **options).costs(COMPLEX), wanted, atol=1e-3)
    graph, sink = gr.top_block(), blocks.vector_sink_f()
    block = dt.onnx_likelihood(path, 4, is_complex=True, samples_per_symbol=samples_per_symbol, **options)
    graph.connect(blocks.vector_source_c(COMPLEX), block, sink)
    graph.run(700)
    np.testing.assert_allclose(sink.data(), wanted.ravel(), atol=1e-3)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("bidirectional", [False, True])
@pytest.mark.parametrize("free", [1, None])
def test_recurrent_layers_stream_without_seams(tmp_path, bidirectional, free):
    module = Recurrent(bidirectional)
    check(exported(module, (1, 200, 2), tmp_path / "m.onnx", free), expected(module, SAMPLES[None]))


@pytest.mark.parametrize("free", [2, None])
@pytest.mark.parametrize(
    "options, padding", [({"padding": 4, "dilation": 2}, 0), ({}, 2), ({"padding": 2, "stride": 2}, 0)]
)
def test_convolutions_stream_without_seams(tmp_path, free, options, padding):
    module = convolutions(**options)
    wanted = expected(module, np.pad(SAMPLES.T, ((0, 0), (padding, padding)))[None], True)
    check(exported(module, (1, 2, 64), tmp_path / "m.onnx", free), wanted, options.get("stride", 1))


@pytest.mark.parametrize("shape, lookahead", [((1, 10), None), ((1, 5, 2), 0), ((1, 2, 5), 4)])
def test_sliding_windows(tmp_path, shape, lookahead):
    module, after = nn.Sequential(nn.Flatten(), nn.Linear(10, 4)), 2 if lookahead is None else lookahead
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(SAMPLES, ((4 - after, after), (0, 0))), 5, 0)
    wanted = expected(module, windows if shape[1] == 2 else windows.swapaxes(1, 2))
    path = exported(module, shape, tmp_path / "m.onnx", 0)
    check(path, wanted, window=5, lookahead=lookahead)
    dt.Likelihood(path, window=5, lookahead=lookahead).save(tmp_path / "ready.onnx")
    check(tmp_path / "ready.onnx", wanted)


def test_a_window_is_not_silently_taken_for_samples_a_symbol(foreign, capfd):
    data = foreign(np.arange(20.0).reshape(5, 4) - 9, np.zeros(4))
    with pytest.raises(ValueError, match="state window=5"):
        dt.onnx_likelihood(data, 4)
    with pytest.warns(UserWarning, match="state window=5"):
        dt.Likelihood(data).costs(np.ones(100))
    dt.onnx_likelihood(data, 4, samples_per_symbol=5)
    assert "state window=5" in "".join(capfd.readouterr())


def test_models_that_cannot_stream_or_are_hollow_are_refused(tmp_path):
    with pytest.raises(ValueError, match="cannot stream exactly"):
        dt.Likelihood(exported(Summing(), (1, 50, 2), tmp_path / "m.onnx", 1))
    assert dt.Likelihood(tmp_path / "m.onnx", window=9).costs(COMPLEX).shape == (6000, 2)
    hollow = convolutions(padding=2)
    nn.init.zeros_(hollow[0].weight)
    with pytest.raises(ValueError, match="hollow"):
        dt.Likelihood(exported(hollow, (1, 2, 64), tmp_path / "m.onnx", 2))


@pytest.mark.parametrize(
    "make, shape, free, options",
    [
        (
            lambda: nn.Sequential(nn.Linear(6, 16), nn.Tanh(), nn.Linear(16, 4), nn.Softmax(1)),
            (1, 6),
            None,
            {"window": 3},
        ),
        (lambda: convolutions(padding=2), (1, 2, 64), 2, {}),
        (Recurrent, (1, 32, 2), None, {}),
    ],
)
def test_the_sidecar_trains_them(tmp_path, send, make, shape, free, options):
    trellis = dt.Trellis.isi([-1, 1], [1, 0.6j])
    start = dt.Likelihood(exported(make(), shape, tmp_path / "m.onnx", free), **options)._described()
    learner = Learner(make_trainer(start, {"window": 2000, "learning_rate": 0.03, "seconds": 1000}))
    learner.add({"samples": s, "labels": c} for _, c, s in (send(trellis, 500, seed=n) for n in range(4)))
    sent, _, samples = send(trellis, 3000, seed=9)
    before, after = (
        np.mean(dt.viterbi(trellis, dt.Likelihood(each.data).costs(samples)) != sent)
        for each in (start, learner.improve(start))
    )
    assert after < 0.01 and before > 0.1


def test_a_round_ends_on_time(tmp_path, send, monkeypatch):
    start = dt.Likelihood(exported(Recurrent(), (1, 32, 2), tmp_path / "m.onnx"))._described()
    learner, clock = Learner(make_trainer(start, {"epochs": 1000, "seconds": 3})), iter(range(4))
    _, classes, samples = send(dt.Trellis.isi([-1, 1], [1, 0.6j]), 500, seed=0)
    learner.add([{"samples": samples, "labels": classes}])
    monkeypatch.setattr("gnuradio.deeptrellis.learn.own_network.time.thread_time", clock.__next__)
    learner.improve(start)
    assert learner.rounds == 1 and next(clock, None) is None


@pytest.mark.parametrize("shape, free", [((1, 2), 0), ((1, 32, 2), 1)])
def test_a_dynamically_quantised_model_is_taken(tmp_path, shape, free):
    quantization = pytest.importorskip("onnxruntime.quantization")
    path = exported(
        nn.Sequential(nn.Linear(2, 64), nn.ReLU(), nn.Linear(64, 4)), shape, tmp_path / "m.onnx", free
    )
    quantization.quantize_dynamic(path, tmp_path / "small.onnx", weight_type=quantization.QuantType.QUInt8)
    exact, rounded = (dt.Likelihood(tmp_path / name).costs(COMPLEX) for name in ("m.onnx", "small.onnx"))
    assert 0 < abs(exact - rounded).max() < 0.1
