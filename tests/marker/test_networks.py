# SPDX-License-Identifier: GPL-3.0-or-later
import contextlib
import subprocess
import sys

import numpy as np
import pytest
from fuzzing import fuzzed
from gnuradio.deeptrellis import cli, marker
from gnuradio.deeptrellis.io.frames import parse_frames, read_frames
from gnuradio.deeptrellis.io.model_file import make_model, read_model, weights_graph
from gnuradio.deeptrellis.marker.layout import Layout
from gnuradio.deeptrellis.marker.training.frames import Simulator
from gnuradio.deeptrellis.marker.training.mixture import MildBursts, mixed_channels
from gnuradio.deeptrellis.sim.kinds.marker import Settings, run_batch
from gnuradio.deeptrellis.sim.tally import Batch
from hypothesis import given
from hypothesis import strategies as st

SIGMA = 10**-0.35
TRUTH = {"p_ins": 0.012, "p_del": 0.012, "sigma": SIGMA}


def draw(count, data_bits=273, seed=7, **channel):
    simulator = Simulator(Layout(data_bits), [marker.Channel(**(channel or TRUTH))])
    return simulator.draw(count, np.random.default_rng(seed))


def error_rate(frames, **options):
    soft = marker.Code(frames.layout.data_bits).detect(frames.received, **options)
    return np.mean((soft > 0) != frames.bits)


@pytest.mark.parametrize(("data_bits", "count"), [(25, 2000), (273, 100), (648, 40), (20_000, 1)])
def test_shipped_models_come_close_to_forward_backward_at_any_length(data_bits, count):
    frames = draw(count, data_bits)
    best = error_rate(frames, **TRUTH)
    assert error_rate(frames, model="fbnet") < 1.04 * best
    assert error_rate(frames, model="fbgru") < 1.15 * best


@pytest.mark.parametrize("noise", [{"sigma": SIGMA}, {"p_sub": 0.004}])
def test_the_bursty_fbgru_beats_the_others_on_bursts(noise):
    frames = draw(150, p_ins=0.006, p_del=0.006, bursty=True, **noise)
    others = error_rate(frames, p_ins=0.018, p_del=0.018, **noise), error_rate(frames, model="fbnet")
    assert error_rate(frames, model="fbgru-bursty") < 0.9 * min(others)


@pytest.mark.parametrize("model", ["fbnet", "fbgru"])
def test_shipped_models_cope_with_unequal_rates_and_mild_bursts(model):
    channel = MildBursts(p_ins=0.007, p_del=0.021, p_sub=0.005, p_longer=0.17)
    frames = Simulator(Layout(273), [channel]).draw(300, np.random.default_rng(0))
    best = error_rate(frames, **marker.Code(273).estimate(frames.received))
    assert error_rate(frames, model=model) < 1.07 * best


@pytest.mark.parametrize("model", ["fbnet", "fbgru"])
def test_networks_survive_an_open_end_and_a_drift_beyond_their_window(model):
    code, bits = marker.Code(600), np.random.default_rng(0).integers(0, 2, 600)
    sent = code.insert(bits)
    shrunk = np.delete(sent, np.arange(5, len(sent), 20))
    assert np.mean((code.detect(shrunk, model=model) > 0) != bits) < 0.2
    followed = np.r_[np.delete(sent, 300), bits[:50]]
    assert np.mean((code.detect(followed, model=model, open_end=True) > 0) != bits) < 0.02
    assert np.isfinite(code.detect([-1.0], model=model)).all()


def test_unsuitable_models_and_options_are_refused():
    code, frame = marker.Code(273), draw(1).received[0]
    for kind, weights, cause in [
        ("polar", np.ones(13), "'fbnet' or 'fbgru'"),
        ("fbnet", np.ones(12), "13 weights"),
        ("fbnet", np.full(13, np.nan), "within"),
        ("fbgru", np.ones(13), "does not run"),
    ]:
        model = make_model(weights_graph({"w": weights}), kind=kind, shapes={"max_drift": 16}, recipe={})
        with pytest.raises(ValueError, match=cause):
            code.detect(frame, model=model.data)
    with pytest.raises(ValueError, match="--period 8"):
        marker.Code(273, period=8).detect(frame, model="fbgru")
    with pytest.raises(ValueError, match="no priors"):
        code.detect(frame, model="fbgru", priors=np.zeros(273))
    with pytest.raises(ValueError, match="rounds must be 1"):
        marker.Codec("seeded-273-191").decode(frame, model="fbgru", rounds=2)


