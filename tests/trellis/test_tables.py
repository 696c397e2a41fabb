# SPDX-License-Identifier: GPL-3.0-or-later
import contextlib
import copy
from pathlib import Path

import numpy as np
import pytest
from fuzzing import fuzzed
from gnuradio import deeptrellis as dt
from gnuradio import digital, trellis
from gnuradio.deeptrellis.io.fsm import parse_fsm
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

FSM = "2 2 4\n\n0 1\n0 1\n\n0 2\n1 3\n\n1/2 of a remark, with 3 numbers 4\n"


def same(ours, fsm):
    return (ours.next_state.ravel().tolist(), ours.output.ravel().tolist(), ours.outputs) == (
        fsm.NS(),
        fsm.OS(),
        fsm.O(),
    )


def test_the_stock_fsm_files_read_as_gr_trellis_reads_them():
    paths = sorted(Path("/usr/share/gnuradio/examples/trellis/fsm_files").glob("*.fsm"))
    if not paths:
        pytest.skip("GNU Radio's example FSM files are not installed")
    # This one lacks a row, which gr-trellis fills with zeros.
    for path in (path for path in paths if path.name != "awgn2o3_4_msbG.fsm"):
        assert same(dt.Trellis.from_fsm(path), trellis.fsm(str(path))), path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_file_as_windows_saves_it(encoding, tmp_path):
    path = tmp_path / "mon café.FSM"
    path.write_text(FSM, encoding, newline="\r\n")
    assert same(dt.Trellis.from_fsm(path), trellis.fsm(2, 2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends after 0 of the 3 numbers"),
        (FSM[:19], "ends after 2 of the 4 numbers of the output table"),
        (FSM.replace("0 2", "0 x"), "line 6: 'x' in the output table"),
        (FSM.replace("0 1", "0 2", 1), r"next_state\[0, 1\] is 2, outside 0 to 1"),
        (FSM.replace("1 3", "1 4"), r"output\[1, 1\] is 4, outside 0 to 3"),
        (FSM.replace("0 1", "0 1 1", 1), "more numbers than"),
        ("999999999 999999999 2", "at most 262144"),
    ],
)
def test_garbled_files_name_the_cause(text, message, tmp_path):
    (tmp_path / "bad.fsm").write_text(text)
    with pytest.raises(ValueError, match=f"bad.fsm.*{message}"):
        dt.Trellis.from_fsm(tmp_path / "bad.fsm")


@fuzzed(300)
@given(st.lists(st.one_of(st.sampled_from(["0", "1", "2", "-1", "\n", "9" * 30, "²"]), st.text(max_size=3))))
def test_any_text_gives_a_searchable_trellis_or_a_refusal(words):
    with contextlib.suppress(ValueError):
        next_state, output, outputs = parse_fsm(" ".join(words), "fuzz", 1000)
        found = dt.Trellis(next_state, output, outputs=outputs)
        assert dt.viterbi(found, np.zeros((3, outputs))).max() < found.inputs


def test_recursive_code_is_systematic_and_divides_by_its_feedback():
    bits = np.random.default_rng(0).integers(2, size=50)
    symbols = dt.Trellis.convolutional([0o13, 0o15], feedback=0o13).encode(bits)
    assert (symbols >> 1 == bits).all()
    assert (np.convolve(symbols & 1, [1, 0, 1, 1])[:50] % 2 == np.convolve(bits, [1, 1, 0, 1])[:50] % 2).all()


def test_isi_points_are_the_convolution():
    constellation, taps = digital.constellation_8psk(), [1, 0.5j, -0.25]
    channel, sent = dt.Trellis.isi(constellation, taps), np.random.default_rng(0).integers(8, size=40)
    expected = np.convolve(np.array(constellation.points())[sent], taps)[2:40]
    np.testing.assert_allclose(channel.points[channel.encode(sent)][2:], expected, atol=1e-6)


def test_gfsk_is_equation_6_of_the_oltd_paper():
    signs = np.random.default_rng(0).choice([-1, 1], 60)
    expected = np.exp(1j * np.pi * (np.cumsum(signs) / 2 - signs / 4))
    for taps, outputs in ([1], 8), ([0.8, 0.6j], 16):
        channel = dt.Trellis.gfsk(taps=taps)
        assert channel.outputs == outputs
        found = channel.points[channel.encode(signs > 0)]
        np.testing.assert_allclose(found[1:], np.convolve(expected, taps)[1:60], atol=1e-9)


@pytest.mark.parametrize(
    ("mod_index", "bt", "taps"), [(0.5, 0.5, [1]), (0.32, 0.5, [1, 0.3j, 0.2]), (0.7, 0.4, [1])]
)
def test_oversampled_gfsk_follows_a_filtered_frequency(mod_index, bt, taps):
    signs, fine = np.random.default_rng(0).choice([-1.0, 1.0], 60), 64
    frequency = gaussian_filter1d(np.repeat(signs, fine), fine * np.log(2) ** 0.5 / (2 * np.pi * bt))
    wave = np.exp(1j * np.pi * mod_index * np.cumsum(frequency) / fine)[fine // 4 - 1 :: fine // 4]
    channel = dt.Trellis.gfsk(mod_index=mod_index, bt=bt, samples_per_symbol=4, taps=taps)
    found = channel.points[channel.encode(signs > 0)].ravel()[2:][12:220]
    expected = np.convolve(wave, taps)[12:220]
    assert np.abs(found - expected * np.exp(1j * np.angle(np.vdot(expected, found)))).max() < 0.06


def test_a_copy_is_whole():
    channel = copy.deepcopy(dt.Trellis.isi([-1, 1], [2.0, 1.0]))
    assert channel.points[channel.encode([1, 0])].tolist() == [1, -1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dt.Trellis([[0, 0]], [[0]]), r"\[1, 2\] and \[1, 1\]"),
        (lambda: dt.Trellis([[0.5]], [[0]]), "whole numbers"),
        (lambda: dt.Trellis([[2**32]], [[0]]), "is 4294967296, outside 0 to 0"),
        (lambda: dt.Trellis([[0]], [[-1]]), r"output\[0, 0\] is -1"),
        (lambda: dt.Trellis(np.zeros((1, 257)), np.zeros((1, 257))), "1 to 256 inputs"),
        (lambda: dt.Trellis(np.zeros((70_000, 1)), np.zeros((70_000, 1))), "1 to 65536 states"),
        (lambda: dt.Trellis.isi([-1, 1], 40), "over the limit"),
        (lambda: dt.Trellis.isi([-1, 1], [np.nan]), "finite"),
        (lambda: dt.Trellis.convolutional([0o133], constraint_length=5), "fit the constraint length"),
        (lambda: dt.Trellis.convolutional([]), "1 to 16 polynomials"),
        (lambda: dt.Trellis.gfsk(mod_index=0.5017), "denominator"),
        (lambda: dt.Trellis.gfsk().encode([2]), "outside 0 to 1"),
    ],
)
def test_bad_tables_name_the_rule(call, message):
    with pytest.raises(ValueError, match=message):
        call()
