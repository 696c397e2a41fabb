# SPDX-License-Identifier: GPL-3.0-or-later
import contextlib

import numpy as np
import pytest
from gnuradio.deeptrellis.io.model_file import make_model, read_model, weights_graph
from gnuradio.deeptrellis.sim.kinds.tailbiting import Settings, run_batch
from gnuradio.deeptrellis.sim.tally import Batch
from gnuradio.deeptrellis.tailbiting import Code, Decoder
from gnuradio.deeptrellis.tailbiting.channel import authors_states, draw_frames
from gnuradio.deeptrellis.tailbiting.model import load_weights
from hypothesis import given
from hypothesis import strategies as st

LTE = Code(13)


@pytest.mark.parametrize("expert", [0, 5])
def test_the_kernel_and_its_pytorch_twin_agree(expert, simd_target):
    torch = pytest.importorskip("torch")
    from gnuradio.deeptrellis.tailbiting.training import middle_metrics

    soft = draw_frames(LTE, np.random.default_rng(0), 20, -1).soft
    weights = torch.from_numpy(load_weights(None, LTE, None)[expert])
    expected = middle_metrics(LTE, weights, authors_states(LTE)[8 * expert + 4], soft).T.numpy()
    assert np.abs(expected - middle_metrics(LTE, weights * 0 + 1, 0, soft).T.numpy()).max() > 1
    decoder = Decoder(LTE, "wcva", expert=expert)
    for frame, metrics in zip(soft, expected, strict=True):
        decoder.decode(frame)
        np.testing.assert_allclose(decoder._native.expert_metrics(), metrics, atol=2e-3)


def test_command_trains_another_code(deeptrellis, tmp_path):
    pytest.importorskip("torch")
    path = tmp_path / "small.onnx"
    code = ["--message-bits", 6, "--polynomials", "15,17", "--crc-bits", 6, "--crc-poly", "0x27"]
    deeptrellis(
        "train", "wcvae", *code, "--experts", 2, "--steps", 30, "--learning-rate", 0.01, "--out", path
    )
    assert "--polynomials 15,17" in read_model(path).command
    small = Code(6, polynomials=[0o15, 0o17], crc_bits=6, crc_poly=0x27)
    frames = draw_frames(small, np.random.default_rng(9), 1500, 0, authors_states(small)[:4])

    def states_found(model):
        decoder, found = Decoder(small, "wcva", model=model, experts=2), 0
        for soft, state in zip(frames.soft, frames.states, strict=True):
            decoder.decode(soft)
            found += decoder._native.expert_metrics().argmin() == state
        return found

    assert states_found(path) > 1.05 * states_found("untrained")


def test_command_refuses_before_it_trains(deeptrellis, tmp_path):
    words = "train", "wcvae", "--message-bits", 13, "--experts", 5, "--out", tmp_path / "x.onnx"
    assert "must divide the 64 states" in deeptrellis(*words, status=2).stderr


junk = st.sampled_from([None, 29, "29", [91, 121, 117], [91.5], {}, -1, [[1]]])


@given(
    junk,
    junk,
    st.sampled_from([(8, 29, 4, 128), (0, 29, 4, 128), (3, 29, 4, 128), (), (5,)]),
    st.floats(width=32),
)
def test_any_model_decodes_or_is_refused(polynomials, word_bits, shape, step):
    graph = weights_graph({"levels": np.ones(shape, np.int8), "step": np.float32([step])})
    for shapes in (polynomials, word_bits), ([91, 121, 117], 29):
        notes = dict(zip(["polynomials", "word_bits"], shapes, strict=True))
        with contextlib.suppress(ValueError):
            decoder = Decoder(
                LTE, "wcvae", model=make_model(graph, kind="wcvae", shapes=notes, recipe={}).data
            )
            assert shape[0] == 8
            assert decoder.decode(np.linspace(-1, 1, 87))[0].max() <= 1


def test_experiment_kind_counts_what_it_says():
    def value(metric, **settings):
        return run_batch(Settings(snr_db=-1, frames=1000, **settings), Batch(1, 0))[metric].value

    assert value("fer", method="list", genie=True) < value("fer", method="list") < value("fer", method="cva")
    assert value("fer", method="wcva", state=12) < value("fer", method="cva", state=12)
    assert 0.002 < value("false_accepts", method="list", list_size=512, noise_only=True) < 0.02
