# SPDX-License-Identifier: GPL-3.0-or-later
import json
import zlib

import numpy as np
import py3gpp
import pytest
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import polar
from gnuradio.deeptrellis.io.model_file import read_model
from gnuradio.deeptrellis.polar.arguments import LOSSES
from gnuradio.deeptrellis.polar.training import simulate
from gnuradio.deeptrellis.sidecar.trainers.polar import Trainer
from hypothesis import given
from hypothesis import strategies as st

PBCH = polar.NrCode(32, 864, "pbch")

# py3gpp has no puncturing, shortening or uplink interleaver. These are the CRC-32 of the frames, one bit a
# byte, that Polar5GEncoder of Sionna 2.2.0 gives for the payload in the test.
SIONNA = [
    ("pdcch", 20, 108, 0x3ED3368A),
    ("pdcch", 40, 108, 0x04C19257),
    ("pdcch", 50, 216, 0x41B512AD),
    ("pdcch", 44, 300, 0x0FB1BFAB),
    ("pdcch", 140, 432, 0xC7EFFAE6),
    ("uplink", 20, 70, 0xE9EC82E3),
    ("uplink", 32, 140, 0xF4993F41),
    ("uplink", 64, 184, 0x255549F2),
    ("uplink", 123, 184, 0x5D673FF6),
    ("uplink", 100, 600, 0xF38C42C4),
    ("uplink", 300, 1080, 0x0DA0066A),
]


def fer(bits, messages):
    return (bits != messages).any(axis=1).mean()


def with_crc(bits, name, mask=0):
    return py3gpp.nrCRCEncode(np.asarray(bits, int), name, mask)[:, 0]


def before_transform(code, payloads):
    """u, for a code that sends every bit."""
    word = code._codewords(code.encode(payloads)) > 0
    everything = polar.Code(code.length, range(code.length), bit_reversed=False)
    return everything.encode(word)


@pytest.mark.parametrize(
    ("channel", "payload_bits", "sent_bits", "stages"),
    [("pbch", 32, 864, 9), ("pdcch", 12, 864, 9), ("pdcch", 140, 1728, 9), ("pdcch", 39, 288, 8)],
)
def test_downlink_matches_py3gpp(channel, payload_bits, sent_bits, stages):
    ones, rnti = (24, 0xC35A) if channel == "pdcch" else (0, 0)
    code = polar.NrCode(payload_bits, sent_bits, channel, rnti=rnti)
    payload = np.random.default_rng(0).integers(2, size=payload_bits)
    word = with_crc(np.r_[np.ones(ones), payload], "24C", rnti)[ones:]
    sent = py3gpp.nrRateMatchPolar(py3gpp.nrPolarEncode(word, 0, stages, iil=True), len(word), sent_bits)
    assert np.array_equal(code.encode(payload), sent)


def test_uplink_segments_match_py3gpp():
    code, side = polar.NrCode(361, 2 * 1081 + 1, "uplink"), 46
    payload = np.random.default_rng(0).integers(2, size=361)
    triangle = np.add.outer(range(side), range(side)) < side
    expected = []
    for segment in np.split(np.r_[0, payload], 2):
        table = np.zeros((side, side), int)
        table[triangle] = py3gpp.nrRateMatchPolar(
            py3gpp.nrPolarEncode(with_crc(segment, "11"), 0, 10), 0, 1081
        )
        expected += table.T[triangle].tolist()
    assert code.encode(payload).tolist() == [*expected, 0]


@pytest.mark.parametrize(("channel", "payload_bits", "sent_bits", "checksum"), SIONNA)
def test_rate_matching_matches_sionna(channel, payload_bits, sent_bits, checksum):
    code = polar.NrCode(payload_bits, sent_bits, channel)
    payload = np.arange(payload_bits) ** 2 % 7 < 2
    # Sionna leaves out the ones before the downlink's CRC, which add a constant frame.
    assert zlib.crc32((code.encode(payload) ^ code.encode(0 * payload)).tobytes()) == checksum


@pytest.mark.parametrize("payload_bits", range(12, 20))
@pytest.mark.parametrize("sent_bits", [128, 256])
def test_parity_bits_follow_the_standards_register(payload_bits, sent_bits):
    code = polar.NrCode(payload_bits, sent_bits, "uplink")
    order = [position for position in py3gpp.helper.frozen_pos_table if position < sent_bits]
    reliable = order[-(payload_bits + 9) :]
    # The position of least weight is as srsRAN tabulates it.
    parity = reliable[:3] if sent_bits == 128 else [*reliable[:2], 252 if payload_bits <= 15 else 248]
    payloads = np.eye(payload_bits, dtype=int)
    for payload, found in zip(payloads, before_transform(code, payloads), strict=True):
        word, cells = iter(with_crc(payload, "6")), [0] * 5
        for position, bit in enumerate(found):
            cells = cells[1:] + cells[:1]
            assert bit == (cells[0] if position in parity else next(word) if position in reliable else 0)
            cells[0] ^= bit * (position not in parity)


@st.composite
def codes(draw):
    channel = draw(st.sampled_from(["pdcch", "uplink"]))
    payload = draw(
        st.integers(12, 140) if channel == "pdcch" else st.integers(12, 24) | st.integers(12, 1706)
    )
    sent = draw(st.integers(payload + 24, 2 * payload + 48) | st.integers(payload + 24, 8192))
    return polar.NrCode(payload, sent, channel, rnti=draw(st.integers(0, 65535)) * (channel == "pdcch"))


