# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from flowgraphs import build_example, pass_messages, run_until
from gnuradio import blocks, fec
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis.tailbiting import Code, Decoder
from gnuradio.deeptrellis.tailbiting.channel import draw_frames
from trellis_reference import as_pdu, run_block, tag, through

LTE = Code(13)
FRAMES = draw_frames(LTE, np.random.default_rng(0), 30, -2)
MESSAGES = FRAMES.words[:, :13]


def payloads(messages):
    return [pmt.u8vector_elements(pmt.cdr(message)) for message in messages]


@pytest.mark.parametrize("method", ["cva", "wava", "lcva", "ml", "list", "wcva", "wcvae"])
def test_pdu_block_and_stream_deployment_match_the_function(method):
    decoder = Decoder(LTE, method)
    report = decoder.report(FRAMES.soft)
    messages = [as_pdu(FRAMES.soft[0, :86]), pmt.PMT_NIL] + [
        as_pdu(soft, id=n) for n, soft in enumerate(FRAMES.soft)
    ]
    found = pass_messages(dt.tailbiting_decoder(decoder), messages, ["ok", "fail"])
    assert len(found["ok"]) + len(found["fail"]) == 30
    for port, messages in found.items():
        for metadata, bits in map(pmt.to_python, messages):
            frame = metadata.pop("id")
            word, passed, runs, tried = (column[frame] for column in report)
            assert metadata == {"crc_ok": port == "ok", "viterbi_runs": runs, "candidates": tried}
            assert (bits.tolist(), passed) == (word[:13].tolist(), port == "ok")
    deployed = fec.extended_decoder(decoder.fec_decoder(keep_crc=True), None)
    assert (through(deployed, FRAMES.soft) == report.bits.ravel()).all()


def test_pdu_encoder_drops_bad_messages_and_follows_its_mask():
    block = dt.tailbiting_encoder(LTE)
    block.set_crc_mask(0xABCD)
    messages = [as_pdu(MESSAGES[0, :12]), as_pdu(MESSAGES[0] + 2), as_pdu(MESSAGES[0])]
    expected = Code(13, crc_mask=0xABCD).encode(MESSAGES[:1])
    assert payloads(pass_messages(block, messages, ["out"])["out"]) == expected.tolist()


def test_encoder_in_each_stock_deployment():
    expected = LTE.encode(MESSAGES)
    assert (through(fec.extended_encoder(LTE.fec_encoder(), None, "11"), MESSAGES) == expected.ravel()).all()
    tags = [tag(0, "length", 13), tag(13, "length", 5), tag(18, "length", 26)]
    tagged = fec.extended_tagged_encoder(LTE.fec_encoder(), "11", "length")
    stream = np.r_[MESSAGES[0], MESSAGES[0, :5], MESSAGES[1], MESSAGES[2]]
    assert (through(tagged, stream, tags=tags) == expected[:3].ravel()).all()
    found = pass_messages(fec.async_encoder(LTE.fec_encoder(), False), map(as_pdu, MESSAGES), ["out"])
    assert payloads(found["out"]) == expected.tolist()


def test_packet_deployments_pass_over_a_frame_of_the_wrong_length(capfd):
    decoder = Decoder(LTE)
    expected = decoder.decode(FRAMES.soft[:3])[0][:, :13].tolist()
    packets = [FRAMES.soft[0], FRAMES.soft[0, :50], FRAMES.soft[1:3].ravel()]
    tags = [tag(0, "length", 87), tag(87, "length", 50), tag(137, "length", 174)]
    tagged = fec.extended_tagged_decoder(decoder.fec_decoder(), lentagname="length")
    assert run_block(tagged, np.concatenate(packets), tags=tags).data() == sum(expected, [])
    found = pass_messages(
        fec.async_decoder(decoder.fec_decoder(), False, False), map(as_pdu, packets), ["out"]
    )
    assert payloads(found["out"]) == [expected[0], [], expected[1] + expected[2]]
    assert "".join(capfd.readouterr()).count("whole number of frames of 87") == 2


def test_example_ranks_its_three_decoders(tmp_path):
    graph = build_example("tailbiting_lte", tmp_path)
    sinks, passed = [blocks.vector_sink_b() for _ in range(3)], blocks.message_debug()
    for block, sink in zip([graph.throttle, graph.cva, graph.wcvae], sinks, strict=True):
        graph.connect(block, sink)
    graph.msg_connect(graph.decoder, "ok", passed, "store")
    run_until(
        graph, lambda: passed.num_messages() >= 2000 and min(len(sink.data()) for sink in sinks) >= 26_000
    )
    sent, circular, ensemble = (np.reshape(sink.data()[:26_000], (-1, 13)) for sink in sinks)
    assert 0.05 < (circular != sent).any(1).mean() < 0.2
    assert (ensemble != sent).any(1).sum() < 0.7 * (circular != sent).any(1).sum()
    assert payloads(passed.get_message(index) for index in range(10)) == sent[:10].tolist()
