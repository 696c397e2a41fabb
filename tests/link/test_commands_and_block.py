# SPDX-License-Identifier: GPL-3.0-or-later
"""`detect`, `train likelihood` behind the synchroniser, and the Frame Detector block."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pmt
import pytest
from flowgraphs import EXAMPLES, build_example, run_until, stored
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis.cli import main
from gnuradio.deeptrellis.io.pilot_files import read_symbols
from gnuradio.deeptrellis.link.assessment import looks_even
from link_air import QPSK, send, transmit
from scipy.io import wavfile

REST = "--payload-symbols 1500 --out out.u8"
POINTS = "3+3j,-3+3j,-3-3j,3-3j"
LAYOUT = f"--preamble preamble.u8 --constellation {POINTS} --samples-per-symbol 2"


@pytest.fixture
def air(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    air = transmit(15, sps=2, payload=1500)
    air.samples.tofile("air.cf32")
    air.preamble.astype(np.uint8).tofile("preamble.u8")
    air.payloads.astype(np.uint8).tofile("payloads.u8")
    return air


def command(words):
    return main(words.split())


def wrong(air):
    return np.mean(np.fromfile("out.u8", np.uint8) != air.payloads.ravel())


def test_stock_blocks_transmit_and_the_command_detects(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / "make_frames.py"))
    layout = "--preamble preamble.u8 --constellation qpsk --samples-per-symbol 4 --payload-symbols 3000"
    assert command(f"detect frames.cf32 {layout} --out out.u8 --soft-bits soft.f32 --jsonl frames.jsonl") == 0
    sent = np.fromfile("payloads.u8", np.uint8)
    assert np.mean(np.fromfile("out.u8", np.uint8) != sent) < 1.5e-3
    assert np.mean((np.fromfile("soft.f32", "<f4") > 0).reshape(-1, 2) @ [2, 1] != sent) < 1.5e-3
    lines = [json.loads(line) for line in Path("frames.jsonl").read_text().splitlines()]
    assert len(lines) == 20 and lines[-1]["carrier_offset"] == pytest.approx(0.006, abs=2e-5)
    assert "20 frames" in capsys.readouterr().out


def test_points_may_begin_with_a_minus_and_samples_may_be_integers(air):
    np.round(air.samples.view(np.float32) * 4000).astype("<i2").tofile("air.cs16")
    assert command(f"detect air.cs16 {LAYOUT} --constellation -1-1i,1-1i,1+1i,-1+1i {REST}") == 0
    assert wrong(air) < 1e-3


def test_no_frames_is_a_success_with_advice(air, capsys):
    assert command(f"detect air.cf32 {LAYOUT} --samples-per-symbol 3 --payload-symbols 9 --out out.u8") == 0
    assert "No frames: check" in capsys.readouterr().err and not Path("out.u8").read_bytes()


@pytest.mark.parametrize(
    "words, cause",
    [
        (f"air.cf32 {LAYOUT}", "give --payload-symbols"),
        (f"air.cf32 {LAYOUT} --payload-symbols 9 --carrier 100", "give --samp-rate"),
        (f"air.cf32 {LAYOUT} --payload-symbols 9 --symbol-rate 100", "not both"),
        (f"air.cf32 {LAYOUT} --payload-symbols 9 --probe 8:0123", "do not lie in a payload"),
        (f"air.cf32 {LAYOUT} --payload-symbols 9 --protocol payloads.u8", "cannot be run"),
        (f"missing.cf32 {LAYOUT} --payload-symbols 9", "No such file"),
        (f"air.cf32 {LAYOUT} --payload-symbols 9 --jsonl preamble.u8", "would overwrite"),
        (f"air.cf32 {LAYOUT} --payload-symbols 9 --constellation bpsk", "from 0 to 1"),
    ],
)
def test_a_wrong_call_loses_nothing(air, capsys, words, cause):
    Path("out.u8").write_bytes(b"old")
    assert command(f"detect {words} --out out.u8") == 2
    assert cause in capsys.readouterr().err and Path("out.u8").read_bytes() == b"old"


def test_a_trained_model_carries_the_layout_to_another_recording(air, capsys):
    air.payloads[[2, 0]].astype(np.uint8).tofile("some.u8")
    assert command(f"train likelihood air.cf32 some.u8 {LAYOUT} --payload-symbols 1500 --out m.onnx") == 0
    assert "Found 2 frame" in (said := capsys.readouterr().out) and "a linear equaliser" in said
    other = transmit(13, sps=2, payload=1500, carrier=-0.004, ppm=-30, seed=5)
    (100 * other.samples).tofile("other.cf32")
    assert command("detect other.cf32 --model m.onnx --out out.u8") == 0
    assert wrong(other) < 2e-3
    with pytest.raises(ValueError, match="give it to a Frame Detector"):
        dt.viterbinet("m.onnx", dt.Trellis.isi(QPSK, 3), is_complex=True)
    with pytest.raises(ValueError, match="another constellation"):
        dt.FrameDetector(constellation="qpsk", model="m.onnx")


def test_pilots_alone_train_a_model(air):
    np.r_[air.preamble, air.payloads[1]].astype(np.uint8).tofile("pilots.u8")
    words = f"--constellation {POINTS} --samples-per-symbol 2 --out m.onnx"
    assert command(f"train likelihood air.cf32 pilots.u8 {words}") == 0
    assert (
        command("detect air.cf32 --model m.onnx --preamble preamble.u8 --payload-symbols 1500 --out out.u8")
        == 0
    )
    assert wrong(air) < 1e-3


@pytest.mark.parametrize("carrier, words, status", [(5e-6, "", 0), (3e-3, "--memory 3", 2), (3e-3, "", 2)])
def test_training_without_the_synchroniser_names_a_carrier_offset(air, capsys, carrier, words, status):
    sent = np.random.default_rng(0).integers(4, size=2000, dtype=np.uint8)
    clean = np.convolve(QPSK[sent], [0.74, 0.55j, -0.39])[:2000] * np.exp(
        2j * np.pi * carrier * np.arange(2000)
    )
    dt.channels.add_noise(clean, 0.12, seed=1).astype(np.complex64).tofile("pilots.cf32")
    sent.tofile("pilots.u8")
    assert command(f"train likelihood pilots.cf32 pilots.u8 {words} --out m.onnx") == status
    assert "a carrier offset of" in capsys.readouterr().err.splitlines()[-1 if status else 0]
    assert Path("m.onnx").exists() == (not status)


@pytest.mark.parametrize("soft", [False, True])
def test_the_block_gives_what_the_call_gives_to_the_last_frame(air, soft):
    samples = air.samples[: int(air.starts[-1]) + 2 * 1758]
    frames = dt.FrameDetector(air.preamble, QPSK, 2, 1500, soft=soft).detect(samples)
    block = dt.frame_detector(air.preamble, QPSK, 2, 1500, soft=soft, equalized=True)
    graph, equalized, messages = gr.top_block(), blocks.vector_sink_c(), blocks.message_debug()
    sink = blocks.vector_sink_f() if soft else blocks.vector_sink_b()
    graph.connect(blocks.vector_source_c(samples), block, sink)
    graph.connect((block, 1), equalized)
    graph.msg_connect(block, "frames", messages, "store")
    graph.run(1000)
    payloads = [frame.soft_bits if soft else frame.symbols for frame in frames]
    np.testing.assert_allclose(sink.data(), np.concatenate(payloads), atol=0.1)
    np.testing.assert_allclose(
        equalized.data(), np.concatenate([f.equalized[256:] for f in frames]), atol=1e-3
    )
    tags = [tag for tag in sink.tags() if str(tag.key) == "frame"]
    assert [tag.offset for tag in tags] == [n * len(payloads[0]) for n in range(3)]
    assert pmt.to_python(tags[2].value)["sample"] == frames[2].sample
    assert pmt.to_python(pmt.car(stored(messages)[0]))["snr_db"] == pytest.approx(15, abs=0.5)


def test_the_sidecar_retrains_behind_the_synchroniser(air):
    """The model comes from a far noisier recording, so a fit to this one's preambles does better."""
    transmit(7, sps=2, payload=1500).samples.tofile("noisy.cf32")
    assert (
        command(f"train likelihood noisy.cf32 payloads.u8 {LAYOUT} --payload-symbols 1500 --out m.onnx") == 0
    )
    block, sidecar = dt.frame_detector(model="m.onnx"), dt.sidecar_client("m.onnx", options={"window": 700})
    graph, sink, status = gr.top_block(), blocks.vector_sink_b(), blocks.message_debug()
    graph.connect(blocks.vector_source_c(air.samples, True), blocks.throttle(8, 40_000), block, sink)
    graph.msg_connect(block, "labels", sidecar, "labels")
    graph.msg_connect(sidecar, "model", block, "model")
    graph.msg_connect(block, "status", status, "store")

    def swap():
        return pmt.to_python(status.get_message(0))

    run_until(graph, lambda: status.num_messages() and sink.nitems_read(0) >= swap()["symbol"] + 4500)
    decided = np.array(sink.data())
    assert swap()["ok"] and np.mean(decided != np.resize(air.payloads, len(decided))) < 1e-3


