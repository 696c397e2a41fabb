# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis.cli import main
from gnuradio.deeptrellis.io.model_file import read_model
from gnuradio.deeptrellis.io.pilot_files import read_symbols
from hypothesis import given
from hypothesis import strategies as st


@pytest.fixture
def files(isi, send, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    symbols, _, samples = send(isi, 2000)
    samples.tofile("pilots.f32")
    symbols.astype(np.uint8).tofile("pilots.u8")
    return symbols, samples


def train(words):
    return main(["train", "likelihood", "--out", "m.onnx", *words.split()])


def test_from_recording_to_detection(deeptrellis, files, isi, send, tmp_path):
    result = deeptrellis("train", "likelihood", tmp_path / "pilots.f32", "pilots.u8", "--out", "my é.onnx")
    assert "estimated memory of 4" in result.stdout and "Held out: cross-entropy" in result.stdout
    assert (
        read_model("my é.onnx").command
        == "deeptrellis train likelihood pilots.f32 pilots.u8 --out 'my é.onnx'"
    )
    sent, _, samples = send(isi, 10_000, seed=1)
    assert (dt.viterbi(isi, dt.Likelihood("my é.onnx").costs(samples)) != sent).mean() < 0.01


def test_complex_samples_are_found_in_a_longer_recording(files, capsys):
    symbols, samples = files
    held = np.repeat(samples * np.exp(1j), 2)
    dt.channels.add_noise(np.pad(held, (1234, 500)), 0.1, seed=1).tofile("long.CF32")
    with open("sent.txt", "w", encoding="utf-16", newline="\r\n") as file:
        file.write("\n".join(map(str, symbols)))
    assert train("long.CF32 sent.txt --offset auto --samples-per-symbol 2") == 0
    assert "start at sample 1234" in capsys.readouterr().out
    assert read_model("m.onnx").shapes["features"] == 4


def test_a_trellis_file_a_warm_start_and_an_unseen_class(files, isi, capsys):
    isi.to_fsm().write_fsm_txt("isi.fsm")
    np.save("pilots.npy", files[1])
    assert train("pilots.npy pilots.u8 --trellis isi.fsm --recipe oltd") == 0
    assert train("pilots.npy pilots.u8 --memory 4 --start m.onnx --epochs 2") == 0
    assert read_model("m.onnx").recipe["epochs"] == 2
    assert train("pilots.npy pilots.u8 --order 3 --memory 2") == 0
    assert "warning: the pilots never show class 2" in capsys.readouterr().err


@pytest.mark.parametrize(
    "words, cause",
    [
        ("pilots.f32 pilots.u8 --format cf32", "need 2,000 samples"),
        ("pilots.f32 pilots.u8 --out pilots.u8", "would overwrite"),
        ("pilots.f32 missing.u8", "No such file"),
        ("pilots.f32 pilots.u8 --order 1", "from 0 to 0"),
        ("pilots.f32 pilots.u8 --recipe best", "unknown recipe"),
        ("pilots.f32 pilots.u8 --offset soon", "whole number or auto"),
        ("pilots.f32 pilots.u8 --memory 40", "limit"),
        ("pilots.f32 other.u8", "do not depend"),
        ("pilots.f32 other.u8 --offset auto", "nowhere to be found"),
        ("pilots.dat pilots.u8", "give --format"),
    ],
)
def test_unusable_input(files, capsys, tmp_path, words, cause):
    files[0][:999:-1].astype(np.uint8).tofile("other.u8")
    files[1].tofile("pilots.dat")
    assert train(words) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "m.onnx").exists()


@given(
    st.sampled_from(["s.u8", "s.txt", "s.npy"]),
    st.sampled_from([b"", b"0 1", b"\x93NUMPY\1\0\4\0"]),
    st.binary(max_size=20),
)
def test_any_symbols_file_is_read_or_refused(tmp_path, name, start, rest):
    (tmp_path / name).write_bytes(start + rest)
    try:
        assert read_symbols(str(tmp_path / name)).ndim == 1
    except ValueError as error:
        assert name in str(error)


SENT = [2, 0, 11, 3, 10, 1, 1, 0, 15, 2]


@pytest.mark.parametrize(
    "header, row",
    [
        ("", "{s}"),
        ("symbol\n", "{s}"),
        (",0\n", "{i},{s}"),
        ('"Row no";"Symbol"\n', "{i};{s}"),
        ("", "{i}\t{s}"),
        ("", "{s} 0.{i}"),
        ("time,symbol,gain\n", "{i}e-6,{s},0.5"),
    ],
)
@pytest.mark.parametrize("name", ["s.csv", "s"])
def test_tables_of_symbols(tmp_path, header, row, name):
    (tmp_path / name).write_text(header + "\n".join(row.format(i=i, s=s) for i, s in enumerate(SENT)))
    assert read_symbols(str(tmp_path / name)).tolist() == SENT


@pytest.mark.parametrize(
    "text",
    [
        "i,q\n0,1\n1,1\n1,0",
        "0,3,1\n1,0,2\n2,2,2",
        "0,3\n1,0\n2\n3,1",
        "0,1,x\n1,1,0",
        "n,symbol\n0,\n1,\n2,",
        "index\n0\n1\n2",
    ],
)
def test_unclear_tables_are_refused(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(ValueError, match="s.csv"):
        read_symbols(str(tmp_path / "s.csv"))


def test_a_useless_model_is_not_written(files, capsys, tmp_path):
    files[0][::-1].astype(np.uint8).tofile("other.u8")
    assert train("pilots.f32 other.u8 --memory 3") == 2
    assert "no better than guessing" in capsys.readouterr().err and not (tmp_path / "m.onnx").exists()


def test_a_long_tail_does_not_get_more_classes_than_the_pilots_teach(files, capsys):
    sent = np.random.default_rng(0).integers(4, size=2000, dtype=np.uint8)
    clean = dt.channels.isi(1j**sent, 0.6 ** np.arange(12))
    dt.channels.add_noise(clean, 0.1, seed=1).astype(np.complex64).tofile("tail.cf32")
    sent.tofile("sent.u8")
    assert train("tail.cf32 sent.u8") == 0
    model = read_model("m.onnx")
    assert model.shapes["classes"] <= 64 and model.recipe["symbol_error_rate"] < 0.01
    assert "Fitting" in (said := capsys.readouterr().err) and "carrier" not in said
