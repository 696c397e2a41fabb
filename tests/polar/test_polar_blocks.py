# SPDX-License-Identifier: GPL-3.0-or-later
import subprocess
import sys

import numpy as np
import pmt
import pytest
from flowgraphs import pass_messages, stored
from gnuradio import blocks, fec, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import polar
from gnuradio.deeptrellis.polar.training import simulate

CODE = polar.Code(64, info_bits=32, crc="crc6")
MESSAGES, SOFT = simulate(CODE, 2, 48, np.random.default_rng(0))
EXPECTED = CODE.decode_soft(SOFT, 7, "polar64-crc", early_stop=True)
OPTIONS = {"iterations": 7, "model": "polar64-crc", "early_stop": True}


def run_chain(*chain):
    graph = gr.top_block()
    graph.connect(*chain)
    graph.run()
    return list(chain[-1].data())


def as_pdu(values, **meta):
    return pmt.cons(pmt.to_pmt(meta), pmt.to_pmt(np.ravel(values)))


def contents(messages):
    return [(pmt.to_python(pmt.car(each)), pmt.to_python(pmt.cdr(each)).tolist()) for each in messages]


@pytest.mark.parametrize("tagged", [False, True])
def test_stream_deployments(tagged):
    encoder, decoder = dt.polar_encoder.make(CODE), dt.polar_bp_decoder.make(CODE, frames=4, **OPTIONS)
    if tagged:
        encoding = [
            blocks.stream_to_tagged_stream(1, 1, 3 * 26, "len"),
            fec.extended_tagged_encoder(encoder, puncpat="11", lentagname="len"),
        ]
        decoding = [
            blocks.stream_to_tagged_stream(4, 1, 8 * 64, "len"),
            fec.extended_tagged_decoder(decoder, lentagname="len"),
        ]
    else:
        encoding = [fec.extended_encoder(encoder, None, puncpat="11")]
        decoding = [fec.extended_decoder(decoder, None)]
    words = run_chain(blocks.vector_source_b(MESSAGES.ravel().tolist()), *encoding, blocks.vector_sink_b())
    bits = run_chain(blocks.vector_source_f(SOFT.ravel().tolist()), *decoding, blocks.vector_sink_b())
    assert words == CODE.encode(MESSAGES).ravel().tolist()
    assert bits == EXPECTED.bits.ravel().tolist()


def test_asynchronous_deployments_pass_over_a_bad_packet():
    encoder = fec.async_encoder(dt.polar_encoder.make(CODE), False, False, False)
    sent = pass_messages(encoder, [as_pdu(MESSAGES[0, :9]), as_pdu(MESSAGES[:2])], ["out"])["out"]
    assert [bits for _, bits in contents(sent)] == [[], CODE.encode(MESSAGES[:2]).ravel().tolist()]
    decoder = fec.async_decoder(dt.polar_bp_decoder.make(CODE, **OPTIONS), False, False)
    heard = pass_messages(decoder, [as_pdu(SOFT[0, :9]), as_pdu(SOFT[:3])], ["out"])["out"]
    assert contents(heard)[-1][1] == EXPECTED.bits[:3].ravel().tolist()


def test_pdu_decoder_sorts_by_crc_and_drops_bad_pdus():
    bad = [pmt.intern("no PDU"), as_pdu(SOFT[0, :63]), as_pdu(MESSAGES[0]), as_pdu(SOFT[0] * np.nan)]
    good = [as_pdu(frame, index=index) for index, frame in enumerate(SOFT)]
    ports = pass_messages(dt.polar_pdu_decoder(CODE, **OPTIONS), bad + good, ["ok", "fail"])
    assert ports["ok"] and ports["fail"] and len(ports["ok"]) + len(ports["fail"]) == len(SOFT)
    for port, messages in ports.items():
        for meta, bits in contents(messages):
            assert bits == EXPECTED.bits[meta["index"]].tolist()
            assert meta["crc_ok"] == (port == "ok") == EXPECTED.crc_ok[meta["index"]]
            assert meta["iterations"] == EXPECTED.iterations[meta["index"]]


def test_pdu_decoder_takes_many_frames_and_new_settings():
    block = dt.polar_pdu_decoder(CODE, early_stop=True, soft_output=True)
    block.set_model("polar64-crc")
    block.set_iterations(7)
    with pytest.raises(ValueError, match="another code"):
        block.set_model("polar128-crc")
    [(meta, soft)] = contents(pass_messages(block, [as_pdu(SOFT)], ["fail"])["fail"])
    assert soft == EXPECTED.soft.ravel().tolist()
    assert np.array_equal(meta["frame_ok"], EXPECTED.crc_ok)


@pytest.mark.parametrize(("turn", "frames"), [(1, 100), (1j, 300)])
def test_equalizer_block_relocks_and_finishes_the_stream(turn, frames, capfd):
    rng = np.random.default_rng(0)
    messages = rng.integers(0, 2, (4 * frames + 37, 26))
    sent, change = 2.0 * CODE.encode(messages).ravel() - 1, 2 * frames * 64
    before, after = np.convolve(sent, [0, 0, 0.8, 0.5, 0.3]), np.convolve(sent, [0.5, -0.72, -0.48, 0, 0])
    samples = turn * (np.append(before[:change], after[change:]) + rng.normal(0, 0.25, len(before)))
    samples[70] = np.nan
    source = (blocks.vector_source_f if turn == 1 else blocks.vector_source_c)(samples.tolist())
    block = dt.blind_equalizer(CODE, is_complex=turn != 1)
    block.set_frames(frames)
    graph, sink, status = gr.top_block(), blocks.vector_sink_f(), blocks.message_debug()
    graph.connect(source, block, sink)
    graph.msg_connect(block, "status", status, "store")
    graph.run()

    soft = np.reshape(sink.data(), (-1, 64))
    assert np.array_equal(soft, polar.equalize(CODE, samples, frames=frames).soft)
    assert (CODE.decode(soft) == messages).all(axis=1).mean() > 0.98
    reports = [meta for meta, _ in contents(stored(status))]
    assert [report["reset"] for report in reports] == [False, False, True, False, False]
    assert all(report["locked"] for report in reports)
    assert [report["frame"] for report in reports] == list(range(0, len(messages), frames))
    log = "".join(capfd.readouterr())
    assert f"lost lock at frame {2 * frames}" in log and "NaN" in log


def test_nothing_here_imports_pytorch():
    script = """
import sys, numpy
from gnuradio import deeptrellis as dt
code = dt.polar.Code(64, info_bits=32, crc="crc6")
soft = dt.polar.equalize(code, numpy.random.randn(640), model="polar64-crc").soft
dt.blind_equalizer(code), dt.polar_pdu_decoder(code, model=dt.polar.train(code, soft, steps=1))
sys.exit("torch" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