def test_receiving_does_not_import_pytorch():
    script = (
        "import sys; from gnuradio.deeptrellis import marker;"
        "[marker.Code(9).detect([-1.0] * 9, model=m) for m in ('fbnet', 'fbgru')];"
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_fbnet_kernel_agrees_with_its_twin(simd_target):
    torch = pytest.importorskip("torch")
    from gnuradio.deeptrellis.marker.training import fbnet

    frames = draw(4, 100, p_ins=0.02, p_del=0.02, sigma=0.6)
    w = (fbnet.PAPER_START * np.random.default_rng(0).uniform(0.3, 1.5, 13)).astype(np.float32)
    model = make_model(weights_graph({"w": w}), kind="fbnet", shapes={}, recipe={})
    ours = marker.Code(100).detect(frames.received, model=model.data, max_drift=20)
    np.testing.assert_allclose(ours, fbnet.soft_bits(torch.from_numpy(w), frames, 20), atol=1e-3)


def test_the_mixture_has_unequal_rates_and_bursts_of_the_stated_length():
    ratios = [channel.p_del / channel.p_ins for channel in mixed_channels()]
    assert min(ratios) < 1 / 3 and max(ratios) > 3 and ratios.count(1) == len(ratios) / 2
    received = MildBursts(p_ins=0, p_del=0.01, p_longer=0.25).transmit(np.zeros(400_000, int), seed=0)
    assert 400_000 - len(received) == pytest.approx(4000 / 0.75, rel=0.05)


def test_the_training_gru_has_true_gradients_and_agrees_with_onnx_runtime():
    torch = pytest.importorskip("torch")
    from gnuradio.deeptrellis.marker.training import fbgru, gru, models
    from gnuradio.deeptrellis.marker.windows import drift_windows

    layer, inputs = gru.BiGru(3, 2).double(), torch.randn(4, 2, 3, dtype=torch.double, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x, *_: layer(x), (inputs, *layer.parameters()))

    frames, network = draw(3, 60), fbgru.FbGru()
    models._load_into(network, read_model("fbgru"))
    windows = drift_windows(frames.layout.pattern, frames.received, frames.final_drifts() // 2, 16)
    twin = network(*map(torch.from_numpy, windows)).detach().numpy()[frames.layout.data_positions].T
    np.testing.assert_allclose(marker.Code(60).detect(frames.received, model="fbgru"), twin, atol=1e-3)


def train(*words):
    pytest.importorskip("torch")
    return cli.main(["train", *map(str, words)])


@pytest.mark.parametrize(("recipe", "gain"), [("lbfgs", 0.6), ("paper", 0.98)])
def test_fbnet_learns_from_the_papers_start(tmp_path, recipe, gain):
    from gnuradio.deeptrellis.marker.training.fbnet import PAPER_START

    out, frames = tmp_path / "net.onnx", draw(300, 60)
    assert (
        train("fbnet", "--data-bits", 60, "--frames", 40, "--epochs", 12, "--recipe", recipe, "--out", out)
        == 0
    )
    start = make_model(weights_graph({"w": np.array(PAPER_START)}), kind="fbnet", shapes={}, recipe={})
    assert error_rate(frames, model=out) < gain * error_rate(frames, model=start.data)


def test_fbgru_learns_from_simulation_the_same_way_each_time(tmp_path):
    for name in "ab":
        assert train("fbgru", "--data-bits", 20, "--steps", 3, "--out", tmp_path / name) == 0
    first, second = (read_model(tmp_path / name).weights() for name in "ab")
    assert all((first[name] == second[name]).all() for name in first)
    assert train("fbgru", "--data-bits", 20, "--steps", 50, "--out", tmp_path / "a") == 0
    assert error_rate(draw(200, 20), model=tmp_path / "a") < 0.35


@pytest.mark.parametrize(("kind", "data_bits", "count"), [("fbnet", 60, 40), ("fbgru", 900, 10)])
def test_training_on_recorded_frames_learns_what_only_they_show(tmp_path, kind, data_bits, count):
    """The recorded channel is far noisier than the shipped models know."""
    noisy = {"p_ins": 0.01, "p_del": 0.01, "sigma": 0.9}
    frames, fresh = draw(count, data_bits, **noisy), draw(count, data_bits, seed=8, **noisy)
    np.savetxt(tmp_path / "sent.txt", frames.layout.insert(frames.bits), fmt="%d", delimiter="")
    np.savez(tmp_path / "received.npz", *frames.received)
    files = [
        "--sent",
        tmp_path / "sent.txt",
        "--received",
        tmp_path / "received.npz",
        "--out",
        tmp_path / "m",
    ]
    assert train(kind, *files, "--start", kind, "--steps" if kind == "fbgru" else "--epochs", 20) == 0

    def loss(model):
        soft = marker.Code(data_bits).detect(fresh.received, model=model)
        return np.logaddexp(0, np.where(fresh.bits, -soft, soft)).mean()

    assert loss(tmp_path / "m") < 0.99 * loss(kind)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--p-ins 0.7", "below 1"),
        ("--p-ins 0.1,0.2 --p-del 0.1,0.2,0.3", "equally many"),
        ("--channel ids --snr-db 3", "no noise"),
        ("--channel mixed --p-del 0.1", "its own --p-del"),
        ("--marker abc", "string of 0 and 1"),
        ("--frames 999999999", "limit"),
        ("--out nowhere/m.onnx", "folder"),
        ("--sent bits", "go together"),
        ("--sent bits --received bits --snr-db 3", "simulated"),
        ("--sent bits --received bits", "do not have marker 001"),
        ("--sent bits --received bits --out bits", "overwrite"),
    ],
)
def test_a_wrong_call_is_refused_before_training(tmp_path, capsys, words, cause):
    (tmp_path / "bits").write_text("1" * 21)
    with contextlib.chdir(tmp_path):
        assert cli.main(["train", "fbnet", "--out", "m.onnx", *words.split()]) == 2
    assert cause in capsys.readouterr().err


