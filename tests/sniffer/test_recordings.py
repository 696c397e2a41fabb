# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading recordings, against files that the sigmf package, SciPy and the standard library wrote."""

import io
import json
import os
import struct
import tarfile
import threading
import wave
import zlib
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

import numpy as np
import pmt
import pytest
import sigmf
from fuzzing import fuzzed
from gnuradio import blocks, gr
from gnuradio.deeptrellis import recording_source
from gnuradio.deeptrellis.io import sigmf_files, wav
from gnuradio.deeptrellis.io.output import check_outputs
from gnuradio.deeptrellis.io.recorders import tuning_in_name
from gnuradio.deeptrellis.io.recording import PIECE_SAMPLES, open_recording
from gnuradio.deeptrellis.io.recording_writer import SigmfWriter
from gnuradio.deeptrellis.io.samples import FORMATS, REAL_FORMATS, Piece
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
        ("a.cf64", PAIRS / 128),
        ("a.cs32", (PAIRS << 24).astype("<i4")),
        ("a.complex32s", (PAIRS * 256).astype("<i2")),
        ("a.complex32u", (PAIRS * 256 + 32768).astype("<u2")),
        ("a.complex16u", (PAIRS + 128).astype("u1")),
        ("a.sc8", PAIRS.astype("i1")),
        ("a.cu8", (PAIRS + 128).astype("u1")),
    ],
)
def test_raw_formats_with_an_odd_trailing_byte(tmp_path, name, stored):
    (tmp_path / name).write_bytes(stored.tobytes() + b"\x01")
    recording, samples, _ = read(tmp_path / name)
    np.testing.assert_allclose(samples, SAMPLES, atol=0.006 if stored.dtype.kind == "u" else 0)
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
        write_pair(tmp_path / "many", b"", "ci8", num_channels=999): "more than 64 streams",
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


def wav_header(data_bytes):
    fmt = b"fmt " + struct.pack("<IHHIIHH", 16, 1, 2, 4_000_000, 16_000_000, 4, 16)
    sizes = [struct.pack("<I", size % 2**32) for size in (36 + data_bytes, data_bytes)]
    return b"RIFF" + sizes[0] + b"WAVE" + fmt + b"data" + sizes[1]


def test_a_wav_over_4_gib_is_read_past_the_length_that_it_states(tmp_path):
    with open(tmp_path / "a.wav", "wb") as file:
        file.write(wav_header(2**32 + 4000))
        file.truncate(44 + 2**32 + 4000)  # A hole, which takes no room.
    with closing(open_recording(str(tmp_path / "a.wav"))) as recording:
        assert "4 GiB" in recording.notes[0]
        assert [stretch.size for stretch in islice(recording._stretches(), 2)] == [4000, 2**32]


@pytest.mark.parametrize("through_pipe", [False, True])
def test_a_wav_whose_stated_length_is_too_short_is_read_whole(tmp_path, through_pipe):
    data = wav_header(4000) + (PAIRS * 256).astype("<i2").tobytes()
    if through_pipe:
        os.mkfifo(tmp_path / "a.wav")
    writer = threading.Thread(target=(tmp_path / "a.wav").write_bytes, args=[data])
    writer.start()
    writer.join(0 if through_pipe else None)
    np.testing.assert_array_equal(read(tmp_path / "a.wav")[1], SAMPLES)


def captures_of(*captures, **overall):
    keyed = [{f"core:{key}": value for key, value in each.items()} for each in (overall, *captures)]
    return parse_metadata(json.dumps({"global": keyed[0], "captures": keyed[1:]}).encode(), ["datatype"])


def test_sigmf_indices_and_dates_belong_to_their_captures_first_sample():
    later = captures_of({"sample_start": 1000, "datetime": "1970-01-01T00:01:40.1234567891Z"})
    assert later.unix_time(1e3) == pytest.approx(99.123456, abs=1e-7)
    offset = captures_of({"sample_start": 5000}, {"sample_start": 6000, "global_index": 8000}, offset=5000)
    assert offset.gaps(1e3) == {1000: 3.0}
    dated = captures_of(
        {"sample_start": 1000},
        {"sample_start": 2000, "global_index": 3000, "datetime": "1970-01-01T00:00:13Z"},
        {"sample_start": 4000, "datetime": "1970-01-01T00:00:15Z"},
        {"sample_start": 5000, "datetime": "1970-01-01T00:00:20Z"},
    )
    assert (dated.unix_time(1e3), dated.gaps(1e3)) == (10.0, {2000: 3.0, 5000: 10.0})


