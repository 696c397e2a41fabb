"""Reading recordings, against files that the sigmf package, SciPy and the standard library wrote."""

import io
import json
import os
import struct
import threading
import wave
from contextlib import closing, suppress

import numpy as np
import pytest
import sigmf
from fuzzing import fuzzed
from gnuradio.deeptrellis.io import wav
from gnuradio.deeptrellis.io.output import check_outputs
from gnuradio.deeptrellis.io.recording import PIECE_SAMPLES, open_recording
from gnuradio.deeptrellis.io.recording_writer import SigmfWriter
from gnuradio.deeptrellis.io.samples import FORMATS, Piece
from gnuradio.deeptrellis.io.sigmf_metadata import parse_metadata
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

PAIRS = np.random.default_rng(0).integers(-128, 128, (PIECE_SAMPLES + 9000, 2))
SAMPLES = (PAIRS[:, 0] + 1j * PAIRS[:, 1]) / 128


def read(path, **given):
    with closing(open_recording(str(path), **given)) as recording:
        pieces = list(recording.pieces(threading.Event()))
    return recording, np.concatenate([recording.format.decode(piece.data) for piece in pieces]), pieces


def write_pair(
    stem, stored, datatype, captures=({"core:sample_start": 0, "core:frequency": 2402e6},), **overall
):
    stem.with_suffix(".sigmf-data").write_bytes(bytes(stored))
    overall = {
        f"core:{key}": value for key, value in {"sample_rate": 4e6, "version": "1.0.0", **overall}.items()
    }
    document = {"global": overall | {"core:datatype": datatype}, "captures": captures, "annotations": []}
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(document))
    return stem.with_suffix(".sigmf-meta")


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        ("a.cf32", (PAIRS / 128).astype("<f4")),
        ("é b.bin", (PAIRS / 128).astype("<f4")),
        ("a.CS16", (PAIRS * 256).astype("<i2")),
        ("a.sc8", PAIRS.astype("i1")),
        ("a.cu8", (PAIRS + 128).astype("u1")),
    ],
)
def test_raw_formats_with_an_odd_trailing_byte(tmp_path, name, stored):
    (tmp_path / name).write_bytes(stored.tobytes() + b"\x01")
    recording, samples, _ = read(tmp_path / name)
    np.testing.assert_allclose(samples, SAMPLES, atol=0.006 if "u8" in name else 0)
    assert recording.leftover_bytes == 1


def test_a_pipe_that_splits_samples(tmp_path):
    os.mkfifo(tmp_path / "pipe.cs16")
    data = (PAIRS[:5000] * 256).astype("<i2").tobytes()

    def dribble():
        with open(tmp_path / "pipe.cs16", "wb", buffering=0) as pipe:
            for start in range(0, len(data), 7):
                pipe.write(data[start : start + 7])

    threading.Thread(target=dribble).start()
    np.testing.assert_array_equal(read(tmp_path / "pipe.cs16")[1], SAMPLES[:5000])


@pytest.mark.parametrize(
    ("dtype", "scale"), [("<i2", 256), ("<i4", 1 << 24), ("<f4", 1 / 128), ("<f8", 1 / 128)]
)
def test_wav(tmp_path, dtype, scale):
    wavfile.write(tmp_path / "a.WAV", 4_000_000, (PAIRS * scale).astype(dtype))
    with open(tmp_path / "a.WAV", "ab") as file:
        file.write(b"LIST\x08\0\0\0trailing")
    recording, samples, _ = read(tmp_path / "a.WAV")
    np.testing.assert_array_equal(samples, SAMPLES)
    assert recording.samp_rate == 4e6


def test_wav_of_24_bits_whose_writer_never_filled_in_the_length(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, 3, 2_000_000, 0, "NONE", ""))
        file.writeframes(b"".join(int(v << 16).to_bytes(3, "little", signed=True) for v in PAIRS[:99].flat))
    data = (tmp_path / "a.wav").read_bytes()
    centre = b"auxi" + struct.pack("<I32xI", 36, 2_426_000_000)
    (tmp_path / "a.wav").write_bytes(data[:36] + centre + b"data\0\0\0\0" + data[44:])
    recording, samples, _ = read(tmp_path / "a.wav")
    np.testing.assert_array_equal(samples, SAMPLES[:99])
    assert recording.freq == 2426e6


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf-data", "a"])
def test_sigmf_pair_by_any_name(tmp_path, name):
    write_pair(tmp_path / "a", (PAIRS * 256).astype(">i2"), "ci16_be")
    recording, samples, _ = read(tmp_path / name)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert (recording.samp_rate, recording.freq) == (4e6, 2402e6)


@pytest.mark.parametrize("packing", ["", ".gz", ".zip"])
def test_sigmf_archives(tmp_path, packing):
    original = sigmf.fromfile(write_pair(tmp_path / "a", PAIRS.astype("i1"), "ci8"))
    original.archive(tmp_path / f"b.sigmf{packing}")
    np.testing.assert_array_equal(read(tmp_path / f"b.sigmf{packing}")[1], SAMPLES)