def test_frames_load_from_text_and_padded_arrays_but_never_from_pickles(tmp_path):
    expected = [[0.5, -1.25, 2.0], [-0.5, 1.0]]
    np.save(tmp_path / "a.npy", [expected[0], [*expected[1], np.nan]])
    (tmp_path / "b.csv").write_bytes(b"\xef\xbb\xbf# symbols\r\n0.5, -1.25,2\r\n\r\n-.5\t1e0,,\r\n")
    for name in ("a.npy", "b.csv"):
        assert [frame.tolist() for frame in read_frames(tmp_path / name)] == expected
    np.save(tmp_path / "c.npy", np.array(expected, object))
    with pytest.raises(ValueError, match="not a usable NumPy file"):
        read_frames(tmp_path / "c.npy")
    for unclear in ("0,5 -1,25", "0,5;-1,25", "0.5,#N/A,1"):
        with pytest.raises(ValueError, match="line 1"):
            parse_frames(unclear, "text")


@fuzzed(200)
@given(st.text('01.5-e,; \n"#nanif', max_size=30))
def test_any_text_gives_rows_or_a_refusal(text):
    with contextlib.suppress(ValueError):
        assert all(frame.ndim == 1 for frame in parse_frames(text, "text"))


@fuzzed(200)
@given(
    st.sampled_from([np.save, np.savez_compressed]), st.integers(0, 200), st.binary(min_size=1, max_size=3)
)
def test_a_damaged_numpy_file_gives_rows_or_a_refusal(tmp_path_factory, save, position, damage):
    path = tmp_path_factory.getbasetemp() / "damaged"
    with path.open("wb") as file:
        save(file, np.eye(3))
        file.seek(position)
        file.write(damage)
    with contextlib.suppress(ValueError):
        assert all(frame.ndim == 1 for frame in read_frames(path))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"csi_error": 0.4, "least_p": 0},
        {"detector": "blind", "rounds": 8},
        {"detector": "fbgru", "model": "fbgru"},
        {"detector": "fbnet", "train_from": "fbnet", "train_frames": 10, "train_steps": 1},
    ],
)
def test_the_simulator_runs_each_detector(options):
    tallies = run_batch(Settings(p=0.012, frames=100, **options), Batch(1, 0))
    assert 0.045 < tallies["raw_ber"].value < 0.07
    assert tallies["fer"].value < (0.06 if "rounds" in options else 0.35)
