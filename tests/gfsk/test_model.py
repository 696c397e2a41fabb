# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from fsk_air import modulate, noisy, run_chain
from gnuradio import blocks
from gnuradio import deeptrellis as dt
from scipy import signal


def odd_transmitter(bits, rng):
    """Index 2, from a synthesiser that settles slowly and rings. No Gaussian filter describes that."""
    frequency = signal.lfilter(*signal.cheby1(2, 4, 0.8, fs=8), np.repeat(2.0 * bits - 1, 8)) * 10 ** (4 / 20)
    return np.exp(1j * (2 * np.pi * np.cumsum(frequency) / 8 + rng.uniform(0, 7))).astype(np.complex64)


def errors(soft, bits):
    return min(np.sum((soft[lag + 50 : len(bits) - 50] > 0) != bits[50 : -50 - lag]) for lag in range(3))


def test_a_learned_waveform_beats_the_nearest_ideal_one():
    rng = np.random.default_rng(0)
    frames, bits = rng.integers(0, 2, (10, 400)), rng.integers(0, 2, 30_000)
    model = dt.gfsk.fit_model(
        noisy(odd_transmitter(frames.ravel(), rng), 8, 15, rng), 8, frames[1:-1], mod_index=2
    )
    samples = noisy(odd_transmitter(bits, rng), 8, 7, rng)
    ideal = errors(dt.demodulate_gfsk(samples, 8, mod_index=2), bits)
    assert errors(dt.demodulate_gfsk(samples, 8, model=model), bits) < 0.2 * ideal


def test_the_command_writes_a_model_that_the_block_loads(deeptrellis, tmp_path):
    rng = np.random.default_rng(1)
    frames = rng.integers(0, 2, (6, 400), np.uint8)
    samples = noisy(modulate(frames.ravel(), 8, rng, index=1.1, carrier=0.1), 8, 20, rng)
    samples.tofile(tmp_path / "air.cf32")
    lines = [
        "# checked",
        *(f"0x{np.packbits(bits).tobytes().hex()}" for bits in frames[1:]),
        "".join(map(str, frames[0])),
    ]
    (tmp_path / "frames.txt").write_text("\r\n".join(lines))
    words = [
        "--recording",
        "air.cf32",
        "--frames",
        "frames.txt",
        "--samples-per-symbol",
        "8",
        "--mod-index",
        "1",
        "--out",
        "own.onnx",
    ]
    deeptrellis("train", "gfsk", *words, cwd=tmp_path)
    model = dt.gfsk.Model.load(tmp_path / "own.onnx")
    # An ideal transmitter leaves nothing to learn.
    assert model.mod_index == pytest.approx(1.1, abs=0.01) and model.recipe["symbols"] > 2390
    assert abs(model.deviation).max() < 0.1 and abs(model.priors).max() < 0.15
    block = dt.gfsk_demod(8, model=tmp_path / "own.onnx")
    soft = run_chain(blocks.vector_source_c(samples), block, blocks.vector_sink_f()).data()
    assert np.array_equal(np.array(soft) > 0, frames.ravel())


def test_frames_that_are_not_in_the_recording_are_refused():
    rng = np.random.default_rng(2)
    with pytest.raises(ValueError, match="0 symbols of the frames were found"):
        dt.gfsk.fit_model(modulate(rng.integers(0, 2, 2000), 4, rng), 4, rng.integers(0, 2, (3, 300)))


def test_damaged_and_foreign_models_are_refused(tmp_path):
    dt.gfsk.Model(0.5, 1, np.full((8, 4), np.nan, np.float32), np.zeros(8, np.float32)).save(
        tmp_path / "nan.onnx"
    )
    for model, cause in ((tmp_path / "nan.onnx", "phases"), ("fbnet", "'gfsk' model is needed")):
        with pytest.raises(ValueError, match=cause):
            dt.gfsk_demod(4, model=model)


def test_many_frames_are_placed_despite_errors_and_repeats():
    rng = np.random.default_rng(3)
    frames = np.c_[np.tile([0, 1], (1200, 16)), rng.integers(0, 2, (1200, 16))]
    frames[::2] = frames[0]
    samples = noisy(modulate(frames.ravel(), 4, rng), 4, 6, rng)
    assert dt.gfsk.fit_model(samples, 4, frames[::-1]).recipe["symbols"] > 0.85 * frames.size
