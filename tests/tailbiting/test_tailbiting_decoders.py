# SPDX-License-Identifier: GPL-3.0-or-later
import binascii
import itertools

import numpy as np
import pytest
from gnuradio import fec
from gnuradio.deeptrellis.tailbiting import Code, Decoder
from gnuradio.deeptrellis.tailbiting.channel import draw_frames
from hypothesis import given
from hypothesis import strategies as st
from trellis_reference import through

METHODS = ["cva", "wava", "lcva", "ml", "list", "wcva", "wcvae"]
LTE = Code(13)


def as_number(bits):
    return int("".join(map(str, bits)), 2)


def frame_errors(decoder, frames):
    report = decoder.report(frames.soft)
    return (report.bits != frames.words).any(1).mean(), report.viterbi_runs.mean()


def test_crc_is_ccitt_with_its_start_and_mask():
    assert as_number(LTE.append_crc([0] * 12 + [1])[13:]) == 0x1021
    bits = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
    word = Code(72, crc_init=0xFFFF, crc_mask=0x1234).append_crc(bits)
    assert as_number(word[72:]) == binascii.crc_hqx(b"123456789", 0xFFFF) ^ 0x1234
    # The check values of CRC-24/LTE-A and CRC-32/BZIP2.
    assert as_number(Code(72, crc_bits=24, crc_poly=0x1864CFB).append_crc(bits)[72:]) == 0xCDE703
    bzip2 = Code(72, crc_bits=32, crc_poly=0x04C11DB7, crc_init=2**32 - 1, crc_mask=2**32 - 1)
    assert as_number(bzip2.append_crc(bits)[72:]) == 0xFC891918


@pytest.mark.parametrize("method", ["cva", "wava"])
def test_frames_as_long_as_hd_radios(method):
    """Its rate is 2/5: every sixth coded bit is left out."""
    rng, code = np.random.default_rng(0), Code(146_176, crc_bits=0)
    message = rng.integers(2, size=code.message_bits)
    sent = through(
        fec.encoder(fec.cc_encoder_make(len(message), 7, 3, [109, 79, 87], 0, fec.CC_TAILBITING), 1, 1),
        message.astype(np.uint8),
    )
    assert np.array_equal(code.encode(message), sent)
    soft = 2.0 * sent - 1 + rng.normal(0, 0.55, (4, len(sent)))
    soft[:, 5::6] = 0
    assert (Decoder(code, method).decode(soft)[0] == message).all()


def test_encoder_agrees_with_gr_fec():
    messages = np.random.default_rng(0).integers(2, size=(5, 13))
    stock = fec.encoder(fec.cc_encoder_make(29, 7, 3, [109, 79, 87], 0, fec.CC_TAILBITING), 1, 1)
    assert (through(stock, LTE.append_crc(messages)) == LTE.encode(messages).ravel()).all()


