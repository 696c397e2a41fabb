# SPDX-License-Identifier: GPL-3.0-or-later
"""LE Audio, trains with responses, and the timing of connections. The first two have no real capture."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
from ble_air import ADDRESS, connect_request, extended, heard, pdu_of, tshark
from ble_links import described, modulated, real_connection
from fuzzing import fuzzed
from gnuradio.deeptrellis import _ble, ble
from gnuradio.deeptrellis.ble.protocol import pcap
from gnuradio.deeptrellis.ble.protocol.advertising_data import parse_advertising_data
from gnuradio.deeptrellis.ble.protocol.hopping import unmapped_channels
from gnuradio.deeptrellis.ble.protocol.keys import load_keys
from gnuradio.deeptrellis.ble.protocol.lines import json_line, packet_line
from hypothesis import given
from hypothesis import strategies as st

JOBS = json.loads((Path(__file__).with_name("cases") / "sniffing.json").read_text())
TRAIN = {"access_address": "39516661", "crc_init": "abcdef", "link": "periodic"}
LINK = {"access_address": "50655a5a", "crc_init": "31c5e2", "link": "connection"}
# Core Specification, Vol 6, Part C, 5: the upper halves for the seed 78e52493, from the control link on.
SAMPLE_ADDRESSES = """
    7a41 85e3 79d5 8675 7a57 85f1 79d3 8673 7b65 85c7 78e1 8641 7b63 85d5 78f7 8657
    7b71 85d3 78c5 8765 7b47 84e1 78c3 8763 7b55 84f7 78d1 8771 7b53 84c5 79e7 8747
