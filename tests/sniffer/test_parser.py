# SPDX-License-Identifier: GPL-3.0-or-later
"""Parsing, with tshark as the second opinion."""

import json
import struct

from ble_air import ADDRESS, connect_request, extended, heard, named, pdu_of, real_remote_id_packets, tshark
from fuzzing import fuzzed
from gnuradio.deeptrellis.ble.protocol import pcap
from gnuradio.deeptrellis.ble.protocol.advertising_data import parse_advertising_data
from gnuradio.deeptrellis.ble.protocol.lines import json_line, packet_line
from gnuradio.deeptrellis.ble.protocol.parser import Parser
from gnuradio.deeptrellis.ble.protocol.recent import MAX_LINKS
from gnuradio.deeptrellis.ble.scene.layout import advertisement, name_field
from hypothesis import given
from hypothesis import strategies as st

SHOWN_ADDRESS = "c6:05:04:03:02:01"


def described(packets, channels=None):
    parser = Parser(channels)
    return [parser.describe(packet) for packet in packets], parser.counts


def dissected(tmp_path, packets, *fields):
    path = tmp_path / "packets.pcap"
    path.write_bytes(pcap.FILE_HEADER + b"".join(pcap.packet_record(p, p["time"]) for p in packets))
    return tshark(path, *fields)


def test_common_fields_agree_with_tshark(tmp_path):
    data = bytes.fromhex("020106 020af4 05030f180a18 03194103 05ff5900abcd") + name_field("Bär")
    (packet,), _ = described([heard(advertisement(ADDRESS, data), channel=38, time=1.5)])
    fields = ["device_name", "power_level", "uuid_16", "appearance", "company_id"]
    assert dissected(
        tmp_path,
        [packet],
        *(f"btcommon.eir_ad.entry.{field}" for field in fields),
        *("btle.advertising_address", "btle_rf.channel", "btle_rf.signal_dbm", "btle_rf.noise_dbm"),
    ) == [
        (
            packet["name"],
            str(packet["tx_power_dbm"]),
            ",".join(f"0x{uuid}" for uuid in packet["service_uuids"]),
            f"{packet['appearance']:#06x}",
            f"0x{next(iter(packet['manufacturer_data']))}",
            *(packet["address"], "12", "-30", "-50"),
        )
    ]
    assert (packet["type"], packet["name"], packet["flags"]) == ("ADV_NONCONN_IND", "Bär", 6)


def test_real_remote_id(shared_data, tmp_path):
    real = real_remote_id_packets(shared_data)
    packets, _ = described(
        [heard(pdu, channel=channel, phy="S8", time=n) for n, (channel, pdu, _) in enumerate(real)]
    )
    assert len(packets) == 244
    rows = dissected(tmp_path, packets, "btle.advertising_address", "btle.coding_indicator", "btle_rf.phy")
    assert rows == [(packet["address"], "0", "2") for packet in packets]
    drone = packets[-1]["remote_id"]
    assert (drone["id"], drone["id_type"]) == ("SSEVTFG93700070", "serial_number")
    assert (drone["operator_id"], drone["description"]) == ("FIN87astrdge12kxyz8", "Drone ID demo")
    # This drone had no fix, and says so with zeros and other reserved values.
    assert not {"latitude", "speed_m_s", "direction_deg", "altitude_m"} & set(drone)
    assert "SSEVTFG93700070" in packet_line(packets[-1])


def test_remote_id_position():
    location = struct.pack("<BBBBbiiHHH6x", 0x12, 0x22, 35, 21, -5, 455393090, -1229663890, 0, 2220, 2160)
    fields = parse_advertising_data(b"\x1e\x16\xfa\xff\x0d\x07" + location)
    assert fields["remote_id"] == {
        **{"status": "airborne", "latitude": 45.539309, "longitude": -122.966389, "altitude_m": 110},
        **{"height_m": 80, "direction_deg": 215, "speed_m_s": 5.25, "climb_m_s": -2.5},
    }


def chain():
    data = b"\x02\x01\x06" + name_field("split over three packets")
    return [
        heard(extended(aux=(9, 1800, 2)), time=0.0, channel=37, phy="S8"),
        heard(extended(aux=(9, 900, 2)), time=0.0009, channel=38, phy="S8"),
        heard(extended(data[:9], address=ADDRESS, aux=(11, 3000, 1)), time=0.00181, channel=9, phy="S2"),
        heard(extended(data[9:15], aux=(12, 600, 0)), time=0.00482, channel=11, phy="2M"),
        heard(extended(data[15:]), time=0.00543, channel=12, phy="1M"),
    ]


def test_pointers_are_followed_and_chains_joined(tmp_path):
    packets, counts = described(chain(), range(40))
    assert [packet["type"] for packet in packets] == 2 * ["ADV_EXT_IND"] + ["AUX_ADV_IND"] + 2 * [
        "AUX_CHAIN_IND"
    ]
    assert [packet["data_complete"] for packet in packets[2:]] == [False, False, True]
    assert (packets[-1]["name"], packets[-1]["address"]) == ("split over three packets", SHOWN_ADDRESS)
    assert counts == {"pointers": 4, "pointers_followed": 4, "pointers_out_of_band": 0}
    rows = dissected(tmp_path, packets, "_ws.col.Info", "btcommon.eir_ad.entry.device_name")
    assert [row[0].split()[0] for row in rows] == [packet["type"] for packet in packets]
    assert rows[-1][1] == "split over three packets"