def test_flags_override_sigmf_keys_that_cannot_be_read(tmp_path):
    captures = [{"core:sample_start": 0, "core:frequency": "2.4 GHz"}]
    meta = write_pair(tmp_path / "a", PAIRS.astype("i1"), "bytes", captures, sample_rate="fast")
    recording, samples, _ = read(meta, sample_format=FORMATS["cs8"], samp_rate=2e6, freq=1e9)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert (recording.samp_rate, recording.freq) == (2e6, 1e9)


def write_with_meta_sink(path, tags, detached=False):
    def as_tag(offset, key, value):
        if key == "rx_time":
            value = pmt.make_tuple(pmt.from_uint64(int(value)), pmt.from_double(value % 1))
        keys = {"offset": offset, "key": pmt.intern(key), "srcid": pmt.PMT_F}
        return gr.python_to_tag(keys | {"value": value if key == "rx_time" else pmt.from_double(value)})

    graph = gr.top_block()
    source = blocks.vector_source_c(SAMPLES[:30_000], tags=[as_tag(*tag) for tag in tags])
    sink = blocks.file_meta_sink(
        8, str(path), 1, 1, blocks.GR_FILE_FLOAT, True, 7000, pmt.make_dict(), detached
    )
    graph.connect(source, sink)
    graph.run()
    sink.close()


@pytest.mark.parametrize("detached", [False, True])
def test_the_stock_file_meta_sink_with_its_segments_tags_and_gaps(tmp_path, detached):
    tags = [(0, "rx_time", 1.7e9 + 0.5), (0, "rx_rate", 4e6), (0, "rx_freq", 2426e6)]
    write_with_meta_sink(tmp_path / "a.dat", [*tags, (20_000, "rx_time", 1.7e9 + 0.75)], detached)
    recording, samples, pieces = read(tmp_path / "a.dat")
    np.testing.assert_array_equal(samples, SAMPLES[:30_000])
    assert (recording.samp_rate, recording.freq, recording.unix_time) == (4e6, 2426e6, 1.7e9 + 0.5)
    assert [piece.time for piece in pieces] == [None, None, None, 0.25, None]


def test_a_file_meta_sink_that_was_retuned_says_so(tmp_path):
    write_with_meta_sink(
        tmp_path / "a", [(0, "rx_rate", 4e6), (0, "rx_freq", 2426e6), (8000, "rx_freq", 2402e6)]
    )
    with pytest.raises(ValueError, match=r"centre or its rate changes after 0\.002 s"):
        read(tmp_path / "a")


@fuzzed(100)
@given(st.lists(st.tuples(st.integers(0, 148), st.integers(0, 255)), max_size=3), st.integers(0, 400))
def test_any_meta_sink_header_is_read_or_refused(tmp_path_factory, damage, length):
    data = bytearray((Path(__file__).with_name("cases") / "files/meta_sink.dat").read_bytes()[:400])
    for position, value in damage:
        data[position] = value
    (path := tmp_path_factory.getbasetemp() / "damaged.dat").write_bytes(data[:length])
    with suppress(ValueError), closing(open_recording(str(path))) as recording:
        assert sum(len(piece.data) for piece in recording.pieces(threading.Event())) <= length


@pytest.mark.parametrize(
    ("bits", "dtype", "date"), [(16, "<i2", 1_700_000_000), (24, "<i4", 1_700_000_000_000)]
)
def test_sdriq(tmp_path, bits, dtype, date):
    header = struct.pack("<IQQII", 4_000_000, 2_426_000_000, date, bits, 0)
    stored = (PAIRS << bits - 8).astype(dtype).tobytes()
    (tmp_path / "a.sdriq").write_bytes(header + struct.pack("<I", zlib.crc32(header)) + stored)
    recording, samples, _ = read(tmp_path / "a.sdriq")
    np.testing.assert_array_equal(samples, SAMPLES)
    assert (recording.samp_rate, recording.freq, recording.unix_time) == (4e6, 2426e6, 1.7e9)
    (tmp_path / "a.sdriq").write_bytes(header + bytes(4) + stored)
    with pytest.raises(ValueError, match="no valid SDRangel header"):
        read(tmp_path / "a.sdriq")