"""
# 48 kHz, 10 ms, 100 bytes a frame, in English; a left and a right stream.
BASE = bytes.fromhex(
    "409c00 01 02 0600000000 0a 020108 020201 03046400 05 0404656e67 0106050301000000 0206050302000000"
)


def job(name):
    packets = [{k: v for k, v in each.items() if k != "expect"} for each in JOBS[name]["packets"]]
    return [heard(bytes.fromhex(each.pop("pdu")), **each) for each in packets]


def dissected(path, packets, *fields):
    path.write_bytes(pcap.FILE_HEADER + b"".join(pcap.packet_record(p, p["time"]) for p in packets))
    return tshark(path, *fields)


def big_info(streams=2, subevents=2, burst=1, ahead=0, repeats=2, step_us=600, spacing_us=1200, count=1000):
    fields = (80, 14), (0, 1), (8, 12), (streams, 5), (subevents, 5), (burst, 3), (step_us, 20), (ahead, 4)
    fields += (spacing_us, 20), (repeats, 4), (100, 8), (0, 8), (0x78E52493, 32), (10_000, 20), (100, 12)
    fields += (0x1234, 16), (2**37 - 1, 37), (1, 3), (count, 39), (0, 1)
    bits = "".join(f"{value:0{width}b}" for value, width in reversed(fields))
    return b"\x22\x2c" + int(bits, 2).to_bytes(33, "little")


def on_train(controller_data, data=b""):
    return pdu_of(7, bytes([1 + len(controller_data), 0]) + controller_data + data)


def test_stream_addresses_are_the_specifications():
    links = _ble.announcements(on_train(big_info(streams=31)), "periodic")
    assert [f"{link.access_address:08x}" for link in links] == [f"{a}2493" for a in SAMPLE_ADDRESSES.split()]
    assert [link.crc_init for link in links] == [0x123400 + stream for stream in range(32)]


def test_a_broadcast_has_its_name_codec_and_numbers_and_opens_in_tshark(tmp_path):
    sent = job("a broadcast of two streams")
    sent[1]["pdu"] = on_train(big_info(), bytes([len(BASE) + 3]) + b"\x16\x51\x18" + BASE).hex()
    packets = described(sent)
    assert [(p["stream"], p["payload_number"]) for p in packets[2:]] == [
        (stream, 1000 + event) for event in range(4) for stream in (1, 1, 2, 2)
    ]
    assert (packets[-1]["broadcast_name"], packets[-1]["address"]) == ("Gate 23", packets[0]["address"])
    assert packets[-1]["audio_streams"] == [
        {
            "stream": 2,
            "codec": "LC3",
            "presentation_delay_us": 40_000,
            "sample_rate_hz": 48_000,
            "frame_ms": 10,
        }
        | {"locations": 2, "frame_bytes": 100, "language": "eng"}
    ]
    info = [f"btcommon.eir_ad.entry.biginfo.{key}" for key in ("nse", "max_pdu", "sdu_interval", "max_sdu")]
    rows = dissected(tmp_path / "a.pcap", packets, "btle_rf.pdu_type", *info)
    assert rows[1][1:] == tuple(
        str(packets[1]["big"][k]) for k in ("subevents", "max_pdu", "sdu_interval_us", "max_sdu")
    )
    assert [row[0] for row in rows] == ["1", "1", *16 * "6"]


def test_repeated_and_early_payloads_of_interleaved_streams_are_numbered():
    # Bursts of two, sent twice, and then the burst of three events later.
    info = big_info(subevents=6, burst=2, ahead=3, repeats=2, step_us=1200, spacing_us=600, count=20)
    link = {"access_address": "79d52493", "crc_init": "123402", "link": "bis"}
    times = [
        (2.41e-3 + 0.01 * event + 6e-4 + 1.2e-3 * n) * (1 + 60e-6) for event in (0, 50) for n in range(6)
    ]
    sent = [heard(pdu_of(0, b"x"), time=time, channel=3, **link) for time in [*times, 60.0]]
    packets = described([heard(on_train(info), channel=3, **TRAIN), *sent])
    expected = [20, 21, 20, 21, 26, 27]
    assert [p.get("payload_number") for p in packets[1:]] == [*expected, *(n + 100 for n in expected), None]


def test_a_broadcasts_control_packets_are_received_though_their_header_resembles_cte_info(receive):
    control = {"access_address": "7a412493", "crc_init": "123400"}
    sent = job("a broadcast of two streams")[:3]
    sent[2]["pdu"] = pdu_of(0x24, b"audio").hex()
    sent.append(heard(pdu_of(7, b"\1\x13\6\0"), time=0.0134, channel=9, phy="2M", **control))
    modulated(sent, 12e6, 2426e6).tofile("a.cf32")
    packets, _ = receive("a.cf32", "--samp-rate=12M", "--freq=2426M", "--name=gate", "--link=bis")
    assert [(p["type"], p["pdu"]) for p in packets] == [
        ("BIS_DATA", sent[2]["pdu"]),
        ("BIG_TERMINATE_IND", sent[3]["pdu"]),
    ]


def test_a_connected_stream_is_numbered_and_opens_in_tshark(tmp_path):
    sent = job("a unicast stream")
    for packet in sent[5:]:
        packet["duration"] = 444e-6
    reply = heard(pdu_of(0x44, b""), time=0.050594, channel=11, access_address="6a5c71b3", crc_init="31c5e2")
    packets = described([*sent, reply])
    assert [(p["stream"], p["payload_number"], p["sender"]) for p in packets[5:9]] == [
        (1, n, "central") for n in range(4)
    ]
    assert (packets[-1]["type"], packets[-1]["sender"]) == ("CIS_NULL", "peripheral")
    stream = packets[3]["cis"]
    assert (stream["interval_ms"], stream["central"]["max_sdu"], stream["central"]["phy"]) == (10, 100, "2M")
    assert [row[0] for row in dissected(tmp_path / "a.pcap", packets, "btle_rf.pdu_type")[5:]] == list(
        "44445"
    )


def test_a_connected_payload_that_may_be_either_of_two_is_not_numbered():
    sent = job("a unicast stream")
    request = bytearray.fromhex(sent[1]["pdu"])
    request[26] = 4  # The central's flush timeout.
    sent[1]["pdu"] = request.hex()
    assert [p.get("payload_number") for p in described(sent)[5:]] == [0, 1, 2, 3]
    assert "payload_number" not in described(sent[:5] + sent[-1:])[-1]


@pytest.mark.parametrize("handed_over", [True, False])
def test_a_train_and_its_responses_are_followed(receive, handed_over):
    timing = struct.pack("<I4B", 0x6A5C71B3, 3, 6, 2, 4)
    sync_info = struct.pack("<HH5sI3sH", 100, 80, b"\xff" * 4 + b"\x1f", 0x39516661, b"\xef\xcd\xab", 0)
    if handed_over:
        indication = b"\x2a\0\0" + sync_info + b"\0\0\0\0\x10\1" + ADDRESS[::-1] + b"\0\0" + timing
        sent = [heard(connect_request(0x50655A5A, 0x31C5E2), time=3e-4, channel=9)]
        sent.append(heard(pdu_of(3, indication), time=4e-3, channel=9, **LINK))
    else:
        header = b"\x21" + ADDRESS[::-1] + sync_info + b"\x09\x32" + timing
        sent = [heard(pdu_of(0x47, bytes([len(header)]) + header), time=4e-3, channel=9)]
    sent.append(heard(extended(b"\2\x09a", adi=None), time=0.0145, channel=9, **TRAIN))
    sent.append(
        heard(extended(b"\2\x09b", adi=None), time=0.018, channel=9, **TRAIN | {"access_address": "6a5c71b3"})
    )
    modulated(sent, 2e6, ble.channel_hz(9)).tofile("a.cf32")
    flags = "--samp-rate=2M", "--channel=9", "--pcap=a.pcap", f"--address={ADDRESS.hex()}"
    *_, train, response = receive("a.cf32", *flags)[0]
    assert (train["type"], train["address"], train["subevent"]) == ("AUX_SYNC_IND", ADDRESS.hex(":"), 1)
    assert [response[key] for key in ("type", "name", "subevent", "response_slot")] == [
        "AUX_SYNC_SUBEVENT_RSP",
        "b",
        1,
        2,
    ]


def test_a_real_connections_parameters_and_updates_agree_with_tshark(shared_data, tmp_path):
    packets = described(real_connection(shared_data / "links/ble_pairing.pcap"))[:14]
    fields = [f"btle.link_layer_data.{key}" for key in ("interval", "timeout", "hop")]
    rows = dissected(tmp_path / "a.pcap", packets, *fields, "btle.control.interval", "btle.control.instant")
    first, update = packets[0]["parameters"], packets[10]["parameters"]
    assert [first["interval_ms"] / 1.25, first["timeout_ms"] / 10, first["hop"]] == list(
        map(int, rows[0][:3])
    )
    assert [update["interval_ms"] / 1.25, update["instant"]] == list(map(int, rows[10][3:]))
    assert (len(first["channels"]), first["channel_selection"]) == (37, 1)


def measured(packets):
    return [p["parameters"] for p in described(packets) if p.get("parameters", {}).get("measured")]


def test_a_real_connection_is_measured_in_a_narrow_band_and_after_a_missed_update(shared_data):
    sent = real_connection(shared_data / "links/ble_pairing.pcap")
    assert not measured(sent[:300])
    truth = {"interval_ms": 7.5, "channel_selection": 1, "hop": 6, "measured": True}
    assert measured([p for p in sent[40:400] if 7 <= p["channel"] <= 15])[-1] == truth
    # It later goes back to 45 ms.
    after_update = measured(sent[:10] + sent[11:300])
    assert truth in after_update and after_update[-1] == truth | {"interval_ms": 45}
    updates = [p["parameters"]["interval_ms"] for p in described(sent[:300]) if "UPDATE" in p["type"]]
    assert updates == [7.5, 45, 7.5]


def test_algorithm_2_gives_the_specifications_channels():
    assert list(unmapped_channels(0x8E89BED6)[:4]) == [25, 20, 6, 21]


@fuzzed(25)
@given(st.integers(0, 2**32), st.sampled_from([6, 24, 39, 800]), st.sampled_from([0, *range(5, 17)]))
def test_the_interval_and_the_hopping_of_a_running_link_are_measured(seed, slots, hop):
    rng, sent = np.random.default_rng(seed), []
    first, clock = int(rng.integers(60_000)), 1 + rng.uniform(-50e-6, 50e-6)
    used = np.flatnonzero(rng.random(37) < rng.choice([0.8, 1]))
    unmapped = np.arange(65536) * hop % 37 if hop else unmapped_channels(0x50655A5A)
    for event in range(400):
        channel = int(unmapped[first + event])
        channel = channel if channel in used else int(used[channel % len(used)] if hop else rng.choice(used))
        for end in (0, 1) if 7 <= channel <= 15 else ():
            time = event * slots * 1.25e-3 * clock + 230e-6 * end + rng.uniform(0, 4e-6)
            header = (1, 5, 13, 9)[2 * (event % 2) + end]
            sent += [heard(pdu_of(header, b""), time=time, channel=channel, **LINK)] * int(rng.random() > 0.1)
    last = measured(sent)[-1]
    assert last["interval_ms"] == slots * 1.25
    # With few channels in the band, algorithm 1 may show too little.
    assert (last.get("channel_selection"), last.get("hop")) in (
        [(1, hop), (None, None)] if hop else [(2, None)]
    )


CONTROL = st.builds(
    lambda start, rest: pdu_of(3, bytes([start[0]]) + rest[: start[1] - 1]),
    st.sampled_from([(0, 12), (1, 8), (3, 23), (4, 13), (0x1C, 35), (0x1F, 36), (0x21, 16), (0x2A, 43)]),
    st.binary(min_size=42, max_size=42) | st.just(bytes(42)),
)
GROUPS = st.binary(min_size=33, max_size=33).map(lambda info: on_train(b"\x22\x2c" + info))


@fuzzed(150)
@given(
    st.lists(st.tuples(CONTROL | GROUPS, st.binary(min_size=2, max_size=9)), max_size=4),
    st.binary(max_size=50),
)
def test_any_announcement_and_any_packet_on_its_links_is_described(steps, base):
    sent, keys = [heard(connect_request(0x50655A5A, 0x31C5E2))], load_keys(ltks=32 * "0")
    for pdu, later in steps:
        sent.append(heard(pdu, time=3e-3 * len(sent), channel=3, **(LINK if pdu[0] == 3 else TRAIN)))
        kind = sent[-1]["link"]
        for link in _ble.announcements(pdu, kind, 0x31C5E2)[:2]:
            opened = {"access_address": f"{link.access_address:08x}", "crc_init": f"{link.crc_init:06x}"}
            sent.append(heard(later, time=3e-3 * len(sent), channel=3, **opened))
    for packet in described(sent, keys):
        assert packet_line(packet).isprintable() and json.loads(json_line(packet)) == packet
    streams = parse_advertising_data(bytes([len(base) + 3]) + b"\x16\x51\x18" + base).get("audio_streams", ())
    assert all("codec" in stream for stream in streams)
