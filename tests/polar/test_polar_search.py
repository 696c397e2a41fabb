# SPDX-License-Identifier: GPL-3.0-or-later
"""The search of 5G's downlink control channel for many RNTIs, or for any."""

import numpy as np
import py3gpp
import pytest
from flowgraphs import pass_messages
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import polar
from gnuradio.deeptrellis.polar.training import simulate
from pmt import to_python
from scipy.optimize import minimize_scalar
from trellis_reference import as_pdu

CODE = polar.NrCode(40, 216, "pdcch")
RNTIS = [0, 1, 0x4601, 0x8000, 0xFFFF]


@pytest.mark.parametrize(
    ("payload_bits", "sent_bits", "stages"), [(39, 864, 9), (140, 1728, 9), (39, 288, 8)]
)
def test_finds_what_py3gpp_sends(simd_target, payload_bits, sent_bits, stages):
    rng = np.random.default_rng(0)
    payloads, sent = rng.integers(2, size=(len(RNTIS), payload_bits)), []
    for payload, rnti in zip(payloads, RNTIS, strict=True):
        word = py3gpp.nrCRCEncode(np.r_[np.ones(24, int), payload], "24C", rnti)[24:, 0]
        sent.append(
            py3gpp.nrRateMatchPolar(py3gpp.nrPolarEncode(word, 0, stages, iil=True), len(word), sent_bits)
        )
    soft = 2.0 * np.array(sent) - 1 + rng.normal(0, 0.9, (len(RNTIS), sent_bits))
    code = polar.NrCode(payload_bits, sent_bits, "pdcch", rnti=0x1234)
    for rntis in None, RNTIS, range(65536):
        result = code.search(soft, rntis)
        assert result.rnti.tolist() == RNTIS and result.found.all() and np.array_equal(result.bits, payloads)
    assert code.search(soft, {0x4601, 0x1234}).rnti.tolist() == [-1, -1, 0x4601, -1, -1]
    assert code.search(soft[4]).rnti == 0xFFFF


def test_a_set_finds_the_frames_that_a_decode_for_each_finds():
    sender = polar.NrCode(40, 216, "pdcch", rnti=0x4601)
    messages, soft = simulate(sender, 0, 1000, np.random.default_rng(0))
    alone, among = sender.decode_soft(soft), CODE.search(soft, RNTIS)
    assert 0.3 < alone.crc_ok.mean() < 0.9 and alone.list_rank.max() > 4
    assert np.array_equal(among.found, alone.crc_ok) and (among.rnti[among.found] == 0x4601).all()
    assert np.array_equal(among.bits[among.found], messages[among.found])


@pytest.mark.parametrize("sent_bits", [108, 216, 864])  # Shortened, punctured and repeated.
def test_noise_is_found_no_more_often_than_the_limit(sent_bits):
    code, rng = polar.NrCode(40, sent_bits, "pdcch"), np.random.default_rng(0)
    shape = 4000, sent_bits
    for noise in rng.normal(size=shape), rng.choice([-1, 1], shape), rng.standard_cauchy(shape):
        result = code.search(noise, max_false_alarm=3e-3)
        assert result.found.mean() <= 3e-3 and 0.01 < (result.rnti >= 0).mean() < 9 / 256
    assert code.search(np.zeros(sent_bits))[1:] == (False, -1, 1)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_the_false_alarm_rate_is_chernoffs_bound(simd_target, scale):
    """Shortened bits are no evidence."""
    code = polar.NrCode(40, 108, "pdcch")
    messages, soft = simulate(code, 5, 8, np.random.default_rng(0))
    soft[0] = 2.0 * code.encode(messages[0]) - 1
    result = code.search(soft * scale)
    assert result.false_alarm[0] == pytest.approx(2.0 ** (40 + 16 - 108))
    for frame, sent, found in zip(soft[1:], code.encode(messages[1:]), result.false_alarm[1:], strict=True):
        sizes = np.abs(frame).astype(float)
        terms = sizes[(frame > 0) != sent].sum(), sizes
        best = minimize_scalar(
            lambda s, against, sizes: s * against + np.log((1 + np.exp(-s * sizes)) / 2).sum(),
            bounds=(0, 1e4),
            args=terms,
            method="bounded",
        )
        assert np.log(found) == pytest.approx(best.fun + 56 * np.log(2), abs=0.05)


def test_the_block_gives_a_pdu_for_each_payload():
    rng = np.random.default_rng(0)
    payloads, soft = rng.integers(2, size=(3, 40)), rng.normal(0, 0.5, (6, 216)).astype(np.float32)
    for place, payload, rnti in zip([1, 2, 5], payloads, [7, 0xFFFF, 9], strict=True):
        soft[place] += 2.0 * polar.NrCode(40, 216, "pdcch", rnti=rnti).encode(payload) - 1
    pdus = [as_pdu(soft[0, 1:]), as_pdu(soft, slot=3), as_pdu(soft[0], slot=4)]
    for rntis, expected in (None, [(1, 7), (2, 0xFFFF), (5, 9)]), ([7, 8, 0xFFFF], [(1, 7), (2, 0xFFFF)]):
        block = dt.pdcch_search(CODE, [1])
        block.set_rntis(rntis)
        ports = pass_messages(block, pdus, ["ok", "fail"])
        metas, bits = zip(*map(to_python, ports["ok"]), strict=True)
        assert [(meta["candidate"], meta["rnti"]) for meta in metas] == expected
        assert all(meta["slot"] == 3 and meta["false_alarm"] < 1e-9 for meta in metas)
        assert np.array_equal(bits, payloads[: len(bits)])
        assert [to_python(message)[0] for message in ports["fail"]] == [{"slot": 4}]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rntis": 5}, "must be a list"),
        ({"rntis": []}, "1 to 65,536"),
        ({"rntis": range(1 << 40)}, "1 to 65,536"),
        ({"rntis": [65536]}, "0 to 65535"),
        ({"rntis": [-1]}, "0 to 65535"),
        ({"rntis": [1.5]}, "whole number"),
        ({"rntis": "ffff"}, "whole number"),
        ({"list_size": 0}, "1 to 128"),
        ({"max_false_alarm": np.nan}, "max_false_alarm"),
    ],
)
def test_bad_searches_are_refused(options, cause):
    for call in lambda: CODE.search(np.ones(216), **options), lambda: dt.pdcch_search(CODE, **options):
        with pytest.raises(ValueError, match=cause):
            call()


def test_only_the_control_channel_is_searched():
    with pytest.raises(ValueError, match="only pdcch"):
        polar.NrCode(32, 864).search(np.ones(864))
