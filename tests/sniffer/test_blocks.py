# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks around the receiver, in flowgraphs."""

import os
import threading
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from ble_air import ADDRESS, air, connect_request, extended, heard, named, pdu_of, tshark
from flowgraphs import pass_messages, stored
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import ble, pdu
from gnuradio.deeptrellis.ble.scene.layout import advertisement


def message(data, **metadata):
    return pdu.make(pmt.to_pmt(metadata), np.frombuffer(data, np.uint8))


def received(data, **keys):
    return message(data, **heard(data, **keys))


def run_with(graph, block, messages):
    for item in messages:
        block.to_basic_block()._post(pmt.intern("in"), item)
    graph.start()
    block.to_basic_block()._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    graph.wait()


def transmitted(transmitter, messages):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(transmitter, sink)
    run_with(graph, transmitter, messages)
    return np.array(sink.data(), np.complex64), sink.tags()


def test_the_transmitter_sends_tagged_bursts_and_drops_bad_pdus():
    messages = [
        message(named("a")),
        message(b"\0\x09short"),
        pmt.intern("junk"),
        message(named("b"), channel=30),
    ]
    messages.append(message(named("c"), phy="2M", channel=0, access_address="50655a5a"))
    samples, tags = transmitted(dt.ble_transmitter(8e6, freq=2403e6, gap=1e-4), messages)
    first = ble.transmit(named("a"), "S8", 8e6, offset_hz=-1e6)
    second = ble.transmit(named("c"), "2M", 8e6, channel=0, access_address=0x50655A5A, offset_hz=1e6)
    np.testing.assert_array_equal(samples, np.concatenate([first, np.zeros(800), second, np.zeros(800)]))
    lengths = [(tag.offset, pmt.to_python(tag.value)) for tag in tags if str(tag.key) == "packet_len"]
    assert lengths == [(0, len(first) + 800), (len(first) + 800, len(second) + 800)]
    assert [tag.offset for tag in tags if str(tag.key) == "tx_eob"][-1] == len(samples) - 1


def test_the_dirty_transmitter_differs_from_packet_to_packet():
    transmitter = dt.ble_transmitter(4e6, phy="S2", transmitter="dirty", continuous=True)
    packets = ble.receive(transmitted(transmitter, 8 * [message(named("a"))])[0], 4e6, channel=37)
    assert [packet["pdu"] for packet in packets] == 8 * [named("a").hex()]
    assert np.ptp([packet["mod_index"] for packet in packets]) > 0.05


@pytest.mark.parametrize(
    "options", [{"phy": "3M"}, {"channel": 40}, {"freq": 2.5e9}, {"transmitter": "x"}, {"gap": -1}]
)
def test_the_transmitter_refuses_bad_settings(options):
    with pytest.raises(ValueError):
        dt.ble_transmitter(4e6, **options)


def test_the_parser_extends_metadata_and_counts_pointers():
    parser = dt.ble_parser(10e6, freq=2426e6)
    messages = [
        received(extended(aux=(9, 900, 0)), channel=38, mine=(1, 2)),
        message(b"no metadata"),
        received(extended(b"\x03\x03\x0f\x18", address=ADDRESS, aux=(30, 900, 0)), channel=9, time=0.0009),
    ]
    first, second = (pmt.to_python(pmt.car(item)) for item in pass_messages(parser, messages, ["out"])["out"])
    assert (first["type"], first["mine"], first["aux_pointer"]["in_band"]) == ("ADV_EXT_IND", (1, 2), True)
    assert (second["type"], second["service_uuids"]) == ("AUX_ADV_IND", ["180f"])
    assert parser.stats() == {"pointers": 2, "pointers_followed": 1, "pointers_out_of_band": 1}


def test_the_parser_keeps_raw_bytes_raw():
    data = advertisement(ADDRESS, bytes.fromhex("05ff5900abcd"))
    raw = message(data, **heard(data) | {"pdu": np.frombuffer(data, np.uint8)})
    parsed = pmt.to_python(pmt.car(pass_messages(dt.ble_parser(), [raw], ["out"])["out"][0]))
    assert parsed["manufacturer_data"]["0059"].tobytes() == b"\xab\xcd"
    assert parsed["data"].tobytes() == data[8:]


def test_the_pcap_sink_sets_auxiliary_types_by_itself(tmp_path):
    sink = dt.ble_pcap_sink(tmp_path / "a.pcap", start_time=1000)
    messages = [
        received(extended(address=ADDRESS, aux=(9, 900, 0)), channel=0, time=0.5),
        pmt.from_long(3),
        received(extended(), channel=9, time=0.5009),
    ]
    graph, idle = gr.top_block(), dt.ble_parser()
    graph.msg_connect(idle, "out", sink, "in")  # A block runs only if it is connected.
    for item in messages:
        sink.to_basic_block()._post(pmt.intern("in"), item)
    run_with(graph, idle, [])
    assert tshark(tmp_path / "a.pcap", "frame.time_epoch", "btle_rf.channel", "_ws.col.Info") == [
        ("1000.500000000", "1", "AUX_ADV_IND"),
        ("1000.500900000", "10", "AUX_CHAIN_IND"),
    ]


def test_the_recording_source_repeats_and_swaps(tmp_path):
    (tmp_path / "a.cs8").write_bytes(bytes(50_000 * [64, 32, 0, 192] + [7]))
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source = dt.recording_source(tmp_path / "a.cs8", repeat=True, swap_iq=True)
    graph.connect(source, blocks.head(gr.sizeof_gr_complex, 120_000), sink)
    graph.run()
    assert list(sink.data()) == 60_000 * [0.25 + 0.5j, -0.5]


