# SPDX-License-Identifier: GPL-3.0-or-later
import itertools

import numpy as np
import pytest
from flowgraphs import pass_messages
from gnuradio import deeptrellis as dt
from gnuradio import fec
from gnuradio.deeptrellis import polar
from gnuradio.deeptrellis.polar.training import simulate
from gnuradio.deeptrellis.sim.polar_link import stock_decode
from hypothesis import given
from hypothesis import strategies as st
from pmt import to_python
from trellis_reference import as_pdu, through

CODE = polar.Code(64, info_bits=32, crc="crc6")


def fer(bits, messages):
    return (bits != messages).any(axis=1).mean()


def plain_list(soft, is_open, size):
    """Bit by bit, copying whole paths. Takes ln P(0)/P(1), and returns each path's u, the best first."""

    def search(values, costs, is_open):
        if len(is_open) == 1:
            choices = np.r_[costs + np.maximum(-values[:, 0], 0), costs + np.maximum(values[:, 0], 0)]
            kept = np.argsort(choices)[:size] if is_open[0] else np.arange(len(costs))
            bits = (kept // len(costs))[:, None]
            return bits, bits, choices[kept], kept % len(costs)
        half = len(is_open) // 2
        a, b = values[:, :half], values[:, half:]
        u, x, costs, first = search(np.sign(a * b) * np.minimum(abs(a), abs(b)), costs, is_open[:half])
        v, y, costs, second = search(b[first] + (1 - 2 * x) * a[first], costs, is_open[half:])
        return np.c_[u[second], v], np.c_[x[second] ^ y, y], costs, first[second]

    u, _, costs, _ = search(soft[None].astype(float), np.zeros(1), is_open)
    return u[np.argsort(costs)]


@pytest.mark.parametrize("size", [1, 2, 3, 8, 13, 32, 128])
def test_matches_a_plain_list_decoder(simd_target, size):
    rng = np.random.default_rng(size)
    for positions in polar.Code(128, info_bits=80).info_positions, rng.choice(128, 40, replace=False):
        code = polar.Code(128, positions, crc=0b1011, bit_reversed=False)
        bare = polar.Code(128, positions, bit_reversed=False)
        soft = simulate(code, [0, 3], 6, rng)[1]
        for frame, bits, _, rank in zip(soft, *code.decode_soft(soft, list_size=size), strict=True):
            words = plain_list(-frame, np.isin(range(128), positions), size)[:, code.info_positions]
            passes = (code.encode(words[:, :-3]) == bare.encode(words)).all(axis=1)
            assert rank == (passes.argmax() + 1 if passes.any() else 0)
            assert np.array_equal(bits, words[passes.argmax(), :-3])


@given(st.sampled_from([32, 64, 128]), st.floats(0.1, 1), st.integers(0, 4), st.sampled_from([1, 4]))
def test_special_nodes_and_the_shortcut_change_no_word(length, rate, strays, size):
    """With no CRC to check it, the single path may stand only where the list would give the same."""
    rng = np.random.default_rng(length)
    usual = polar.Code(length, info_bits=round(rate * length)).info_positions
    positions = {*usual, *rng.integers(length, size=strays)}
    code = polar.Code(length, positions, bit_reversed=False)
    soft = simulate(code, [1, 3], 4, rng)[1]
    is_open = np.isin(range(length), code.info_positions)
    expected = [plain_list(-frame, is_open, size)[0, is_open] for frame in soft]
    assert np.array_equal(code.decode(soft, list_size=size), expected)


def test_hard_bits_and_erasures_tie_without_harm(simd_target):
    code, rng = polar.Code(256, info_bits=139, crc="crc11"), np.random.default_rng(0)
    messages = rng.integers(2, size=(300, code.message_bits))
    soft = (2 * code.encode(messages).astype(int) - 1) * rng.choice(
        [1, 0, -1], (300, 256), p=[0.89, 0.1, 0.01]
    )
    single, listed = (code.decode_soft(soft, list_size=size) for size in (1, 32))
    assert np.array_equal(single.crc_ok, (single.bits == messages).all(axis=1)) and single.crc_ok.mean() > 0.9
    assert np.array_equal(listed.bits, messages)


def test_a_wrong_single_path_that_passes_a_short_crc_is_not_believed():
    code = polar.Code(128, info_bits=43, crc="crc11")
    messages, soft = simulate(code, 1, 100_000, np.random.default_rng(0))
    single = code.decode_soft(soft, list_size=1)
    fooled = single.crc_ok & (single.bits != messages).any(axis=1)
    assert fooled.sum() >= 5
    assert fer(code.decode(soft[fooled], list_size=32), messages[fooled]) < 0.5


@pytest.mark.parametrize("size", [16, 32, 128])
def test_a_growing_list_loses_no_frame_that_a_fixed_one_gets(size):
    code = polar.Code(128, info_bits=64, crc="crc16", bit_reversed=False)
    messages, soft = simulate(code, 0, 300, np.random.default_rng(size))
    hard = np.flatnonzero(~code.decode_soft(soft, list_size=8).crc_ok)[: 12 if size > 16 else 30]
    is_open = np.isin(range(128), code.info_positions)
    # The transform is its own inverse.
    sent = polar.Code(128, range(128), bit_reversed=False).encode(code.encode(messages))
    listed = [(plain_list(-soft[frame], is_open, size) == sent[frame]).all(axis=1).any() for frame in hard]
    found = (code.decode(soft[hard], list_size=size) == messages[hard]).all(axis=1)
    assert found.tolist() == listed and any(listed)


@given(st.sets(st.integers(0, 31), min_size=1, max_size=7), st.booleans())
def test_a_list_with_room_for_all_words_is_maximum_likelihood(positions, reverse):
    code = polar.Code(32, positions, bit_reversed=reverse)
    messages = np.array(list(itertools.product([0, 1], repeat=len(positions))))
    soft = np.random.default_rng(0).normal(size=(10, 32))
    best = messages[(soft @ code.encode(messages).T).argmax(axis=1)]
    assert np.array_equal(code.decode(soft, list_size=128), best)


@pytest.mark.parametrize(("length", "info_bits"), [(32, 32), (256, 255), (1024, 1000), (1024, 12)])
def test_extreme_rates_and_any_scale(simd_target, length, info_bits):
    code = polar.Code(length, info_bits=info_bits, crc="crc11")
    messages, soft = simulate(code, 12, 4, np.random.default_rng(0))
    with np.errstate(invalid="ignore"):
        soft = np.where([[0], [0], [0], [1]], np.where(code.encode(messages), np.inf, -np.inf), soft)
    result = code.decode_soft(soft * [[1e-12], [1], [1e6], [1]], list_size=8)
    assert np.array_equal(result.bits, messages) and result.crc_ok.all()


def test_does_as_well_as_gr_fec_and_gains_by_the_crc():
    bare = polar.Code(64, info_bits=32)
    messages, soft = simulate(bare, 2, 1500, np.random.default_rng(0))
    assert fer(bare.decode(soft, list_size=8), messages) <= fer(stock_decode(bare, soft, 8), messages) < 0.15
    # Half a decibel less gives three times the errors.
    messages, soft = simulate(CODE, 2, 20_000, np.random.default_rng(0))
    assert fer(CODE.decode(soft, list_size=8), messages) < 0.015


def test_silence_fails_and_bad_calls_are_refused():
    assert not CODE.decode_soft(np.zeros(64), list_size=8).crc_ok
    assert not CODE.decode_soft(np.r_[-np.ones(20), np.zeros(44)], list_size=8).crc_ok
    assert CODE.decode(np.zeros((0, 64)), list_size=8).shape == (0, 26)
    soft = np.ones(64)
    for call, cause in [
        (lambda: CODE.decode(soft, list_size=0), "from 1 to 128, not 0"),
        (lambda: CODE.decode(soft, list_size=129), "from 1 to 128, not 129"),
        (lambda: CODE.decode(soft, 5, list_size=8), "takes no iterations"),
        (lambda: CODE.decode(soft, model="polar64-crc", list_size=8), "or model"),
        (lambda: CODE.decode(soft * np.nan, list_size=8), "NaN"),
        (lambda: dt.polar_pdu_decoder(CODE, list_size=8, soft_output=True), "no soft output"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()


@pytest.mark.parametrize(
    "code", [CODE, polar.NrCode(40, 108, "pdcch", rnti=7), polar.NrCode(361, 1089, "uplink")]
)
def test_blocks_match_the_function(code):
    messages, soft = simulate(code, [-2, 4], 12, np.random.default_rng(0))
    expected = code.decode_soft(soft, list_size=4)
    assert 0 < expected.crc_ok.mean() < 1
    encoder = fec.extended_encoder(dt.polar_encoder.make(code), None, "11")
    assert np.array_equal(through(encoder, messages), code.encode(messages).ravel())
    for definition, bits in [
        (dt.polar_list_decoder.make(code, list_size=4, frames=2), expected.bits),
        (dt.polar_bp_decoder.make(code, iterations=9, frames=3), code.decode(soft, 9)),
    ]:
        assert np.array_equal(through(fec.extended_decoder(definition, None), soft), bits.ravel())

    block = dt.polar_pdu_decoder(code, list_size=1)
    block.set_list_size(4)
    pdus = [as_pdu(soft[0, 1:]), *(as_pdu(frame, index=index) for index, frame in enumerate(soft))]
    ports = pass_messages(block, pdus, ["ok", "fail"])
    assert len(ports["ok"]) + len(ports["fail"]) == len(soft)
    for port, found in ports.items():
        for meta, bits in map(to_python, found):
            frame = meta["index"]
            assert np.array_equal(bits, expected.bits[frame])
            assert (port == "ok", meta["list_rank"]) == (expected.crc_ok[frame], expected.list_rank[frame])


def test_the_blind_equaliser_feeds_it():
    rng = np.random.default_rng(0)
    messages = rng.integers(2, size=(1000, 26))
    sent = 2.0 * CODE.encode(messages).ravel() - 1
    received = np.convolve(sent, [0.5, -0.72, -0.48]) + rng.normal(0, 0.6, len(sent) + 2)
    soft = polar.equalize(CODE, received).soft
    assert fer(CODE.decode(soft, list_size=8), messages) < 0.4 * fer(CODE.decode(soft), messages) < 0.2
