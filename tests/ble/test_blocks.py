# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from ble_scenes import PHYS, pdus_of, place, random_pdu, train
from flowgraphs import pass_messages, stored
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import ble, pdu
from gnuradio.deeptrellis.sim.kinds.ble import Settings, air


def run(block, samples, ports=("ok", "fail"), piece=None, tags=()):
    graph, sink = gr.top_block(), blocks.message_debug()
    source = blocks.vector_source_c(samples, tags=[gr.python_to_tag(tag) for tag in tags])
    if piece:
        source.set_max_noutput_items(piece)
    graph.connect(source, block)
    for port in ports:
        graph.msg_connect(block, port, sink, "store")
    graph.run()
    return stored(sink)


def tag(offset, key, value):
    return {"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F}


@pytest.mark.parametrize("piece", [7, 1000, None])
def test_results_do_not_depend_on_the_scheduler_and_the_last_packet_arrives(piece):
    samples, sent, _ = train(np.random.default_rng(1), PHYS * 2, 5e6, snr_db=13, tail_us=0)
    receiver = dt.ble_receiver(5e6, channel=37)
    messages = run(receiver, samples, piece=piece)
    assert [pdu.as_dict(message) for message in messages] == ble.receive(samples, 5e6, channel=37)
    assert [bytes(pdu.payload(message, np.uint8)).hex() for message in messages] == sent
    assert pmt.to_python(pmt.car(messages[0]))["pdu"] == sent[0]
    assert (receiver.stats()["ok"], receiver.stats()["samples"]) == (8, len(samples))


@pytest.mark.parametrize(("piece", "threads"), [(501, 1), (None, 3)])
def test_nor_do_they_with_echoes_tones_and_collisions(piece, threads):
    rng, tuning = np.random.default_rng(4), {"freq": ble.channel_hz(17) - 2e6}
    faults = {"delay_spread_us": 0.4, "tone_db": 10, "tones": 2, "collision_db": 10}
    settings = Settings("S2", 22, samp_rate=8e6, channel_offset_hz=2e6, **faults)
    samples = air(settings, [random_pdu(rng, 37) for _ in range(12)], rng)
    messages = run(dt.ble_receiver(8e6, **tuning, threads=threads), samples, ["ok"], piece)
    assert len(messages) >= 22
    assert [pdu.as_dict(message) for message in messages] == ble.receive(samples, 8e6, **tuning)


def test_results_do_not_depend_on_the_threads():
    samples, _, _ = train(np.random.default_rng(2), PHYS, 20e6, offset_hz=4e6)
    bursts = [run(dt.ble_burst_finder(20e6, freq=2398e6, threads=n), samples, ["bursts"]) for n in (1, 3)]
    assert len(bursts[0]) == 4
    assert list(map(pmt.serialize_str, bursts[0])) == list(map(pmt.serialize_str, bursts[1]))


def test_good_and_bad_packets_keep_their_order_however_many():
    rng = np.random.default_rng(3)
    sent = [random_pdu(rng, 2) for _ in range(300)]
    waves = [ble.transmit(each, "2M", 4e6, crc=b"bad" if i % 3 else None) for i, each in enumerate(sent)]
    receiver = dt.ble_receiver(4e6, channel=37, raw_bytes=True)
    packets = map(pdu.as_dict, run(receiver, place(rng, 4e6, [(100 * i, w) for i, w in enumerate(waves)])))
    assert [(p["pdu"], p["crc_ok"]) for p in packets] == [
        (each.hex(), i % 3 == 0) for i, each in enumerate(sent)
    ]
    assert (receiver.stats()["ok"], receiver.stats()["crc_failures"]) == (100, 200)


def test_a_cut_off_packet_and_unusable_samples_are_counted():
    samples, _, _ = train(np.random.default_rng(4), ["S8", "S8"])
    samples[:3] = np.nan
    receiver = dt.ble_receiver(4e6, channel=37)
    run(receiver, samples[:-3000])
    assert {key: receiver.stats()[key] for key in ("ok", "truncated", "crc_failures", "nonfinite")} == {
        "ok": 1,
        "truncated": 1,
        "crc_failures": 0,
        "nonfinite": 3,
    }


def test_tags_set_the_time_and_retune():
    rng = np.random.default_rng(5)
    first, (one,), (start,) = train(rng, ["1M"], channel=37)
    second, (two,), _ = train(rng, ["S2"], 8e6, channel=39)
    seconds = lambda whole: pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(0.5))  # noqa: E731
    tags = [
        tag(0, "rx_time", seconds(10)),
        tag(5, "rx_time", pmt.intern("soon")),
        tag(9, "rx_freq", pmt.PMT_NIL),
    ]
    tags += [
        tag(len(first), key, pmt.from_double(value)) for key, value in (("rx_rate", 8e6), ("rx_freq", 2480e6))
    ]
    tags.append(tag(len(first), "rx_time", seconds(20)))
    messages = run(dt.ble_receiver(4e6, freq=2402e6), np.concatenate([first, second]), tags=tags)
    packets = [pdu.as_dict(message) for message in messages]
    assert pdus_of(packets) == [one, two]
    assert [p["time"] for p in packets] == pytest.approx([10.5001, 20.5001], abs=1e-6)
    assert [p["sample"] for p in packets] == pytest.approx([start, len(first) + 2 * start], abs=3)


@pytest.mark.parametrize("learned", [False, True])
def test_decoders_drop_bad_messages_and_keep_metadata(learned):
    samples, sent, _ = train(np.random.default_rng(6), ["S2"])
    (burst,) = run(dt.ble_burst_finder(4e6, channel=37), samples, ["bursts"])
    if learned:
        (burst,) = pass_messages(dt.ble_decoder(0), [burst], ["fail"])["fail"]

    def changed(**keys):
        return pmt.cons(pdu.extended(pmt.car(burst), **keys), pmt.cdr(burst))

    bad = [pmt.intern("text"), pmt.cons(pmt.car(burst), pmt.make_u8vector(3, 0)), changed(phy="S4")]
    bad += [changed(burst_position=1e9), changed(burst_rate=float("nan")), changed(access_address="xyz")]
    decoder = dt.ble_learned_decoder() if learned else dt.ble_decoder()
    outputs = pass_messages(decoder, [*bad, changed(mine=7)], ["ok", "fail"])
    assert [(p["pdu"], p["mine"]) for p in map(pdu.as_dict, outputs["ok"])] == [(sent[0], 7)]
    assert outputs["fail"] == []