@pytest.mark.parametrize(
    ("name", "tuning"),
    [
        ("gqrx_20250101_120000_2426000000_8000000_fc.raw", (2426e6, 8e6)),
        ("baseband_2402500000Hz_12-00-00_01-01-2025.wav", (2402.5e6, None)),
        ("HDSDR_20250101_120000Z_2480000kHz_RF.wav", (2480e6, None)),
        ("HackRF-20250101_120000-2_426GHz-2_5MSps-2MHz.complex16s", (2426e6, 2.5e6)),
        ("at_2426000000Hz_/take_2.cf32", (None, None)),
    ],
)
def test_tuning_in_a_name(name, tuning):
    assert tuning_in_name(name) == tuning


def arrays_of(path, **given):
    with closing(open_recording(str(path), **given)) as recording:
        return recording, np.concatenate(list(recording.arrays()), axis=-1)


def test_real_samples_are_read_where_they_are_allowed(tmp_path):
    real = (PAIRS[:, 0] * 256).astype("<i2")
    wavfile.write(tmp_path / "mono.wav", 48_000, real)
    wavfile.write(tmp_path / "stereo.wav", 48_000, (PAIRS * 256).astype("<i2"))
    real.tofile(tmp_path / "a.s16")
    (real / 32768).astype("<f4").tofile(tmp_path / "a.f32")
    write_pair(tmp_path / "a", real, "ri16_le")
    for name in ("mono.wav", "a.s16", "a.f32", "a.sigmf-meta", "stereo.wav"):
        stated = REAL_FORMATS["f32"] if name == "stereo.wav" else None
        samples = arrays_of(tmp_path / name, allow_real=True, sample_format=stated)[1]
        assert samples.dtype == np.float32 and np.array_equal(samples, SAMPLES.real)
    np.testing.assert_array_equal(arrays_of(tmp_path / "stereo.wav", allow_real=True)[1], SAMPLES)


TWO = np.stack([SAMPLES, SAMPLES[::-1]])


def write_collection(folder, second=PAIRS[::-1], **overall):
    write_pair(folder / "a", PAIRS.astype("i1"), "ci8")
    write_pair(folder / "b", second.astype("i1").tobytes(), "ci8", **overall)
    sigmf.SigMFCollection(["a.sigmf-meta", "b.sigmf-meta"], base_path=folder).tofile(folder / "both")
    return folder / "both.sigmf-collection"


def test_two_antennas_in_every_form(tmp_path):
    interleaved = np.stack([PAIRS, PAIRS[::-1]], 1).astype("i1")
    three = np.stack([PAIRS, PAIRS[::-1], PAIRS], 1).astype("i1")
    paths = [
        write_pair(tmp_path / "two", interleaved.tobytes(), "ci8", num_channels=2),
        write_pair(tmp_path / "three", three.tobytes(), "ci8", num_channels=3),
        write_collection(tmp_path),
        tmp_path / "packed.sigmf",
    ]
    with tarfile.open(paths[-1], "w") as archive:
        for member in [*tmp_path.glob("[ab].*"), paths[2]]:
            archive.add(member, f"packed/{member.name}")
    for path in paths:
        np.testing.assert_array_equal(arrays_of(path, antennas=None)[1], TWO)
        np.testing.assert_array_equal(arrays_of(path)[1], SAMPLES)
    interleaved.tofile(tmp_path / "raw.cs8")
    np.testing.assert_array_equal(arrays_of(tmp_path / "raw.cs8", antennas=2)[1], TWO)
    with pytest.raises(ValueError, match="one antenna"):
        open_recording(str(tmp_path / "a.sigmf-meta"), antennas=2)
    with pytest.raises(ValueError, match="overwrite an input"):
        check_outputs([str(tmp_path / "b.sigmf-data")], sigmf_files.files_of(str(paths[2])))

    graph, source = gr.top_block(), recording_source(paths[2], antennas=2)
    sinks = [blocks.vector_sink_c(), blocks.vector_sink_c()]
    for port, sink in enumerate(sinks):
        graph.connect((source, port), sink)
    graph.run()
    np.testing.assert_array_equal([sink.data() for sink in sinks], TWO)