def run_command(words, shell="{}"):
    program = "import sys; from gnuradio.deeptrellis.cli import main; sys.exit(main())"
    command = f"{sys.executable} -c '{program}' {words}"
    return subprocess.run(shell.format(command), shell=True, capture_output=True, timeout=120, check=False)


def test_a_reader_that_leaves_costs_the_other_outputs_nothing(air):
    np.tile(air.samples, 20).tofile("long.cf32")
    done = run_command(f"detect long.cf32 {LAYOUT} {REST} --soft-bits /dev/stdout", "{} | head -c 1")
    assert Path("out.u8").stat().st_size == 60 * 1500 and b"60 frames" in done.stderr


def test_a_limit_on_memory_never_hangs(air):
    done = run_command(f"detect air.cf32 {LAYOUT} {REST}", "ulimit -v 300000; {}")
    assert done.returncode == 0 or (done.returncode == 1 and b"Traceback" not in done.stderr)


def test_the_summary_stays_out_of_standard_output_that_carries_symbols(air, capfdbinary):
    assert command(f"detect air.cf32 {LAYOUT} --payload-symbols 1500 --out /dev/stdout") == 0
    assert len(capfdbinary.readouterr().out) == 4500


@pytest.mark.parametrize("rows, separator", [(4, " "), (4, ","), (3, "\t"), (4, ""), (1, "")])
def test_a_preamble_may_be_wrapped(tmp_path, rows, separator):
    table = np.random.default_rng(0).integers(4, size=(rows, 16))
    table[:, 0] = table[:, 5] = range(rows)
    (tmp_path / "word.txt").write_text("\n".join(separator.join(map(str, row)) for row in table))
    np.testing.assert_array_equal(read_symbols(str(tmp_path / "word.txt")), table.ravel())


