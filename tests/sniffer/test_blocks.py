"""The blocks around the receiver, in flowgraphs."""

import numpy as np
import pmt
import pytest
from ble_air import ADDRESS, extended, heard, named, tshark
from flowgraphs import pass_messages
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import ble, pdu
from gnuradio.deeptrellis.ble.scene import advertisement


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
