# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.deeptrellis import _polar, polar
from gnuradio.deeptrellis.io.model_file import make_model, weights_graph
from gnuradio.deeptrellis.polar.arguments import LOSSES
from gnuradio.deeptrellis.polar.training import simulate
from gnuradio.deeptrellis.polar.twin import TorchDecoder, torch
from gnuradio.deeptrellis.polar.weights import read_weights, set_shape, weights_model
from gnuradio.deeptrellis.sim.polar_link import stock_decode
from hypothesis import given
from hypothesis import strategies as st

CODE = polar.Code(64, info_bits=32, crc="crc6")


def noisy(code, ebn0_db, frames):
    return simulate(code, ebn0_db, frames, np.random.default_rng(1))


def random_weights(code, sets):
    return np.random.default_rng(2).uniform(0.6, 1.4, (sets, *set_shape(code))).astype(np.float32)


def fer(bits, messages):
    return (bits != messages).any(axis=1).mean()


@pytest.mark.parametrize(
    ("length", "sets", "frames", "reverse"), [(32, 1, 3, False), (64, 4, 37, True), (1024, 1, 17, True)]
)
def test_soft_outputs_match_pytorch(simd_target, length, sets, frames, reverse):
    code = polar.Code(length, info_bits=length // 2, crc="crc6", bit_reversed=reverse)
    weights, soft = random_weights(code, sets), noisy(code, 2, frames)[1]
    ours = code.decode_soft(soft, 4, weights_model(code, weights, {}))
    twin = TorchDecoder(code, torch.tensor(weights), 4)
    information, word = twin.beliefs(torch.tensor(soft))[-1]
    np.testing.assert_allclose(ours.soft, -information[:, : code.message_bits], rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(ours.codeword_soft[:, twin.order], -word, rtol=1e-4, atol=1e-3)
    assert np.array_equal(ours.bits, ours.soft > 0)


@given(st.sets(st.integers(0, 31), min_size=1), st.integers(1, 3))
def test_skipping_constant_blocks_changes_nothing_for_any_frozen_set(positions, iterations):
    code = polar.Code(32, positions)
    weights, soft = random_weights(code, iterations), noisy(code, 2, 20)[1]
    ours = code.decode_soft(soft, iterations, weights_model(code, weights, {}))
    information = TorchDecoder(code, torch.tensor(weights), iterations).beliefs(torch.tensor(soft))[-1][0]
    np.testing.assert_allclose(ours.soft, -information, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("sets", [1, 3])
@pytest.mark.parametrize("loss", LOSSES)
def test_losses_and_gradients_match_pytorch(simd_target, loss, sets):
    messages, soft = noisy(CODE, 1, 21)
    weights = random_weights(CODE, sets)
    by_weights, by_soft = (torch.tensor(array, requires_grad=True) for array in (weights, soft))
    expected = TorchDecoder(CODE, by_weights, 3).losses(loss, by_soft, messages)
    expected.sum().backward()
    decoder = _polar.Decoder(CODE._core, 3, weights, False)
    losses, soft_gradient, weight_gradient = decoder.evaluate(
        LOSSES[loss], soft, CODE.encode(messages), by_soft=True, by_weights=True
    )
    assert np.abs(weight_gradient).max() > 0.01 and np.abs(soft_gradient).max() > 0.01
    np.testing.assert_allclose(losses, expected.detach(), atol=1e-4)
    np.testing.assert_allclose(soft_gradient, by_soft.grad, atol=1e-4)
    np.testing.assert_allclose(weight_gradient, by_weights.grad.ravel(), atol=1e-4)
    np.testing.assert_allclose(
        decoder.evaluate(LOSSES[loss], soft, CODE.encode(messages))[0], losses, atol=1e-5
    )


def test_exact_on_the_two_codes_without_cycles(simd_target):
    soft = np.random.default_rng(0).normal(size=(9, 32))
    repetition = polar.Code(32, [31]).decode_soft(soft)
    np.testing.assert_allclose(repetition.soft[:, 0], soft.sum(axis=1), atol=1e-5)
    parity = polar.Code(32, frozen_positions=[0]).decode_soft(soft)
    for bit in range(32):
        others = np.delete(soft, bit, axis=1)
        extrinsic = -np.prod(-np.sign(others), axis=1) * np.abs(others).min(axis=1)
        np.testing.assert_allclose(parity.codeword_soft[:, bit], soft[:, bit] + extrinsic, atol=1e-5)


def test_gr_fec_reads_the_same_soft_bits():
    messages, soft = noisy(CODE, 3, 2000)
    stock, ours = fer(stock_decode(CODE, soft, 1), messages), fer(CODE.decode(soft, 30), messages)
    assert 0.02 < stock < 0.06 and 0.02 < ours < 1.5 * stock


def test_error_rates_on_the_authors_code(shared_data):
    code = polar.Code(64, np.loadtxt(shared_data / "codes/polar_teng_reliability_n64.txt", int)[32:])
    messages, soft = noisy(code, 3, 100_000)
    names = ["polar64-paper-frozen", "polar64-paper-supervised", "polar64-paper-crc"]
    plain, frozen, supervised, crc = (fer(code.decode(soft, model=name), messages) for name in [None, *names])
    assert 0.07 < plain < 0.078
    assert frozen < 0.9 * plain and supervised < 0.061 and crc < 1.05 * supervised


@pytest.mark.parametrize("length", [64, 128])
def test_shipped_models_beat_plain_min_sum(length):
    code = polar.Code(length, info_bits=length // 2)
    messages, soft = noisy(code, 3, 20_000)
    for name in (f"polar{length}-{loss}" for loss in ("crc", "frozen", "supervised")):
        assert fer(code.decode(soft, model=name), messages) < 0.95 * fer(code.decode(soft), messages)


@pytest.mark.parametrize(("crc", "passes"), [("crc6", 2), ("crc16", 1)])
def test_early_stop_returns_the_first_iteration_that_passes_enough(simd_target, crc, passes):
    code = polar.Code(64, info_bits=32, crc=crc)
    soft = noisy(code, 1.5, 203)[1]
    stopped = code.decode_soft(soft, 6, early_stop=True)
    runs = [code.decode_soft(soft, count) for count in range(1, 7)]
    for frame in range(len(soft)):
        flags = [run.crc_ok[frame] for run in runs]
        count = next((count for count in range(passes, 6) if all(flags[count - passes : count])), 6)
        for got, expected in zip(stopped, runs[count - 1], strict=True):
            assert np.array_equal(got[frame], expected[frame])
    assert set(stopped.iterations) == set(range(passes, 7))


def test_crc_flag_matches_the_decoded_crc(simd_target):
    soft = noisy(CODE, 0, 300)[1]
    result, bare = CODE.decode_soft(soft), polar.Code(64, CODE.info_positions)
    expected = (CODE.encode(result.bits) == bare.encode(bare.decode(soft))).all(axis=1)
    assert np.array_equal(result.crc_ok, expected) and 0 < expected.mean() < 1


def test_silence_infinity_and_odd_shapes():
    message = np.arange(26) % 2
    assert not CODE.decode_soft(np.zeros(64)).crc_ok
    assert np.array_equal(CODE.decode(np.where(CODE.encode(message), np.inf, -np.inf), 50), message)
    assert CODE.decode(np.zeros((0, 64))).shape == (0, 26)


def test_bad_calls_are_refused():
    soft = np.ones((2, 64))
    for call, cause in [
        (lambda: CODE.decode(soft * np.nan), "NaN"),
        (lambda: CODE.decode(soft * 1j), "real numbers"),
        (lambda: CODE.decode(soft[:, :63]), "shape"),
        (lambda: CODE.decode(soft, 0), "iterations"),
        (lambda: polar.Code(64, info_bits=32).decode(soft, early_stop=True), "needs a code with a CRC"),
        (lambda: CODE.decode(soft, model="polar128-crc"), "length 128, not 64.*use polar64-crc"),
        (lambda: CODE.decode(soft, model="polar64-paper-crc"), "freezes position 22"),
        (lambda: polar.Code(64, info_bits=9).decode(soft, model="polar64-crc"), "32 information bits, not 9"),
        (lambda: CODE.decode(soft, 5, weights_model(CODE, random_weights(CODE, 3), {})), "3 iterations"),
        (lambda: CODE.decode(soft, 5, weights_model(CODE, random_weights(CODE, 1) * np.nan, {})), "numbers"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()


JSON = st.recursive(
    st.none() | st.integers() | st.text(max_size=3), lambda inner: st.lists(inner, max_size=3)
)


@given(
    st.just(64) | JSON,
    st.just(list(CODE.info_positions)) | JSON,
    st.sampled_from([(), (0, 6, 64), (6, 64), (1, 5, 64), (1, 6, 64, 1)]),
)
def test_malformed_models_are_refused(length, positions, shape):
    graph = weights_graph({"alpha": np.ones(shape, np.float32), "beta": np.ones(shape, np.float32)})
    model = make_model(graph, kind="polar", shapes={"length": length, "info_positions": positions}, recipe={})
    with pytest.raises(ValueError, match="another code|alpha and beta"):
        read_weights(CODE, model)