@given(
    st.sampled_from([(5, 7), (0o15, 0o17, 0o13), (0o133, 0o171, 0o165), (0o561, 0o753)]),
    st.integers(1, 300),
    st.integers(0, 99),
)
def test_list_stops_at_the_first_word_of_the_enumeration_that_passes(polynomials, size, seed):
    code = Code(4, polynomials=polynomials, crc_bits=6, crc_poly=0x27, crc_mask=9)
    words = np.array(list(itertools.product([0, 1], repeat=10)))
    passes = (code.append_crc(words[:, :4]) == words).all(1)
    coded = Code(10, polynomials=polynomials, crc_bits=0).encode(words)
    soft = np.random.default_rng(seed).normal(size=(8, code.coded_bits)).astype(np.float32)
    soft[:4] += 2.0 * coded[:: 1024 // 4] - 1
    scores = soft.astype(float) @ coded.T
    order = np.argsort(-scores)
    rank = passes[order].argmax(1)
    report = Decoder(code, "list", list_size=size).report(soft)
    best = Decoder(code, "ml").decode(soft)[0]
    assert (report.crc_ok == (rank < size)).all()
    # Costs that agree to five digits may come in either order.
    assert np.abs(report.candidates - np.minimum(rank + 1, size)).max() <= 1
    assert (report.bits == words[order[np.arange(8), np.where(rank < size, rank, 0)]]).all()
    assert (best == words[order[:, 0]]).all()
    assert report.viterbi_runs.max() <= code.states + 2


@pytest.mark.parametrize("method", METHODS)
def test_every_method_on_every_target_with_erasures_and_any_scale(method, simd_target):
    frames = draw_frames(LTE, np.random.default_rng(0), 40, 6)
    soft = frames.soft * np.repeat([1e-4, 1, 1e6, 1], 10)[:, None]
    soft[:, 7::9] = np.nan
    soft[30:, 3] = (2.0 * LTE.encode(frames.words[30:, :13])[:, 3] - 1) * np.inf
    bits, passed = Decoder(13, method).decode(soft)
    assert (bits == frames.words).all()
    assert passed.all()


@pytest.mark.parametrize("method", METHODS)
def test_silence_and_contradictions_fail_without_harm(method):
    contradiction = np.random.default_rng(0).choice([-np.inf, np.inf], 87)
    assert not Decoder(13, method).decode([np.zeros(87), np.full(87, np.nan), contradiction])[1].any()


@pytest.mark.parametrize("method", ["cva", "wcvae"])
@pytest.mark.parametrize("polynomials", [(0o133, 0o171, 0o165), (3, 3), (0o561, 0o753), (0o15, 0o16)])
def test_frames_side_by_side_decode_as_they_do_alone(simd_target, method, polynomials):
    options = {"model": "untrained"} if method == "wcvae" else {"repetitions": 5}
    decoder = Decoder(13, method, polynomials=polynomials, **options)
    # Whole numbers make ties, and no rounding.
    soft = np.rint(draw_frames(decoder.code, np.random.default_rng(0), 45, 0).soft)
    for together, alone in zip(
        decoder.report(soft), zip(*map(decoder.report, soft), strict=True), strict=True
    ):
        assert np.array_equal(together, alone)


def test_mask_selects_the_user():
    soft = 2.0 * Code(13, crc_mask=0xBEEF).encode([1, 0] * 6 + [1]) - 1
    assert Decoder(13, crc_mask=0xBEEF).decode(soft)[1]
    assert not Decoder(13).decode(soft)[1]


def test_a_list_of_256_is_two_decibels_ahead_of_circular_viterbi():
    rng = np.random.default_rng(3)
    listed = frame_errors(Decoder(13, "list", list_size=256), draw_frames(LTE, rng, 20_000, -1))[0]
    assert listed < frame_errors(Decoder(13, "cva"), draw_frames(LTE, rng, 40_000, 1))[0] < 0.007


def test_the_broadcast_channels_ensemble_gains_by_its_training():
    frames = draw_frames(Code(24), np.random.default_rng(2), 6000, -1)
    trained, untrained = (
        frame_errors(Decoder(24, "wcvae", model=model, paper=True), frames)[0]
        for model in (None, "untrained")
    )
    assert trained < 0.9 * untrained
    assert frame_errors(Decoder(24, "wcvae"), frames)[0] < 0.075


def test_error_rates_at_minus_one_db():
    frames = draw_frames(LTE, np.random.default_rng(1), 10_000, -1)
    assert frame_errors(Decoder(13, "cva"), frames) == (pytest.approx(0.165, abs=0.015), 3)
    paper = frame_errors(Decoder(13, "wcvae", paper=True), frames)
    assert paper == (pytest.approx(0.0967, abs=0.012), pytest.approx(4.695, abs=0.15))
    assert (
        frame_errors(
            Decoder(13, "wcvae", paper=True, gate=False), draw_frames(LTE, np.random.default_rng(0), 9, 0)
        )[1]
        == 24
    )
    exact = frame_errors(Decoder(13, "ml"), frames)[0]
    assert exact <= frame_errors(Decoder(13, "wava"), frames)[0] < 1.1 * exact
    assert frame_errors(Decoder(13, "lcva"), frames)[0] < 0.1
    assert frame_errors(Decoder(13, "list", list_size=256), frames)[0] < 4e-3
    genie = Decoder(13, "list").report(frames.soft, start_states=frames.states)
    assert (genie.bits != frames.words).any(1).mean() < 0.01


@pytest.mark.parametrize(
    ("message_bits", "fer", "runs"),
    [(13, 0.0967, 4.695), (15, 0.0843, 4.654), (30, 0.104, 5.954), (50, 0.115, 7.252)],
)
def test_shipped_ensembles_beat_the_authors_and_the_untrained(message_bits, fer, runs):
    frames = draw_frames(Code(message_bits), np.random.default_rng(2), 6000, -1)
    found = frame_errors(Decoder(message_bits, "wcvae"), frames)
    assert found[0] < min(fer, frame_errors(Decoder(message_bits, "wcvae", model="untrained"), frames)[0])
    assert found[1] < runs


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Code(5, crc_bits=0), "5 bits is shorter than the code's memory of 6"),
        (lambda: Code(300_000), "message_bits must be 1 to 262128, not 300000: cc_decoder"),
        (lambda: Decoder(2000), "up to 1024 bits, not 2016: choose cva or wava, or use cc_decoder"),
        (lambda: Code(13, crc_bits=8), "needs its crc_poly"),
        (lambda: Code(13, crc_poly=0x8408), "must be odd"),
        (lambda: Code(13, polynomials=[0o1133, 0o171]), "2 to 9, not 10"),
        (lambda: Decoder(13, "viterbi"), "method must be one of"),
        (lambda: Decoder(13, "cva", list_size=4), "'cva' takes no list_size"),
        (lambda: Decoder(13, "cva", repetitions=2), "must be odd"),
        (lambda: Decoder(13, "list", list_size=10**6), "list_size must be 1 to 65536"),
        (lambda: Decoder(13, "list", crc_bits=0), "crc_bits is 0"),
        (lambda: Decoder(14, "wcvae"), "no ensemble of 8 is shipped for words of 30 bits"),
        (lambda: Decoder(15, "wcvae", model="wcvae29"), "words of 29 bits, not 31"),
        (
            lambda: Decoder(13, "wcvae", polynomials=[0o133, 0o171]),
            "octal 133, 171, 165, not octal 133, 171$",
        ),
        (lambda: Decoder(13, "wcvae", model="untrained", experts=3), "must divide the 64 states"),
        (lambda: Decoder(13, "wcva", expert=8), "expert must be 0 to 7"),
        (lambda: Decoder(13).decode(np.zeros((2, 86))), r"87 soft bits, but soft is \[2, 86\]"),
    ],
)
def test_bad_arguments_name_the_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()