def test_a_model_that_loses_to_the_linear_equaliser_is_not_written(air, capsys):
    sent = np.random.default_rng(0).integers(2, size=4000, dtype=np.uint8)
    dt.channels.add_noise(np.convolve(2.0 * sent - 1, [1, 0.8])[:4000], 0.2, seed=1).astype("<f4").tofile(
        "x.f32"
    )
    sent.tofile("x.u8")
    assert command("train likelihood x.f32 x.u8 --memory 1 --neighbours 0 --out m.onnx") == 2
    assert "loses to the linear" in capsys.readouterr().err and not Path("m.onnx").exists()


def test_only_uneven_symbols_get_priors():
    even = np.random.default_rng(0).integers(4, size=3000)
    assert looks_even(even, 4, 64) and not looks_even(even.clip(1), 4, 64)
    assert not looks_even(even[:1500].repeat(2), 4, 64)


def test_audio_and_the_protocol_flags_in_the_command_and_the_block(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    word, payload = np.split(np.random.default_rng(3).integers(4, size=224), [24])
    payload[0] = 3
    sent = np.cumprod(QPSK[np.r_[word, payload]] / QPSK[0] * np.exp(0.25j * np.pi))
    signal = send(sent, 22, sps=16)
    audio = (signal * np.exp(2j * np.pi * 1800 / 9600 * np.arange(len(signal)))).real
    wavfile.write("air.wav", 9600, (3000 * audio).astype(np.int16))
    Path("mine.py").write_text("def length(s): return 50 * int(s[0])\ndef check(s): return len(s) == 150")
    flags = f"--preamble {''.join(map(str, word))} --constellation {POINTS} --symbol-rate 600 --carrier 1800"
    flags += " --differential --rotation 45 --protocol mine.py --payload-symbols 900 --out out.u8"
    assert command(f"detect air.wav {flags}") == 0 and "1 passed the check" in capsys.readouterr().out
    np.testing.assert_array_equal(np.fromfile("out.u8", np.uint8), payload[:150])

    protocol = {"differential": True, "rotation": 45, "length": lambda _: 150, "check": lambda _: 1 / 0}
    block = dt.frame_detector(word, QPSK, 16, 900, carrier=1800, samp_rate=9600, audio=True, **protocol)
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    graph.connect(blocks.vector_source_f(audio), block, sink)
    graph.run()
    np.testing.assert_array_equal(sink.data(), payload[:150])


def test_the_example(tmp_path):
    graph, sink = build_example("frame_detector", tmp_path), blocks.vector_sink_b()
    graph.connect(graph.detector, sink)
    run_until(graph, lambda: sink.nitems_read(0) >= 9000)
    assert np.mean(sink.data()[:9000] != np.tile(graph.payload, 3)) < 1e-3