def test_the_parser_filters_and_holds_a_pointer_until_its_device_is_known():
    messages = [
        received(extended(aux=(9, 900, 0)), channel=38),
        received(advertisement(bytes(6), b""), time=0.0005),
        received(extended(address=ADDRESS), channel=9, time=0.0009),
    ]
    kept = pass_messages(dt.ble_parser(addresses=ADDRESS.hex()), messages, ["out"])["out"]
    assert [pdu.as_dict(item)["type"] for item in kept] == ["ADV_EXT_IND", "AUX_ADV_IND"]


def feed_sink(sink, count):
    graph, idle = gr.top_block(), dt.ble_parser()
    graph.msg_connect(idle, "out", sink, "in")
    run_with(graph, idle, count * [received(named("a"))])


def test_the_pcap_sink_closes_its_file_and_continues_it_when_started_again(tmp_path):
    path, sink = tmp_path / "a.pcap", dt.ble_pcap_sink(tmp_path / "a.pcap")
    for _ in range(2):
        sink.start()
        sink._write(received(named("a")))
        sink.stop()
    feed_sink(dt.ble_pcap_sink(tmp_path / "b.pcap"), 1)
    assert not [link for link in Path("/proc/self/fd").iterdir() if link.resolve().parent == tmp_path]
    assert len(tshark(path, "frame.number")) == 2


def test_the_pcap_sink_ends_a_pipe_and_says_once_that_its_reader_has_left(tmp_path, monkeypatch):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = threading.Thread(target=pipe.read_bytes)
    reader.start()
    feed_sink(dt.ble_pcap_sink(pipe), 3)
    reader.join(60)
    assert not reader.is_alive()

    descriptor, warnings = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), []
    sink = dt.ble_pcap_sink(pipe)
    os.close(descriptor)
    monkeypatch.setattr(gr, "logger", lambda _: type("Log", (), {"warn": warnings.append}))
    feed_sink(sink, 50)
    assert len(warnings) == 1 and "has left" in warnings[0]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_receivers_that_were_dropped_leave_no_threads():
    def threads():
        return len(os.listdir("/proc/self/task"))

    dt.ble_receiver(4e6, channel=37)
    before = threads()
    for _ in range(3):
        dt.ble_receiver(20e6, freq=2427e6)
        graph, finder = gr.top_block(), dt.ble_burst_finder(20e6, freq=2427e6, threads=3)
        graph.connect(blocks.vector_source_c(np.zeros(60_000, np.complex64)), finder)
        graph.run()
    wait_for(lambda: threads() <= before)


def one_packet(channel, samp_rate=4e6, freq=None, data=None, **link):
    sent = [(1e-3, data or named(str(channel)), "1M", channel, 25, link)]
    return air(sent, samp_rate, freq or ble.channel_hz(channel), duration=4e-3)[0]


class Feeder(gr.sync_block):
    """Plays each stretch of samples, and calls each function once the receiver has taken all before it."""

    def __init__(self, receiver, steps):
        gr.sync_block.__init__(self, "feeder", None, [np.complex64])
        self.receiver, self.steps = receiver, list(steps)

    def work(self, _, outputs):
        while self.steps and callable(self.steps[0]):
            wait_for(lambda: self.receiver.stats()["samples"] >= self.nitems_written(0) - 1)
            self.steps.pop(0)(self)
        if not self.steps:
            return -1
        count = min(len(outputs[0]), len(self.steps[0]))
        outputs[0][:count], rest = self.steps[0][:count], self.steps[0][count:]
        self.steps[:1] = [rest] if len(rest) else []
        return count


def channels_received(receiver, *steps):
    graph, feeder, sink = gr.top_block(), Feeder(receiver, steps), blocks.message_debug()
    graph.connect(feeder, receiver)
    graph.msg_connect(receiver, "ok", sink, "store")
    graph.run()
    return [pdu.as_dict(item)["channel"] for item in stored(sink)]


def tuned_to(freq):
    return lambda feeder: feeder.add_item_tag(
        0, feeder.nitems_written(0), pmt.intern("rx_freq"), pmt.from_double(freq)
    )


def test_setters_retune_a_running_receiver_which_keeps_its_links():
    receiver, link = dt.ble_receiver(4e6, channel=5), {"access_address": 0x50655A5A, "crc_init": 1}
    assert channels_received(
        receiver,
        one_packet(5, data=connect_request(**link)),
        lambda _: receiver.set_channel(99),
        one_packet(5),
        lambda _: receiver.set_channel(9),
        one_packet(9, data=pdu_of(1, b""), **link),
        lambda _: (receiver.set_samp_rate(8e6), receiver.set_channel(None), receiver.set_freq(2478e6)),
        one_packet(39, 8e6, 2478e6),
    ) == [5, 9, 39]


@pytest.mark.parametrize("mixer", [None, 0, -2000e6])
def test_retune_tags_move_a_receiver_that_was_given_only_its_channel(mixer):
    first = [] if mixer is None else [tuned_to(2402e6 + mixer)]
    steps = [one_packet(37), tuned_to(2480e6 + (mixer or 0)), one_packet(39)]
    steps += [tuned_to(2426.5e6 + (mixer or 0)), one_packet(38, freq=2426.5e6)]
    assert channels_received(dt.ble_receiver(4e6, channel=37), *first, *steps) == [37, 39, 38]
