# SPDX-License-Identifier: GPL-3.0-or-later
"""Who is here: devices, drones' tracks, and the filters that choose among them."""

import csv
import json
import struct
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pmt
import pytest
from ble_air import ADDRESS, connect_request, extended, heard, named, pdu_of, real_remote_id_packets
from ble_links import described, modulated
from flowgraphs import application, kept, pass_messages
from gnuradio import deeptrellis as dt
from gnuradio import gr
from gnuradio.deeptrellis import pdu
from gnuradio.deeptrellis.ble.protocol import devices, tracks
from gnuradio.deeptrellis.ble.protocol.filters import PacketFilter
from gnuradio.deeptrellis.ble.protocol.keys import load_keys
from gnuradio.deeptrellis.ble.protocol.lines import packet_line
from gnuradio.deeptrellis.ble.protocol.reports import Reports
from gnuradio.deeptrellis.ble.scene.layout import advertisement, name_field
from gnuradio.deeptrellis.blocks.ble_packets import packet_of
from gnuradio.deeptrellis.cli.grc import blocks_folder

IRK = "ec0234a357c8ad05341010a60a397d9b"


def report(packets, keys=None, **options):
    reports = Reports(**{k: str(v) if isinstance(v, Path) else v for k, v in options.items()})
    reports.open()
    for packet in described(packets, keys):
        reports.write(packet)
    reports.close()
    return reports


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def message(packet):
    return pdu.make(pmt.to_pmt(packet), np.frombuffer(bytes.fromhex(packet["pdu"]), np.uint8))


def test_a_device_has_its_kind_its_interval_and_one_row_for_all_its_addresses(tmp_path):
    rng, sent = np.random.default_rng(0), []
    for time in np.cumsum(0.1 + rng.uniform(0, 0.01, 60)):
        channels = [channel for channel in (37, 38, 39) if rng.random() < 0.6]
        sent += [heard(named("kettle"), time=time + 4e-4 * (n - 37), channel=n, cfo_hz=2e4) for n in channels]
    others = ["6009aafb0d948170020106", "6009ba04e2020145020106", "0206010203040506", "4206010203040507"]
    sent += [heard(bytes.fromhex(each), time=9, phy="S8", unix_time=1e9) for each in others]
    report(
        [*sent, heard(named("bad"), time=10, crc_ok=False)], load_keys(f"tag={IRK}"), devices=tmp_path / "a"
    )
    kettle, tag, *rest = rows = rows_of(tmp_path / "a")
    assert [row["kind"] for row in rows] == ["static", "resolvable", "public", "non-resolvable"]
    assert (kettle["name"], kettle["level_db"], kettle["cfo_hz"]) == ("kettle", "-30.0", "20000")
    assert int(kettle["count"]) == len(sent) - 4 and float(kettle["interval_ms"]) == pytest.approx(105, abs=2)
    assert (tag["device"], tag["count"], tag["first_utc"]) == ("tag", "2", "2001-09-09T01:46:40.000Z")


def test_names_stay_text_in_a_spreadsheet_and_on_a_terminal(tmp_path):
    names = ["=1+1", " @a", "-2", "a;=b", 'x,"y\n\x1b']
    sent = [heard(advertisement(bytes(5) + bytes([n]), name_field(name))) for n, name in enumerate(names)]
    reports = report(sent, devices=tmp_path / "a")
    assert [row["name"] for row in rows_of(tmp_path / "a")] == [
        "'=1+1",
        "' @a",
        "'-2",
        "a;'=b",
        r'x,"y\n\x1b',
    ]
    assert all(line.isprintable() for line in reports.table())
    assert len(reports.table(4)) == 4 and "3 more" in reports.table(4)[-1]


def test_the_table_is_bounded_and_its_file_loses_nobody(tmp_path, monkeypatch):
    monkeypatch.setattr(devices, "MAX_DEVICES", 10)
    sent = [heard(advertisement(n.to_bytes(6, "big"), b""), time=n) for n in range(50)]
    assert len(report(sent, devices=tmp_path / "a").table()) == 11
    report(sent[:3], devices=tmp_path / "a", append=True)
    assert [float(row["first_s"]) for row in rows_of(tmp_path / "a")] == [*range(50), 0, 1, 2]


def broadcast(message, address=ADDRESS, **keys):
    return heard(advertisement(address, b"\x1e\x16\xfa\xff\x0d\0" + message.ljust(25, b"\0")), **keys)


