# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import deeptrellis as dt
from onnx import helper, numpy_helper


@pytest.fixture(scope="session")
def isi():
    return dt.Trellis.isi([-1, 1], np.exp(-0.4 * np.arange(4)))


@pytest.fixture(scope="session")
def send():
    """Random symbols through a trellis and noise: the symbols, their labels and the samples."""

    def send(trellis, count, scale=0.4, seed=0, **noise):
        rng = np.random.default_rng(seed)
        symbols = rng.integers(trellis.inputs, size=count)
        labels = trellis.encode(symbols)
        clean = trellis.points[labels]
        return (
            symbols,
            labels,
            dt.channels.add_noise(clean.ravel(), scale, seed=rng, **noise).reshape(clean.shape),
        )

    return send


@pytest.fixture(scope="session")
def model(isi, send):
    _, labels, samples = send(isi, 3000)
    return dt.learn.fit_likelihood(samples, labels, 16)


@pytest.fixture(scope="session")
def foreign():
    """A linear classifier as another program would write it, without our metadata."""

    def make(weight, bias, last="Identity", batch="n", dtype=np.float32, **attributes):
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        tensors = [numpy_helper.from_array(np.asarray(v, dtype), n) for n, v in (("w", weight), ("b", bias))]
        nodes = [
            helper.make_node("Gemm", ["x", "w", "b"], ["z"]),
            helper.make_node(last, ["z"], ["y"], **attributes),
        ]
        ends = [
            [helper.make_tensor_value_info(n, kind, [batch, size])]
            for n, size in zip("xy", np.shape(weight), strict=True)
        ]
        graph = helper.make_graph(nodes, "theirs", *ends, tensors)
        return helper.make_model(
            graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8
        ).SerializeToString()

    return make