def test_sigmf_over_a_foreign_file_saved_on_windows(tmp_path):
    (tmp_path / "take.dat").write_bytes(b"head" + PAIRS.astype("i1").tobytes() + b"tail!!")
    captures = [{"core:sample_start": 0, "core:header_bytes": 4}]
    meta = write_pair(tmp_path / "a", b"", "ci8", captures, dataset="take.dat", trailing_bytes=6)
    meta.write_text(meta.read_text().replace(",", ",\r\n"), encoding="utf-16")
    np.testing.assert_array_equal(read(meta)[1], SAMPLES)


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf"])
def test_what_we_write_is_valid_sigmf_and_keeps_its_gaps(tmp_path, name):
    with closing(SigmfWriter(str(tmp_path / name), FORMATS["cf32"], 4e6, 2402e6, "test")) as writer:
        writer.unix_time = 1.7e9
        writer.write(Piece(FORMATS["cf32"].encode(SAMPLES[:1000])))
        writer.write(Piece(FORMATS["cf32"].encode(SAMPLES[1000:]), 0.25))
        writer.annotate({"sample": 5, "duration": 1e-4, "phy": "1M", "pdu": "0000"}, 2402e6)
    theirs = sigmf.fromfile(tmp_path / name)
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), SAMPLES)
    assert [note["core:sample_count"] for note in theirs.get_annotations()] == [400]
    recording, _, pieces = read(tmp_path / name)
    assert [(len(piece.data) // 8, piece.time) for piece in pieces[:2]] == [
        (1000, None),
        (PIECE_SAMPLES, 0.25),
    ]
    assert recording.unix_time == 1.7e9
    assert len(list(tmp_path.iterdir())) == (1 if name == "a.sigmf" else 2)


def test_unusable_recordings_name_the_cause(tmp_path):
    wavfile.write(tmp_path / "mono.wav", 4_000_000, np.zeros(9, "<i2"))
    (tmp_path / "cut.sigmf").write_bytes(b"not a tar")
    (tmp_path / "packets").write_bytes(b"\x0a\x0d\x0d\x0a" + bytes(20))
    hops = [{"core:sample_start": n, "core:frequency": 2402e6 + n * 1e6} for n in (0, 24)]
    for path, cause in {
        tmp_path / "mono.wav": "two WAV channels",
        tmp_path / "cut.sigmf": "not a SigMF archive",
        tmp_path / "packets": "open it in Wireshark",
        write_pair(tmp_path / "real", b"", "rf32_le"): "real samples",
        write_pair(tmp_path / "new", b"", "ci8", version="2.0.0"): "newer",
        write_pair(tmp_path / "many", b"", "ci8", num_channels=2): "several streams",
        write_pair(tmp_path / "hops", b"", "ci8", hops): "2402 to 2426 MHz",
    }.items():
        with pytest.raises(ValueError, match=f"{path.name}.*{cause}"):
            open_recording(str(path))


def test_outputs_may_not_be_inputs_or_each_other(tmp_path):
    (tmp_path / "in").write_bytes(b"")
    (tmp_path / "soft").symlink_to(tmp_path / "in")
    (tmp_path / "hard").hardlink_to(tmp_path / "in")
    for outputs in (["soft"], ["hard"], ["x", "./x"], ["no/x"], ["."]):
        with pytest.raises(ValueError, match="output"):
            check_outputs([f"{tmp_path}/{name}" for name in outputs], [str(tmp_path / "in")])
    check_outputs([os.devnull, os.devnull, str(tmp_path / "x")], [str(tmp_path / "in")])


ANY_JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_subnormal=False)
    | st.text(max_size=5)
    | st.just("2024-01-01T00:00Z"),
    lambda inner: st.lists(inner, max_size=2),
    max_leaves=2,
)
KEYS = "sample_rate version num_channels offset dataset "
KEYS += "sample_start global_index datetime frequency header_bytes"
SECTIONS = st.dictionaries(st.sampled_from([f"core:{key}" for key in KEYS.split()]), ANY_JSON, max_size=3)


@fuzzed(150)
@given(SECTIONS, st.lists(SECTIONS, max_size=3) | ANY_JSON)
def test_any_sigmf_metadata_is_read_or_refused(overall, captures):
    document = {"global": overall | {"core:datatype": "ci8"}, "captures": captures}
    with suppress(ValueError):
        gaps = parse_metadata(json.dumps(document).encode()).gaps(4e6)
        assert all(time > sample / 4e6 for sample, time in gaps.items())


@fuzzed(150)
@given(st.lists(st.tuples(st.integers(0, 31), st.integers(0, 255)), max_size=4), st.integers(0, 40))
def test_any_wav_header_is_read_or_refused(damage, length):
    header = bytearray(b"fmt " + struct.pack("<IHHIIHH", 16, 1, 2, 4_000_000, 0, 4, 16) + b"data\4\0\0\0")
    for position, value in damage:
        header[position] = value
    with suppress(ValueError):
        assert wav.read_header(io.BytesIO(header[:length]).read).header_bytes <= 12 + length