def location(step):
    place = 455393090 + 1000 * step, -1229663890
    return struct.pack(
        "<BBBBbiiHHHBBHB", 0x12, 0x20, 35, 21, 0, *place, 0, 2220, 2160, 0x4A, 0x53, 35_990 + 5 * step, 2
    )


# Its clock says 2024-01-01 00:59:59.
SYSTEM = struct.pack("<BBiiHBHHBHI", 0x42, 1, 455390000, -1229660000, 1, 0, 0, 0, 0, 2060, 157_769_999)


def flight():
    """A position comes before the identifier, and again on another channel; then the address changes."""
    moved = bytes.fromhex("c00000000002")
    messages = [SYSTEM, location(0), location(0), b"\x02\x12A<&1", b"\x02\x22SECOND", location(1)]
    sent = [broadcast(each, time=1e-3 * n) for n, each in enumerate(messages, 1)]
    return [*sent, broadcast(location(2), moved, time=0.007), broadcast(b"\x02\x12A<&1", moved, time=0.008)]


def test_remote_id_has_its_times_accuracies_and_identifier():
    system, *_, position = (packet["remote_id"] for packet in described(flight()[:6]))
    assert (system["operator_altitude_m"], system["system_time"]) == (30, 1_704_070_799)
    accuracies = [value for key, value in position.items() if "accuracy" in key]
    assert (position["id"], position["timestamp_s"], accuracies) == ("A<&1", 3599.5, [10, 10, 1, 3, 0.2])


def test_the_command_writes_tracks_and_a_table(receive):
    modulated(flight(), 2e6, 2402e6).tofile("a.cf32")
    flags = "a.cf32", "--samp-rate=2M", "--channel=37"
    output = receive(*flags, "--tracks=a.geojson", "--table")[1]
    assert [line.split()[0] for line in output.out.splitlines()] == [
        "Address",
        ADDRESS.hex(":"),
        "c0:00:00:00:00:02",
    ]
    path, operator = json.loads(Path("a.geojson").read_text())["features"]
    assert path["geometry"]["coordinates"] == [
        [-122.966389, y, 110] for y in (45.539309, 45.539409, 45.539509)
    ]
    assert (path["properties"]["id"], path["properties"]["aircraft_type"]) == ("A<&1", "multirotor")
    assert operator["geometry"] == {"type": "Point", "coordinates": [-122.966, 45.539, 30]}

    receive(*flags, "--tracks=a.gpx")
    root = ElementTree.parse("a.gpx").getroot()
    assert (root.findtext("{*}trk/{*}name"), root.find("{*}wpt").get("lat")) == ("A<&1", "45.5390000")
    times = [f"2024-01-01T{time}Z" for time in ("00:59:59.000", "00:59:59.500", "01:00:00.000")]
    assert [element.text for element in root.findall(".//{*}time")] == times
    assert "must end in .gpx" in receive(*flags, "--tracks=a.kml", status=2)[1].err


def test_a_real_drone_without_a_fix_is_a_device_and_has_no_track(shared_data, tmp_path):
    sent = [heard(data, channel=n, phy="S8") for n, data, _ in real_remote_id_packets(shared_data)]
    assert not any("malformed" in packet for packet in described(sent))
    report(sent, devices=tmp_path / "a.csv", tracks=tmp_path / "a.geojson")
    assert [row["count"] for row in rows_of(tmp_path / "a.csv")] == ["244"]
    assert json.loads((tmp_path / "a.geojson").read_text())["features"] == []


def test_tracks_are_bounded_and_keep_their_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(tracks, "MAX_POINTS", 20)
    monkeypatch.setattr(tracks, "MAX_DRONES", 3)
    sent = [broadcast(location(n - 100), time=n) for n in range(100)]
    sent += [broadcast(location(0), bytes(5) + bytes([n])) for n in range(9)]
    assert "7 shortest" in report(sent, tracks=tmp_path / "a.geojson").notes()[0]
    path = json.loads((tmp_path / "a.geojson").read_text())["features"][0]["properties"]["heard_s"]
    assert (path[0], path[-1]) == (0, 99) and 8 <= len(path) <= 20


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"names": "KETT"}, [1, 3, 5, 6, 8]),
        ({"names": "kettle", "addresses": "00:00:00:00:00:00", "hide_empty": True}, [1, 2, 3, 4, 6]),
        ({"links": "0x11111111"}, [3, 5, 6]),
        ({"links": "connection", "addresses": ADDRESS.hex()}, [5, 6, 8]),
    ],
)
def test_filters_by_name_and_by_link(options, expected):
    def on(address, payload, crc_init="000001"):
        return heard(
            pdu_of(1, payload), channel=3, access_address=address, crc_init=crc_init, link="connection"
        )

    strangers = connect_request(0x22222222, 1).replace(ADDRESS[::-1], bytes(6))
    sent = [heard(each) for each in (named(""), named("my kettle"), advertisement(bytes(6), b""))]
    sent += [
        heard(connect_request(0x11111111, 1)),
        heard(strangers),
        on("11111111", b""),
        on("11111111", b"x"),
    ]
    sent += [on("22222222", b""), on("22222222", b"", crc_init="000002")]
    packets, chooser = (
        described(packet | {"time": n} for n, packet in enumerate(sent)),
        PacketFilter(**options),
    )
    assert [each["time"] for packet in packets for each in chooser.kept(packet)] == expected