def test_a_collection_of_unlike_recordings(tmp_path):
    with pytest.raises(ValueError, match="differ in sample rate"):
        open_recording(str(write_collection(tmp_path, sample_rate=2e6)), antennas=None)
    (tmp_path / "both.sigmf-collection").unlink()
    recording, samples = arrays_of(write_collection(tmp_path, PAIRS[::-1][:999]), antennas=None)
    assert np.array_equal(samples, TWO[:, :999]) and "differ in length" in recording.notes[0]


def test_integers_that_do_not_fill_their_type(tmp_path):
    meta = write_pair(tmp_path / "a", (PAIRS << 16).astype("<i4"), "ci32_le")
    meta.write_text(meta.read_text().replace('"core:datatype"', '"sdrangel:rx_bits": 24, "core:datatype"'))
    (PAIRS << 4).astype("<i2").tofile(tmp_path / "a.sc16q11")
    for path in (meta, tmp_path / "a.sc16q11"):
        np.testing.assert_array_equal(read(path)[1], SAMPLES)


@pytest.mark.parametrize(
    ("name", "stored"), [("A.C16", (PAIRS * 256).astype("<i2")), ("A.C8", PAIRS.astype("i1"))]
)
def test_a_portapacks_capture(tmp_path, name, stored):
    stored.tofile(tmp_path / name)
    (tmp_path / "A.TXT").write_bytes(b"center_frequency=2426000000\r\nsample_rate=2500000\r\n")
    recording, samples, _ = read(tmp_path / name)
    assert np.array_equal(samples, SAMPLES) and (recording.freq, recording.samp_rate) == (2426e6, 2.5e6)
    (tmp_path / "A.TXT").write_text("sample_rate=fast")
    with pytest.raises(ValueError, match=r"sample_rate in .*A\.TXT"):
        read(tmp_path / name)
    assert read(tmp_path / name, samp_rate=4e6)[0].samp_rate == 4e6


@pytest.mark.parametrize(("text", "encoding"), [("受信機の性能を表示", "shift_jis"), ("Grüße", "latin-1")])
def test_a_description_in_any_encoding(tmp_path, text, encoding):
    meta = write_pair(tmp_path / "a", PAIRS.astype("i1"), "ci8", description="TEXT")
    meta.write_bytes(meta.read_text().replace("TEXT", text).encode(encoding))
    assert read(meta)[0].freq == 2402e6


def test_a_wav_that_was_cut_short_says_so(tmp_path):
    (tmp_path / "a.wav").write_bytes(wav_header(4000) + bytes(1001))
    assert "cut short: it holds 25%" in next(read(tmp_path / "a.wav")[0].flaws())
    (tmp_path / "a.wav").write_bytes(wav_header(4000) + bytes(4000))
    assert not list(read(tmp_path / "a.wav")[0].flaws())


def test_metadata_is_current_on_disk_and_opens_whatever_its_annotations_take(tmp_path, monkeypatch):
    path = tmp_path / "a.sigmf-meta"
    with closing(SigmfWriter(str(path), FORMATS["cs8"], 1e6, 2402e6, "test", antennas=2)) as writer:
        writer.unix_time = 1.7e9
        for index in range(100):
            writer.write(Piece(bytes(40), index * 0.5 or None))
            for _ in range(4):
                writer.annotate({"sample": 10 * index, "duration": 1e-6, "phy": "1M"}, 2402e6)
            document = json.loads(path.read_text())
            assert (len(document["captures"]), len(document["annotations"])) == (index + 1, 4 * index + 4)
        sigmf.fromfile(path).validate()
        monkeypatch.setattr(sigmf_files, "MAX_METADATA_BYTES", path.stat().st_size // 2)
        recording, _, pieces = read(path, antennas=None)
    assert (recording.unix_time, recording.antennas) == (1.7e9, 2)
    assert [piece.time for piece in pieces[1:]] == pytest.approx(np.arange(1, 100) / 2)
