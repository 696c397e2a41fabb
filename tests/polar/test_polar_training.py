# SPDX-License-Identifier: GPL-3.0-or-later
import argparse
import contextlib
import io

import numpy as np
import pytest
from gnuradio.deeptrellis import polar
from gnuradio.deeptrellis.cli.train import polar as command
from gnuradio.deeptrellis.io.model_file import read_model
from gnuradio.deeptrellis.polar.training import simulate
from hypothesis import given
from hypothesis import strategies as st

CODE = polar.Code(64, info_bits=32, crc="crc6")
MESSAGES, SOFT = simulate(CODE, [1, 2, 3, 4], 20_000, np.random.default_rng(0))
TEST_MESSAGES, TEST_SOFT = simulate(CODE, 3, 20_000, np.random.default_rng(1))


def gain(model):
    errors = [(CODE.decode(TEST_SOFT, model=m) != TEST_MESSAGES).any(axis=1).sum() for m in (model, None)]
    return errors[0] / errors[1]


@pytest.mark.parametrize(
    ("loss", "scale", "shared"), [("crc", 1e-3, True), ("frozen", 1e3, False), ("cross-entropy", 1, True)]
)
def test_each_loss_improves_the_decoder(loss, scale, shared):
    labels = MESSAGES if loss == "cross-entropy" else None
    model = polar.train(
        CODE, scale * SOFT, loss=loss, labels=labels, shared=shared, steps=120, batch_size=400
    )
    assert model.weights()["alpha"].shape == (1 if shared else 5, 6, 64)
    assert gain(model) < 0.92


@pytest.mark.parametrize(
    ("soft", "options", "cause"),
    [
        (SOFT * 0, {}, "silent"),
        (np.roll(SOFT, 5), {}, "no better than noise"),
        (-SOFT, {}, "negated"),
        (simulate(polar.Code(64, info_bits=32), 4, 3000, np.random.default_rng(0))[1], {}, "check the CRC"),
        (SOFT, {"labels": MESSAGES}, "take none"),
        (SOFT, {"loss": "cross-entropy"}, "needs labels"),
        (SOFT, {"loss": "cross-entropy", "labels": MESSAGES[:5]}, "labels for 5"),
        (SOFT, {"loss": "cross-entropy", "labels": MESSAGES[::-1]}, "do not match"),
        (SOFT, {"steps": -1}, "steps"),
        (SOFT, {"learning_rate": float("nan")}, "learning rate"),
    ],
)
def test_unusable_training_is_refused(soft, options, cause):
    with pytest.raises(ValueError, match=cause):
        polar.train(CODE, soft, **options)


def test_the_command_trains_on_a_recording_with_no_labels(deeptrellis, tmp_path):
    SOFT.tofile(tmp_path / "reçu 1.f32")
    out = tmp_path / "out.onnx"
    deeptrellis("train", "polar", "--samples", tmp_path / "reçu 1.f32", "--steps", "1e2", "--out", out)
    assert gain(out) < 0.9
    assert read_model(out).recipe["loss"] == "crc"
    assert read_model(out).session().run(None, {})[0].shape == (1, 6, 64)


def run_command(*words):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return command.run(parser.parse_args(map(str, words), argparse.Namespace(command_line="")))


def test_the_command_reads_labels_and_refuses_bad_calls(tmp_path):
    np.save(tmp_path / "soft.npy", SOFT)
    MESSAGES.tofile(tmp_path / "bits")
    out = tmp_path / "out.onnx"
    data = ["--samples", tmp_path / "soft.npy", "--labels", tmp_path / "bits"]
    run_command(*data, "--loss", "cross-entropy", "--steps", 60, "--out", out)
    assert gain(out) < 0.92
    for words, cause in [
        (["--length", 100], "power of two"),
        (["--crc", "none", "--frames", 500], "needs a code with a CRC"),
        (["--length", 128, "--samples", tmp_path / "soft.npy"], "whole frames of 128"),
        (["--start", "polar128-crc", "--frames", 500], "another code"),
        (["--out", tmp_path / "absent/out.onnx"], "folder"),
    ]:
        with pytest.raises(ValueError, match=cause):
            run_command("--out", out, *words)


@given(st.integers(0, 140), st.binary(max_size=4), st.integers(0, 700))
def test_damaged_sample_files_are_read_or_refused(tmp_path, place, patch, keep):
    buffer = io.BytesIO()
    np.save(buffer, SOFT[:2])
    data = buffer.getvalue()
    (tmp_path / "damaged").write_bytes((data[:place] + patch + data[place + len(patch) :])[:keep])
    with contextlib.suppress(ValueError):
        assert command._read_frames(tmp_path / "damaged", "<f4", 64).shape[1] == 64