@given(codes())
def test_both_decoders_undo_any_size(code):
    messages, soft = simulate(code, 14, 3, np.random.default_rng(0))
    soft[2] = 0
    for result in code.decode_soft(soft), code.decode_soft(soft, 20, early_stop=True):
        assert np.array_equal(result.bits[:2], messages[:2])
        assert result.crc_ok.tolist() == [True, True, False]
    assert result.iterations[:2].max() < 20


def test_another_users_frame_fails():
    soft = 2.0 * polar.NrCode(40, 216, "pdcch", rnti=1).encode(np.ones(40)) - 1
    for rnti in 0, 1:
        code = polar.NrCode(40, 216, "pdcch", rnti=rnti)
        assert code.decode_soft(soft).crc_ok == code.decode_soft(soft, 5).crc_ok == rnti


@pytest.mark.parametrize("cell", ["fdd", "n78"])
def test_real_broadcast_blocks(shared_data, cell):
    soft = np.load(shared_data / f"nr/pbch_{cell}_soft864.npy")
    payload = list(
        map(int, json.loads((shared_data / "nr/expected.json").read_text())[cell]["scrambled_payload"])
    )
    for result in PBCH.decode_soft(soft, list_size=8), PBCH.decode_soft(soft, 30, early_stop=True):
        assert result.bits.tolist() == payload and result.crc_ok
    assert result.iterations == 1
    noisy = PBCH.decode_soft(soft + np.random.default_rng(0).normal(0, 2.51, (3000, 864)), list_size=8)
    assert fer(noisy.bits, payload) < 0.025
    assert (noisy.bits[noisy.crc_ok] == payload).all()


@pytest.mark.parametrize(
    ("code", "ebn0_db", "limit"),
    [
        (PBCH, 0.87, 0.025),
        (polar.NrCode(40, 108, "pdcch"), 2.5, 0.01),
        (polar.NrCode(16, 100, "uplink"), 1, 0.025),
    ],
)
def test_frame_errors_of_a_list_of_eight(code, ebn0_db, limit):
    """Each limit is broken by half a decibel less."""
    messages, soft = simulate(code, ebn0_db, 5000, np.random.default_rng(0))
    assert fer(code.decode(soft), messages) < limit


def test_giving_up_early_loses_no_frame(simd_target):
    soft = simulate(PBCH, -1, 200, np.random.default_rng(0))[1]
    whole, early = PBCH.decode_soft(soft), PBCH.decode_soft(soft, early_stop=True)
    assert np.array_equal(whole.list_rank, early.list_rank) and 0.2 < whole.crc_ok.mean() < 0.8
    assert np.array_equal(whole.bits[whole.crc_ok], early.bits[whole.crc_ok])
    assert (early.bits[~whole.crc_ok] == 0).all(axis=1).mean() > 0.9


@pytest.mark.parametrize(
    "code", [PBCH, polar.NrCode(40, 108, "pdcch", rnti=0xFFFF), polar.NrCode(12, 50, "uplink")]
)
def test_the_crc_loss_is_zero_on_correct_frames_alone(code):
    soft = 10.0 * code.encode(np.random.default_rng(0).integers(2, size=(20, code.payload_bits))) - 5
    decoder = code._decoder(5, None)
    assert decoder.evaluate(LOSSES["crc"], code._codewords(soft))[0].max() == 0
    assert decoder.evaluate(LOSSES["crc"], code._codewords(np.roll(soft, 1)))[0].min() > 0


@pytest.mark.parametrize("loss", ["crc", "cross-entropy"])
def test_training_cuts_errors(loss):
    code = polar.NrCode(20, 108, "pdcch", rnti=0x1234)  # Punctured.
    messages, soft = simulate(code, 4, 8000, np.random.default_rng(0))
    labels = None if loss == "crc" else messages[:4000]
    model = polar.train(code, soft[:4000], loss=loss, labels=labels, steps=100, batch_size=200)
    plain, weighted = (fer(code.decode(soft[4000:], 5, each), messages[4000:]) for each in (None, model))
    assert weighted < 0.8 * plain


def test_a_model_from_the_command_gives_the_sidecar_its_code(deeptrellis, tmp_path):
    sizes = "--payload-bits", 40, "--sent-bits", 108, "--rnti", "beef"
    path = tmp_path / "pdcch.onnx"
    deeptrellis("train", "polar", "--nr", "pdcch", *sizes, "--frames", 500, "--steps", 1, "--out", path)
    soft = simulate(polar.NrCode(40, 108, "pdcch", rnti=0xBEEF), 12, 200, np.random.default_rng(0))[1]
    trainer, block = Trainer(model := read_model(path)), {"samples": soft}
    trainer.check(block)
    assert trainer.loss(model, [block]) < 0.01


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: polar.NrCode(24, 864, "pbch"), "32 payload bits as 864, not 24"),
        (lambda: polar.NrCode(32, 864, "pdsch"), "pbch, pdcch or uplink"),
        (lambda: polar.NrCode(141, 864, "pdcch"), "from 12 to 140"),
        (lambda: polar.NrCode(11, 100, "uplink"), "from 12 to 1706"),
        (lambda: polar.NrCode(100, 108, "pdcch"), "sent_bits 124 to 8192, not 108"),
        (lambda: polar.NrCode(40, 108, "uplink", rnti=1), "only pdcch"),
        (lambda: polar.NrCode(40, 108, "pdcch", rnti=65536), "0 to 65535"),
        (lambda: PBCH.decode(np.ones(512)), r"\[frames, 864\]"),
        (lambda: polar.equalize(PBCH, np.ones(8640)), "not an NrCode"),
        (lambda: dt.blind_equalizer(PBCH), "not an NrCode"),
    ],
)
def test_bad_calls_are_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
