# SPDX-License-Identifier: GPL-3.0-or-later
import contextlib
import zlib

import numpy as np
import pytest
from fuzzing import fuzzed
from gnuradio.deeptrellis import marker
from gnuradio.deeptrellis.io.alist import parse_alist, read_alist
from gnuradio.deeptrellis.marker.matrices import BUILT_IN
from hypothesis import given
from hypothesis import strategies as st

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])


def alist_text(matrix, padded=False):
    sides = [[list(np.flatnonzero(line) + 1) for line in side] for side in (matrix.T, matrix)]
    widest = [max(map(len, side)) for side in sides]
    lines = [matrix.shape[::-1], widest, *([len(each) for each in side] for side in sides)]
    for side, width in zip(sides, widest, strict=True):
        lines += [each + [0] * (width - len(each)) * padded for each in side]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def dense(length, checks):
    return np.array([np.isin(np.arange(length), bits) for bits in checks], int)


def textbook_sum_product(matrix, soft, iterations):
    replies, belief = np.zeros(matrix.shape), soft
    for _ in range(iterations):
        if not (matrix @ (belief > 0) % 2).any():
            break
        means = np.where(matrix, np.tanh((replies - belief) / 2), 1)
        replies = -2 * np.arctanh(np.clip(means.prod(axis=1, keepdims=True) / means, -0.9999999, 0.9999999))
        replies *= matrix
        belief = soft + replies.sum(axis=0)
    return belief


def test_the_wifi_code_is_the_standards(shared_data):
    length, checks = read_alist(shared_data / "codes/wifi_648_540.alist")
    assert (length, checks) == BUILT_IN["wifi-648-540"]()


def test_the_seeded_code_never_changes_and_has_no_cycle_of_four():
    matrix = dense(*BUILT_IN["seeded-273-191"]())
    assert (matrix.sum(axis=0) == 3).all() and np.triu(matrix @ matrix.T, 1).max() == 1
    assert zlib.crc32(matrix.astype(np.uint8)) == 0x40ABE20A


@pytest.mark.parametrize(("name", "message_bits"), [("seeded-273-191", 191), ("wifi-648-540", 540)])
def test_decodes_as_the_textbook_does(simd_target, name, message_bits):
    rng, code, matrix = np.random.default_rng(0), marker.Ldpc(name), dense(*BUILT_IN[name]())
    words = code.encode(rng.integers(0, 2, (6, message_bits)))
    assert not (words @ matrix.T % 2).any()
    soft = 2 * rng.normal(2.0 * words - 1, 0.6) / 0.6**2
    expected = [textbook_sum_product(matrix, each, 4) for each in soft]
    np.testing.assert_allclose(code._kernel.decode(soft, 4)[0], expected, atol=0.02, rtol=0.01)


def test_mackays_matrix_loads_and_corrects(shared_data):
    path, rng = shared_data / "codes/mackay_273.82.3.353.alist", np.random.default_rng(1)
    code = marker.Ldpc(path)
    messages = rng.integers(0, 2, (50, 191))
    words = code.encode(messages)
    assert not (words @ dense(*read_alist(path)).T % 2).any()
    decoded, parity_ok = code.decode(rng.normal(2.0 * words - 1, 0.5) * 8)
    assert parity_ok.all() and (decoded == messages).all()


def test_silence_and_noise_do_not_pass():
    code = marker.Ldpc("wifi-648-540")
    assert not code.decode([np.zeros(648), np.random.default_rng(0).normal(size=648)])[1].any()


def test_infinite_soft_bits_are_certainties():
    code, message = marker.Ldpc("seeded-273-191"), np.arange(191) % 2
    soft = np.where(code.encode(message), np.inf, -np.inf)
    soft[:20] = 0
    decoded, parity_ok = code.decode(soft)
    assert parity_ok and (decoded == message).all()


@pytest.mark.parametrize("padded", [False, True])
@pytest.mark.parametrize(
    ("line_end", "encoding"), [("\n", "ascii"), ("\r\n", "utf-8-sig"), (" \r\n", "utf-16")]
)
def test_alists_load_as_people_save_them(tmp_path, padded, line_end, encoding):
    path = tmp_path / "é code.ALIST"
    path.write_bytes(("# Hamming\n" + alist_text(HAMMING, padded)).replace("\n", line_end).encode(encoding))
    assert marker.Ldpc(path).encode([1, 0, 1, 1]).tolist() == [1, 0, 1, 1, 0, 1, 0]


@given(st.integers(0, 10_000), st.integers(1, 20), st.integers(1, 70))
def test_any_matrix_encodes_even_with_dependent_rows(tmp_path_factory, seed, checks, spare):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "random.alist"
    matrix = (rng.random((checks, checks + spare)) < 0.2).astype(int)
    matrix[0, 0] = 1
    matrix = np.vstack([matrix, matrix[0] ^ matrix[-1]])
    path.write_text(alist_text(matrix, padded=seed % 2))
    code = marker.Ldpc(path)
    message = rng.integers(0, 2, code.message_bits)
    word = code.encode(message)
    assert code.message_bits >= spare and not (matrix @ word % 2).any()
    assert (code.decode(word - 0.5)[0] == message).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "ends before the numbers of bits"),
        ("999999999 5", "from 1 to 65536"),
        ("7 3\n3 four", "line 2 has 'four'"),
        (alist_text(HAMMING)[:-4], "ends before the columns of row 3"),
        (alist_text(HAMMING)[:-2] + "6", "disagree at row 3"),
        (alist_text(HAMMING)[:-2] + "8", "from 1 to 7"),
        (alist_text(HAMMING)[:-2] + "4", "twice"),
        (alist_text(HAMMING) + "5", "after the last row"),
        (alist_text(HAMMING.T), "no message bits"),
    ],
)
def test_a_malformed_alist_names_its_fault(tmp_path, text, cause):
    (tmp_path / "bad.alist").write_text(text)
    with pytest.raises(ValueError, match=cause):
        marker.Ldpc(tmp_path / "bad.alist")


@fuzzed(300)
@given(st.integers(0, 90), st.integers(0, 4), st.text("0123456789 \n-#.²x", max_size=4))
def test_a_damaged_alist_is_refused_or_unchanged(position, removed, added):
    text = alist_text(HAMMING)
    with contextlib.suppress(ValueError):
        assert (
            dense(*parse_alist(text[:position] + added + text[position + removed :], "")) == HAMMING
        ).all()


def test_iterating_more_than_halves_the_frame_errors():
    rng, codec = np.random.default_rng(4), marker.Codec("seeded-273-191")
    truth = {"p_ins": 0.008, "p_del": 0.008, "sigma": 10**-0.35}
    messages = rng.integers(0, 2, (1000, 191))
    frames = [marker.Channel(**truth).transmit(sent, seed=rng) for sent in codec.encode(messages)]
    once, iterated = (
        (codec.decode(frames, rounds=rounds, **truth)[0] != messages).any(axis=1).sum()
        for rounds in (1, None)
    )
    assert 25 < once < 70 and iterated < once / 4
