# SPDX-License-Identifier: GPL-3.0-or-later
import binascii

import numpy as np
import pytest
from gnuradio import blocks, fec, gr
from gnuradio.deeptrellis import polar
from gnuradio.deeptrellis.polar.reliability import SEQUENCE
from hypothesis import given
from hypothesis import strategies as st


def kronecker(length):
    matrix = np.ones((1, 1), int)
    while len(matrix) < length:
        matrix = np.kron(matrix, [[1, 0], [1, 1]])
    return matrix


@pytest.mark.parametrize("length", [32, 64, 128, 256, 512, 1024])
def test_encoder_matches_gr_fec(length):
    rng = np.random.default_rng(length)
    frozen = sorted(rng.permutation(length)[: length // 2 + 3].tolist())
    code = polar.Code(length, frozen_positions=frozen)
    bits = rng.integers(0, 2, (70, code.message_bits))
    stock = fec.polar_encoder.make(length, code.message_bits, frozen, [0] * len(frozen))
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    graph.connect(blocks.vector_source_b(bits.ravel().tolist()), fec.encoder(stock, 1, 1), sink)
    graph.run()
    assert code.encode(bits).ravel().tolist() == list(sink.data())


@given(st.sets(st.integers(0, 63), min_size=1), st.integers(0, 99))
def test_natural_order_is_the_kronecker_product(positions, seed):
    bits = np.random.default_rng(seed).integers(0, 2, len(positions))
    words = polar.Code(64, positions, bit_reversed=False).encode(bits)
    assert np.array_equal(words, bits @ kronecker(64)[sorted(positions)] % 2)


def test_reliability_order_is_5g(shared_data):
    expected = np.loadtxt(shared_data / "codes/polar_5g_reliability_n128.txt", int).tolist()
    assert [position for position in SEQUENCE if position < 128] == expected
    assert polar.Code(128, info_bits=40).info_positions == tuple(sorted(expected[-40:]))


def test_reliability_order_respects_the_universal_partial_order():
    assert sorted(SEQUENCE) == list(range(1024))
    rank = np.argsort(SEQUENCE)
    assert all(rank[position | 1 << bit] >= rank[position] for position in range(1024) for bit in range(10))


def crc_of(data, name):
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    width = polar.Code(128, info_bits=100, crc=name).crc_bits
    code = polar.Code(128, info_bits=len(bits) + width, crc=name, bit_reversed=False)
    inner = (code.encode(bits) @ kronecker(128) % 2)[list(code.info_positions)]
    assert np.array_equal(inner[: len(bits)], bits)
    return int("".join(map(str, inner[len(bits) :])), 2)


@given(st.binary(min_size=1, max_size=12))
def test_crcs_match_binascii_and_long_division(data):
    assert crc_of(data, "crc16") == binascii.crc_hqx(data, 0)
    powers = {
        "crc6": [6, 5, 0],
        "crc11": [11, 10, 9, 5, 0],
        "crc24c": [24, 23, 21, 20, 17, 15, 13, 12, 8, 4, 2, 1, 0],
    }
    for name, terms in powers.items():
        rest = int.from_bytes(data, "big") << terms[0]
        while rest.bit_length() > terms[0]:
            rest ^= sum(1 << term for term in terms) << (rest.bit_length() - 1 - terms[0])
        assert crc_of(data, name) == rest


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"length": 48, "info_bits": 8}, "power of two"),
        ({"length": 16, "info_bits": 8}, "from 32 to 1024"),
        ({"length": 2**40, "info_bits": 8}, "out of range"),
        ({"length": 64, "info_positions": [3, 9, 3]}, "3 is repeated"),
        ({"length": 64, "info_positions": [64]}, "64 is out of range"),
        ({"length": 64, "info_positions": [-1]}, "-1 is out of range"),
        ({"length": 64, "info_positions": [1.5]}, "whole number"),
        ({"length": 64, "info_positions": []}, "at least one"),
        ({"length": 64, "info_positions": 32}, "info_bits="),
        ({"length": 64, "frozen_positions": [0, 0]}, "0 is repeated"),
        ({"length": 64, "frozen_positions": [99]}, "99 is out of range"),
        ({"length": 64}, "exactly one"),
        ({"length": 64, "info_bits": 65}, "from 1 to 64"),
        ({"length": 64, "info_bits": 6, "crc": "crc6"}, "leaves no message"),
        ({"length": 64, "info_bits": 32, "crc": "crc7"}, "must be one of"),
        ({"length": 64, "info_bits": 32, "crc": 6}, "constant term"),
    ],
)
def test_bad_codes_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        polar.Code(**arguments)


def test_bad_messages_are_refused():
    code = polar.Code(32, info_bits=4)
    with pytest.raises(ValueError, match="0 or 1"):
        code.encode([0, 1, 2, 0])
    with pytest.raises(ValueError, match=r"\[frames, 4\]"):
        code.encode(np.zeros((4, 5)))
