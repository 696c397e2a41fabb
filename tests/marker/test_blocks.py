# SPDX-License-Identifier: GPL-3.0-or-later
import runpy

import numpy as np
import pmt
import pytest
import yaml
from flowgraphs import build_example, pass_messages, run_until, stored
from gnuradio import blocks
from gnuradio import deeptrellis as dt

CODE = "seeded-273-191"
TRUTH = {"p_ins": 0.003, "p_del": 0.003, "sigma": 0.4}
MESSAGES = np.random.default_rng(0).integers(0, 256, (20, 23), dtype=np.uint8)


def pdu(values, **meta):
    return pmt.cons(pmt.to_pmt(meta), pmt.to_pmt(values))


def through(messages, *stages):
    for block, port in stages:
        messages = pass_messages(block, messages, [port])[port]
    return messages


@pytest.fixture(scope="module")
def received():
    return through(
        [pdu(message, number=number) for number, message in enumerate(MESSAGES)],
        (dt.ldpc_encoder(CODE, packed=True), "out"),
        (dt.marker_inserter(273), "out"),
        (dt.indel_channel(seed=1, **TRUTH), "out"),
    )


def check_messages(outputs):
    assert len(outputs) >= 19
    for meta, payload in map(pmt.to_python, outputs):
        assert meta["parity_ok"] and (payload == MESSAGES[meta["number"]]).all()


@pytest.mark.parametrize("options", [TRUTH, {"blind": True}, {"model": "fbnet"}, {"model": "fbgru"}])
def test_messages_arrive_through_either_receiver(received, options):
    check_messages(through(received, (dt.marker_decoder(CODE, packed=True, **options), "ok")))
    detector, decoder = dt.marker_detector(273, **options), dt.ldpc_decoder(CODE, packed=True)
    check_messages(through(received, (detector, "ok"), (decoder, "ok")))


def test_the_detector_reports_drift_and_takes_bits():
    code = dt.marker.Code(273)
    bits = np.random.default_rng(1).integers(0, 2, 273)
    block = dt.marker_detector(273, p_ins=0.5, p_del=0.4, sigma=9)
    block.set_channel(p_ins=0.002, p_del=0.002, p_sub=0.001)
    meta, soft = pmt.to_python(through([pdu(np.delete(code.insert(bits), 200))], (block, "ok"))[0])
    assert meta["final_drift"] == -1 and (meta["drift"][100], meta["drift"][300]) == (0, -1)
    assert np.mean((soft > 0) != bits) < 0.03


def test_a_blind_receiver_follows_a_change_of_channel_and_level():
    rng, code = np.random.default_rng(2), dt.marker.Code(100)
    calm, rough = dt.marker.Channel(**TRUTH), dt.marker.Channel(p_ins=0.03, p_del=0.01, sigma=0.6)
    sent = code.insert(rng.integers(0, 2, (700, 100)))
    frames = [calm.transmit(each, seed=rng) for each in sent[:100]]
    frames += [10 * rough.transmit(each, seed=rng) for each in sent[100:]]
    outputs = through([pdu(frame) for frame in frames], (dt.marker_detector(100, blind=True), "ok"))
    expected = {"p_ins": 0.03, "p_del": 0.01, "sigma": 6, "amplitude": 10}
    meta = pmt.to_python(outputs[-1])[0]
    assert {key: meta[key] for key in expected} == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("options", [TRUTH, {"blind": True}, {"model": "fbgru"}])
def test_bad_frames_fail_with_a_reason_and_the_block_goes_on(received, options):
    noise = np.random.default_rng(0).normal(size=6000).astype(np.float32)
    bad = [noise[:0], noise, np.float32([1, np.nan]), noise[:363], np.zeros(363, np.float32)]
    messages = [pmt.intern("no PDU"), pdu(np.ones(3, np.complex64)), *map(pdu, bad), *received]
    outputs = pass_messages(dt.marker_decoder(CODE, packed=True, **options), messages, ["ok", "fail"])
    reasons = [pmt.to_python(pmt.car(message))["error"] for message in outputs["fail"]]
    for cause, reason in zip(["empty", "drift limit", "NaN", "parity", "parity"], reasons[:5], strict=True):
        assert cause in reason
    check_messages(outputs["ok"])


def test_messages_of_a_wrong_length_are_dropped():
    assert (
        len(through([pdu(MESSAGES[0, :5]), pdu(MESSAGES[0])], (dt.ldpc_encoder(CODE, packed=True), "out")))
        == 1
    )


def test_every_choice_in_grc_builds_a_block(tmp_path, deeptrellis):
    (tmp_path / "code.alist").write_text("3 1\n1 3\n1 1 1\n3\n1\n1\n1\n1 2 3\n")
    methods = ["blind", "soft", "hard", "fbnet", "fbgru", "fbgru-bursty", "file"]
    live = {"p_ins": "rate", "model": "fbnet", "rounds": "turns"}
    chosen = [
        (name, {"method": each, **live}) for each in methods for name in ("marker_detector", "marker_decoder")
    ]
    chosen += [
        ("indel_channel", {"p_ins": "rate", "seed": "-1"}),
        ("ldpc_decoder", {"code": "file", "alist": str(tmp_path / "code.alist")}),
        ("ldpc_encoder", {"code": "wifi-648-540"}),
    ]

    def entry(name, kind, parameters):
        return {"name": name, "id": kind, "parameters": parameters, "states": {"state": "enabled"}}

    graph = {
        "options": entry("", "", {"id": "choices", "generate_options": "no_gui"}),
        "blocks": [entry("rate", "variable", {"value": "0.01"}), entry("turns", "variable", {"value": "0"})],
        "connections": [],
        "metadata": {"file_format": 1},
    }
    for number, (name, parameters) in enumerate(chosen):
        port = "ok" if name.endswith(("detector", "decoder")) else "out"
        graph["blocks"].append(entry(f"b{number}", f"deeptrellis_{name}", parameters))
        graph["connections"].append([f"b{number}", port, f"b{(number + 1) % len(chosen)}", "in"])
    del graph["options"]["name"], graph["options"]["id"]
    (tmp_path / "choices.grc").write_text(yaml.safe_dump(graph))
    deeptrellis("grcc", "-o", tmp_path, tmp_path / "choices.grc")
    built = runpy.run_path(str(tmp_path / "choices.py"))["choices"]()
    built.set_rate(0.02)
    built.set_turns(1)
    assert built.b14._channel.p_ins == 0.02 and built.b1._rounds == 1


def test_the_example_slips_and_the_message_still_arrives(tmp_path):
    graph, good, bad = (
        build_example("marker_clock_slips", tmp_path),
        blocks.message_debug(),
        blocks.message_debug(),
    )
    graph.msg_connect(graph.decoder, "ok", good, "store")
    graph.msg_connect(graph.decoder, "fail", bad, "store")
    graph.strobe.set_period(50)
    run_until(graph, lambda: good.num_messages() >= 8)
    assert bad.num_messages() == 0
    for meta, payload in map(pmt.to_python, stored(good)):
        assert meta["final_drift"] == -2 and payload.tobytes() == b"slipped, yet I got here"