def test_a_chain_that_leaves_the_band_is_not_joined_wrongly():
    packets, counts = described([p for p in chain() if p["channel"] != 11], [9, 12, 37, 38])
    assert counts["pointers_out_of_band"] == 1
    assert "out of band" in packet_line(packets[2])
    assert (packets[-1]["type"], packets[-1]["data_complete"]) == ("AUX_CHAIN_IND", False)
    assert "data" not in packets[-1]


def test_a_packet_at_another_time_or_of_another_set_is_not_the_one_pointed_to():
    first = heard(extended(aux=(9, 900, 0)))
    for time, adi in ((0.0012, 0x1234), (0.0009, 0x2234)):
        _, counts = described([dict(first), heard(extended(address=ADDRESS, adi=adi), time=time, channel=9)])
        assert counts["pointers_followed"] == 0


def test_scan_responses_and_periodic_advertising(tmp_path):
    request = heard(pdu_of(0xC3, bytes(6) + ADDRESS[::-1]), time=0.1, channel=5)
    packets, _ = described(
        [
            heard(extended(address=ADDRESS, sync=(0x50655A5A, 0x123456)), channel=5),
            request,
            heard(extended(name_field("a"), address=ADDRESS), time=0.10015 + request["duration"], channel=5),
            heard(extended(name_field("b"), adi=None), time=0.2, channel=7, access_address="50655a5a"),
        ]
    )
    assert packets[0]["sync_info"] == {"access_address": "50655a5a", "crc_init": "123456", "interval_ms": 100}
    assert [packet["type"] for packet in packets] == [
        "AUX_ADV_IND",
        "AUX_SCAN_REQ",
        "AUX_SCAN_RSP",
        "AUX_SYNC_IND",
    ]
    assert (packets[-1]["address"], packets[-1]["name"]) == (SHOWN_ADDRESS, "b")
    rows = dissected(tmp_path, packets, "_ws.col.Info")
    assert [row[0].split()[0] for row in rows] == [packet["type"] for packet in packets]


def test_the_ends_of_a_connection_are_told_apart(tmp_path):
    def sent(time, header, payload=b""):
        return heard(pdu_of(header, payload), time=time, channel=3, access_address="50655a5a")

    opening = [heard(connect_request(0x50655A5A, 0xABCDEF)), sent(0.01, 0x03, bytes.fromhex("0c0b59000100"))]
    # A reply; an event whose central went unheard; a whole event, in which encryption starts.
    later = [sent(0.010278, 0x05), sent(0.04023, 0x09), sent(0.07, 0x01), sent(0.07023, 0x07, b"\x05")]
    packets, _ = described([*opening, *later, sent(0.1, 0x0F, b"\x02\x13")])
    assert packets[0]["connection"] == {"access_address": "50655a5a", "crc_init": "abcdef", "interval_ms": 30}
    assert [(packet["type"], packet["sender"][0]) for packet in packets[1:]] == [
        *[("LL_VERSION_IND", "c"), ("LL_EMPTY", "p"), ("LL_EMPTY", "p")],
        *[("LL_EMPTY", "c"), ("LL_START_ENC_REQ", "p"), ("LL_CONTROL", "c")],
    ]
    assert packets[2]["address"] == SHOWN_ADDRESS
    assert [row[0] for row in dissected(tmp_path, packets, "btle_rf.pdu_type")] == list("0233232")


def test_the_table_of_connections_is_bounded():
    parser = Parser()
    for address in range(MAX_LINKS + 50):
        parser.describe(heard(connect_request(address, 0)))
    assert len(parser.links._announced) == MAX_LINKS


def test_a_name_cannot_drive_the_terminal():
    (packet,), _ = described([heard(named("\x1b[2J\n\x9b\u202e"), snr_db=float("inf"))])
    assert packet_line(packet).endswith(r'"\x1b[2J\n\x9b\u202e"')
    line = json_line(packet)
    assert line.isascii() and json.loads(line)["name"] == "\x1b[2J\n\x9b\u202e"
    assert json.loads(line)["snr_db"] is None


FIELDS = st.builds(
    lambda kind, value: bytes([len(value) + len(kind)]) + kind + value,
    st.sampled_from(
        [b"\x16\xfa\xff\x0d\0", b"\x16\xfa\xff\x0d\0\xf0\x19", *(bytes([n]) for n in b"\1\3\7\t\n\x19!\xff")]
    ),
    st.binary(max_size=3) | st.binary(min_size=25, max_size=60),
)
PDUS = st.one_of(
    st.binary(max_size=60),
    st.builds(pdu_of, st.sampled_from([3, 5, 7, 8]), st.binary(min_size=30, max_size=70)),
    st.builds(
        lambda data, aux: extended(data, aux=aux), FIELDS, st.sampled_from([None, (9, 0, 0), (9, 30, 0)])
    ),
)


@fuzzed(200)
@given(
    st.lists(
        st.tuples(PDUS, st.sampled_from([9, 37]), st.sampled_from(["8e89bed6", "1"]), st.booleans()),
        max_size=5,
    )
)
def test_any_packets_become_one_safe_line_each(packets):
    parser = Parser([9])
    for index, (pdu, channel, address, crc_ok) in enumerate(packets):
        packet = parser.describe(
            heard(pdu, time=index * 3e-5, channel=channel, access_address=address, crc_ok=crc_ok)
        )
        assert packet_line(packet).isprintable()
        assert json.loads(json_line(packet)) == packet
        assert pdu in pcap.packet_record(packet, 0)
