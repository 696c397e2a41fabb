# SPDX-License-Identifier: GPL-3.0-or-later
"""What is said about packets when others were missed: it may be less, and it may not be wrong."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
from ble_air import ADDRESS, air, connect_request, extended, heard, named, pdu_of, tshark
from ble_links import described, modulated, pcap_records
from fuzzing import fuzzed
from gnuradio.deeptrellis.ble.protocol import control
from gnuradio.deeptrellis.ble.protocol.advertising_data import parse_advertising_data
from gnuradio.deeptrellis.ble.protocol.filters import PacketFilter
from gnuradio.deeptrellis.ble.scene.layout import advertisement, name_field
from hypothesis import given
from hypothesis import strategies as st

CASES, JOBS = (
    json.loads((Path(__file__).with_name("cases") / name).read_text())
    for name in ("link_layer.json", "sniffing.json")
)
JOBS |= {
    name: CASES | {"flags": "--find-links" * ("--find-links" in name), "packets": packets}
    for name, packets in CASES["cases"].items()
}
SHOWN_ADDRESS, CENTRAL = "c6:05:04:03:02:01", "d1:11:11:11:11:11"
LINK, INTERVAL = "50655a5a", 0.03
SEEDS, LOSSES = st.integers(0, 2**32), st.sampled_from([0.1, 0.3, 0.6])


@pytest.mark.parametrize("name", JOBS)
def test_cases_on_the_air(receive, name):
    job = JOBS[name]
    modulated(job["packets"], job["samp_rate"], job["freq"]).tofile("a.cf32")
    band = "--samp-rate", job["samp_rate"], "--freq", job["freq"]
    packets, _ = receive("a.cf32", *band, *job["flags"].split(), "--pcap=a.pcap")
    assert [packet["time"] for packet in packets] == sorted(packet["time"] for packet in packets)
    for packet, record in zip(packets, pcap_records("a.pcap"), strict=True):
        packet["pcap_pdu_type"] = record.flags >> 7 & 7
    for sent in (packet for packet in job["packets"] if "expect" in packet):
        (packet,) = (
            p for p in packets if abs(p["time"] - sent["time"]) < 1e-5 and p["channel"] == sent["channel"]
        )
        assert packet.pop("pdu") == sent["pdu"]
        for key, value in sent["expect"].items():
            if key.endswith("mentions"):
                text = json.dumps(packet.get(key.removesuffix("_mentions"), packet | {"data": None}))
                assert all(word in text for word in value)
            else:
                assert packet.get(key) == value


PLAIN_CONTROL = [
    "0c0b59000100",
    "08ff59000000000000",
    "14fb004808fb004808",
    "1802021000",
    "01ffffffff1f2000",
    "160202",
    "12",
]


def connection(rng, *, refusals=0.0):
    """A true exchange, with retransmissions and the start of encryption: each packet, and its true keys."""
    exchange = [(heard(connect_request(int(LINK, 16), 1)), {})]
    script = [(rng.integers(2), 3, bytes.fromhex(rng.choice(PLAIN_CONTROL))) for _ in range(6)]
    script += [(0, 3, b"\3" + rng.bytes(22)), (1, 3, b"\4" + rng.bytes(12)), (1, 3, b"\5")]
    plain_steps = len(script)
    script += [(0, 3, b"\6"), (1, 3, b"\6")]
    script += [
        (rng.integers(2), rng.choice([2, 3]), bytes.fromhex(rng.choice(PLAIN_CONTROL))) for _ in range(8)
    ]
    sn, nesn, sending, step = [0, 0], [0, 0], [None, None], 0
    for event in range(30):
        time, channel, more = 2.5e-3 + event * INTERVAL * (1 + 40e-6), int(rng.integers(37)), [1, 0]
        for turn in range(12):
            end = turn % 2
            if end == 0 and not any(more):
                break
            is_due = step < len(script) and script[step][0] == end and rng.random() < 0.7
            if sending[end] is None and is_due:
                _, llid, plain = script[step]
                payload = plain if step < plain_steps else rng.bytes(len(plain) + 4)
                sending[end] = llid, payload, control.NAMES[plain[0]] if llid == 3 else "LL_DATA"
            llid, payload, name = sending[end] = sending[end] or (1, b"", "LL_EMPTY")
            more[end] = int(turn < 10 and rng.random() < 0.3)
            pdu = pdu_of(llid | nesn[end] << 2 | sn[end] << 3 | more[end] << 4, payload)
            packet = heard(pdu, time=time, channel=channel, access_address=LINK, link="connection")
            truth = {"sender": ("central", "peripheral")[end], "address": (CENTRAL, SHOWN_ADDRESS)[end]}
            exchange.append((packet, truth | {"type": name}))
            time += packet["duration"] + 150e-6
            if (event or turn) and rng.random() < 0.1:  # The other end fails to receive it.
                continue
            if nesn[end] != sn[1 - end]:
                sn[1 - end], sending[1 - end] = nesn[end], None
            if sn[end] == nesn[1 - end] and not (payload and rng.random() < refusals):
                nesn[1 - end] ^= 1
                step += bool(payload)
    return exchange


def with_losses(rng, exchange, loss):
    """Some packets are too weak, and some channels are out of the band."""
    out_of_band = set(np.flatnonzero(rng.random(37) < loss))
    return [each for each in exchange if rng.random() > loss and each[0]["channel"] not in out_of_band]


def assert_no_key_is_wrong(exchange, keys):
    packets = described(packet for packet, _ in exchange)
    for packet, (_, truth) in zip(packets, exchange, strict=True):
        for key in keys if truth else ():
            assert packet.get(key) in (truth.get(key), None, "UNKNOWN", "LL_CONTROL"), (key, packet, truth)
    return packets


@fuzzed(80)
@given(SEEDS, LOSSES)
def test_no_key_of_a_connection_is_wrong_whatever_is_missed(seed, loss):
    rng = np.random.default_rng(seed)
    assert_no_key_is_wrong(with_losses(rng, connection(rng), loss), ["sender", "address", "type"])


@given(SEEDS)
def test_a_whole_connection_is_named_in_full_even_when_packets_are_refused(seed):
    exchange = connection(np.random.default_rng(seed), refusals=0.2)
    is_plain = True
    for packet, (_, truth) in zip(described(p for p, _ in exchange)[1:], exchange[1:], strict=True):
        assert packet.get("sender") in (truth["sender"], None)
        assert packet["type"] == truth["type"] or (not is_plain and packet["type"] == "LL_CONTROL")
        is_plain &= truth["type"] != "LL_START_ENC_REQ"


def test_most_senders_are_still_named_and_unseen_refusals_mislead_rarely():
    for refusals, least_named, most_wrong in ((0, 0.95, 0), (0.05, 0.9, 0.015)):
        rng, senders = np.random.default_rng(0), []
        for _ in range(40):
            request, *rest = connection(rng, refusals=refusals)
            exchange = [request, *with_losses(rng, rest, 0.2)]
            packets = described(packet for packet, _ in exchange)
            senders += [
                (p.get("sender"), t["sender"]) for p, (_, t) in zip(packets, exchange, strict=True) if t
            ]
        assert np.mean([said == true for said, true in senders]) >= least_named
        assert np.mean([said not in (true, None) for said, true in senders]) <= most_wrong


def advertising_event(rng, start, *, address, adi, access_address=None):
    """A chain whose fragments begin with what would pass for a name, after its pointers if any."""
    fragments = [
        name_field("true") + b"\x30\xff\xff\xff",
        *(name_field("ghost") + bytes(2) for _ in range(3)),
    ]
    channels, event = [int(n) for n in rng.integers(37, size=5)], []
    link = {"access_address": access_address, "link": "periodic"} if access_address else {}
    for n in () if access_address else range(3):
        pointer = extended(adi=adi, aux=(channels[0], 900 - 300 * n, 0))
        event.append((heard(pointer, time=start - 9e-4 + 3e-4 * n, channel=37 + n), {"type": "ADV_EXT_IND"}))
    for n, fragment in enumerate(fragments):
        own = address if n == 0 and not access_address else None
        pdu = extended(fragment, address=own, adi=adi, aux=(channels[n + 1], 900, 0) if n < 3 else None)
        name = "AUX_CHAIN_IND" if n else "AUX_SYNC_IND" if access_address else "AUX_ADV_IND"
        truth = {"type": name, "name": "true", "data": b"".join(fragments[: n + 1]).hex()}
        truth["address"] = address and address.hex(":")
        event.append((heard(pdu, time=start + 9e-4 * n, channel=channels[n], **link), truth))
    return event


@fuzzed(100)
@given(SEEDS, LOSSES)
def test_no_key_of_a_chain_is_wrong_whatever_is_missed(seed, loss):
    rng, exchange = np.random.default_rng(seed), []
    for n in range(6):
        exchange += advertising_event(rng, 0.010 + 0.021 * n, address=ADDRESS, adi=0x1234)
        exchange += advertising_event(rng, 0.011 + 0.021 * n, address=None, adi=0x2001)
        exchange += advertising_event(rng, 0.003 + 0.1 * n, address=ADDRESS, adi=None, access_address=LINK)
    exchange.sort(key=lambda each: each[0]["time"])
    announcement = heard(extended(address=ADDRESS, adi=0x3000, sync=(int(LINK, 16), 1)), channel=5), {}
    keys = ["type", "name", "data", "address"]
    assert_no_key_is_wrong([announcement, *with_losses(rng, exchange, loss)], keys)
    packets = assert_no_key_is_wrong([announcement, *exchange], keys)
    assert sum(packet.get("data_complete", False) for packet in packets[1:]) == 18


def test_a_scan_response_is_known_without_its_request():
    scannable = bytearray(extended(address=ADDRESS))
    scannable[2] |= 0x80
    response = extended(name_field("a"), address=ADDRESS)
    packets = described([heard(bytes(scannable), channel=5), heard(response, time=1, channel=9)])
    assert [packet["type"] for packet in packets] == ["AUX_ADV_IND", "AUX_SCAN_RSP"]


def test_a_link_given_by_its_access_address_shows_its_kind(receive):
    link = {"access_address": int(LINK, 16), "crc_init": 1}
    flags = ["--samp-rate=4M", "--channel=9", f"--access-address={LINK}", "--crc-init=1"]
    train = [(1e-3 + 7.5e-3 * n, pdu_of(7, b"\0" + name_field("train")), "2M", 9, 25, link) for n in range(2)]
    air(train, freq=2422e6)[0].tofile("a.cf32")
    packets, _ = receive("a.cf32", *flags)
    assert [(p["type"], p["name"], p.get("sender")) for p in packets] == 2 * [("AUX_SYNC_IND", "train", None)]

    update = pdu_of(7, b"\0" + struct.pack("<B5H", 2, 0, 24, 0, 100, 9))
    data = [
        (1e-3 + 7.5e-3 * n, pdu, "1M", 9, 25, link) for n, pdu in enumerate([update, pdu_of(5, bytes(34))])
    ]
    air(data, freq=2422e6)[0].tofile("a.cf32")
    packets, output = receive("a.cf32", *flags)
    assert [packet["type"] for packet in packets] == ["LL_CONTROL", "LL_DATA"] and "link" not in output.err


def test_control_opcodes_of_bluetooth_6():
    names = {
        0x28: "CHANNEL_REPORTING_IND",
        0x2A: "PERIODIC_SYNC_WR_IND",
        0x32: "CS_REQ",
        0x3C: "FRAME_SPACE_RSP",
    }
    for opcode, name in names.items():
        pdu = pdu_of(3, bytes([opcode]).ljust(control.LENGTHS[opcode], b"\0"))
        packets = described(
            [heard(connect_request(1, 1)), heard(pdu, time=1, channel=3, access_address="00000001")]
        )
        assert packets[1]["type"] == f"LL_{name}"


def test_a_packet_with_cte_info_is_answered_after_its_tone_and_opens_in_tshark(receive):
    link = {"access_address": int(LINK, 16), "crc_init": 1}
    sent = [
        (1e-3, connect_request(**link), "1M", 38, 25),
        (3e-3, bytes.fromhex("2301141b"), "1M", 11, 25, link),
    ]
    air([*sent, (3.406e-3, pdu_of(1, b""), "1M", 11, 25, link)], 6e6, 2427e6)[0].tofile("a.cf32")
    packets, output = receive("a.cf32", "--samp-rate=6M", "--freq=2427M", "--pcap=a.pcap")
    assert [packet["sender"] for packet in packets[1:]] == ["central", "peripheral"]
    assert "from central, 1 bytes" in output.out
    assert tshark("a.pcap", "btle.control_opcode")[1] == ("0x1b",)


def test_repeated_fields_are_all_kept():
    fields = parse_advertising_data(bytes.fromhex("0516aafe7171 0516aafe7272 020861 03096162 04ff590001"))
    assert (fields["service_data"], fields["name"]) == ({"feaa": "71717272"}, "ab")
    assert fields["repeated"] == {"service_data": {"feaa": ["7171", "7272"]}, "name": ["a", "ab"]}
    messages = [b"\x1e\x16\xfa\xff\x0d\0\2" + text.ljust(24, b"\0") for text in (b"\x12ONE", b"\x22TWO")]
    first, second = (
        {"id": name, "id_type": kind, "aircraft_type": "multirotor"}
        for name, kind in (("ONE", "serial_number"), ("TWO", "registration"))
    )
    assert parse_advertising_data(b"".join(messages))["remote_id"] == first | {"repeated": [first, second]}


def test_unanswered_requests_do_not_push_out_a_live_link(receive):
    link = {"access_address": int(LINK, 16), "crc_init": 1}
    sent = [(1e-3, connect_request(**link), "1M", 38, 25), (3e-3, pdu_of(1, b""), "1M", 11, 25, link)]
    sent += [(5e-3 + 5e-4 * n, connect_request(0x6A5C71B3 + 0x1111 * n, 7), "1M", 38, 25) for n in range(40)]
    air([*sent, (0.033, pdu_of(13, b""), "1M", 11, 25, link)], 6e6, 2427e6)[0].tofile("a.cf32")
    packets, output = receive("a.cf32", "--samp-rate=6M", "--freq=2427M")
    assert (packets[-1]["pdu"], packets[-1]["address"]) == ("0d00", CENTRAL)
    assert "41 links followed" in output.err and "dropped" not in output.err


@pytest.mark.parametrize("flag", ["--address=C6-05-04-03-02-01", "--min-level=-15"])
def test_a_filtered_device_keeps_its_auxiliary_and_connection_packets_in_every_output(receive, flag):
    mine, theirs = ({"access_address": address, "crc_init": 1} for address in (int(LINK, 16), 0x6A5C71B3))
    their_request = connect_request(**theirs).replace(ADDRESS[::-1], bytes(6))
    sent = [
        (1, named("mine"), 38, 30, {}, True),
        (2, advertisement(bytes(6), b""), 38, 18, {}, False),
        (3, extended(aux=(11, 900, 0)), 38, 18, {}, True),
        (3.9, extended(b"\2\1", address=ADDRESS, aux=(11, 900, 0)), 11, 30, {}, True),
        (4.8, extended(b"\6"), 11, 18, {}, True),
        (6, extended(adi=7, aux=(11, 900, 0)), 38, 18, {}, False),
        (6.9, extended(adi=7, address=bytes(6)), 11, 18, {}, False),
        (8, connect_request(**mine), 38, 18, {}, True),
        (9, their_request, 38, 18, {}, False),
        (11, pdu_of(1, b""), 11, 18, mine, True),
        (12, pdu_of(1, b""), 11, 18, theirs, False),
    ]
    on_air = [(ms * 1e-3, pdu, "1M", channel, snr, link) for ms, pdu, channel, snr, link, _ in sent]
    air(on_air, 6e6, 2427e6)[0].tofile("a.cf32")
    packets, output = receive("a.cf32", "--samp-rate=6M", "--freq=2427M", "--pcap=a.pcap", flag)
    assert [round(packet["time"] * 1e3, 1) for packet in packets] == [each[0] for each in sent if each[-1]]
    assert len(output.out.splitlines()) == len(tshark("a.pcap", "frame.number")) == 6
    assert "5 packets left out by the filters" in output.err


def test_a_filter_refuses_what_is_no_address():
    with pytest.raises(ValueError, match="not a device address"):
        PacketFilter("c0:ff:ee")