def test_packets_that_wait_behind_a_pointer_leave_the_block_when_its_input_ends():
    sent = [heard(extended(aux=(9, 90_000, 0))), heard(named("a"), time=1e-3)]
    passed = pass_messages(dt.ble_parser(addresses=ADDRESS.hex()), map(message, sent), ["out"])["out"]
    assert [pdu.as_dict(each)["name"] for each in passed] == ["a"]


def symbols_in(value):
    if pmt.is_symbol(value):
        return {str(value)}
    if pmt.is_pair(value):
        return symbols_in(pmt.car(value)) | symbols_in(pmt.cdr(value))
    items = pmt.is_vector(value) and [pmt.vector_ref(value, n) for n in range(pmt.length(value))]
    return set().union(*map(symbols_in, items or ()))


def test_raw_text_leaves_gnu_radio_nothing_to_keep_and_the_next_block_reads_it():
    def sent(n):
        address, uuid = bytes([0xC0, n]) + bytes(4), bytes([n]) * 16
        data = name_field("") + name_field(f"ü{n}") + b"\x11\x07" + uuid + b"\x12\x21" + uuid + bytes([n])
        drone = broadcast(b"\x02\x12" + bytes([65 + n]), address)
        return [heard(extended(data, address=address), channel=3), heard(connect_request(n, n)), drone]

    def added_symbols(n):
        given = list(map(message, sent(n)))
        passed = pass_messages(dt.ble_parser(raw_text=True), given, ["out"])["out"]
        assert list(map(packet_of, passed)) == described(sent(n))
        assert packet_line(packet_of(passed[0])).count(f"ü{n}") == 1
        return set().union(*map(symbols_in, passed)) - set().union(*map(symbols_in, given))

    assert added_symbols(1) == added_symbols(2)


def test_grc_gives_bytes_except_in_a_flowgraph_saved_when_it_gave_text():
    from gnuradio.grc.core.platform import Platform

    platform = Platform(version=gr.version(), prefs=gr.prefs())
    platform.build_library([str(Path(gr.prefix(), "share/gnuradio/grc/blocks")), str(blocks_folder())])
    saved = platform.make_flow_graph(str(Path(__file__).parents[1] / "release/80eb736/every_block.grc"))
    saved.new_block("deeptrellis_ble_parser")
    example = saved.new_block("deeptrellis_ble_parser")
    example.import_data("parser", {}, {"band": "channel", "channel": "channel"})
    saved.rewrite()
    makes = [
        block.templates.render("make") for block in saved.blocks if block.key == "deeptrellis_ble_parser"
    ]
    assert [make.rpartition("raw_text=")[2] for make in makes] == ["False)", "True)", "False)"]


def test_the_blocks_write_and_show_devices_and_tracks(tmp_path):
    sink = dt.ble_report_sink(devices=tmp_path / "a.csv", tracks=tmp_path / "a.gpx", start_time=0)
    application()
    shown = kept(dt.ble_packet_list(table=True))
    for _ in range(2):  # As when a flowgraph is locked and unlocked.
        sink.start()
        for each in map(message, flight()):
            sink._write(each)
            shown._add(each)
        sink.stop()
    assert [row["count"] for row in rows_of(tmp_path / "a.csv")] == ["12", "4"]
    assert ElementTree.parse(tmp_path / "a.gpx").findtext("{*}trk/{*}name") == "A<&1"
    shown._show_table()
    assert [line.split()[1] for line in shown._text.toPlainText().splitlines()] == 2 * ["static"]
