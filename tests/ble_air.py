# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets, recordings and outside readers for the tests of the sniffer."""

import json
import shutil
import struct
import subprocess

import numpy as np
import pytest
from gnuradio.deeptrellis import ble
from gnuradio.deeptrellis.ble.scene.layout import Scene, advertisement, name_field

ADDRESS = bytes.fromhex("c6050403 0201")
NOISE_POWER = 1e-4


def named(name):
    return advertisement(ADDRESS, name_field(name))


def air(packets, samp_rate=4e6, freq=2402e6, duration=0.0, noise_power=NOISE_POWER):
    """Samples and truth for (time, pdu, phy, channel, snr_db[, link options]) in time order."""
    scene = Scene(samp_rate, freq, np.random.default_rng(1), noise_power)
    bursts = [
        scene.burst(time, pdu, phy, channel, noise_power * 10 ** (snr / 10), "typical", **dict(*link))
        for time, pdu, phy, channel, snr, *link in packets
    ]
    return np.concatenate(list(scene.render(bursts, duration))), [burst.truth for burst in bursts]


def three_packets(samp_rate=4e6, channel=37, freq=None, **link):
    packets = [
        (1e-3 + 2e-3 * n, named(phy), phy, channel, 25, link) for n, phy in enumerate(["1M", "S2", "S8"])
    ]
    return air(packets, samp_rate, freq or ble.channel_hz(channel))


def heard(pdu, *, time=0.0, channel=37, phy="1M", access_address="8e89bed6", crc_ok=True, **more):
    """Metadata as the receiver gives it."""
    packet = {"sample": round(time * 4e6), "time": time, "channel": channel, "phy": phy, "snr_db": 20.0}
    packet |= {
        "access_address": access_address,
        "pdu": pdu.hex(),
        "crc": ble.crc(pdu).hex(),
        "crc_ok": crc_ok,
    }
    return packet | {"duration": 8e-6 * (len(pdu) + 8), "level_db": -30.0} | more


def pdu_of(header, payload):
    return bytes([header, len(payload)]) + payload


def extended(data=b"", *, address=None, adi=0x1234, aux=None, sync=None):
    """An extended advertising PDU. aux is (channel, offset in µs, PHY code); sync is (address, CRC start)."""
    fields = {0: address and address[::-1], 3: adi is not None and struct.pack("<H", adi)}
    if aux:
        fields[4] = struct.pack("<BH", aux[0], aux[1] // 30 | aux[2] << 13)
    if sync:
        fields[5] = struct.pack(
            "<HH5sI3sH", 100, 80, b"\xff\xff\xff\xff\x1f", sync[0], sync[1].to_bytes(3, "little"), 0
        )
    present = {bit: field for bit, field in fields.items() if field}
    header = bytes([sum(1 << bit for bit in present)]) + b"".join(present.values()) if present else b""
    return pdu_of(0x47, bytes([len(header)]) + header + data)


def connect_request(access_address, crc_init):
    link = struct.pack(
        "<I3sBHHHH5sB",
        access_address,
        crc_init.to_bytes(3, "little"),
        2,
        0,
        24,
        0,
        100,
        b"\xff" * 4 + b"\x1f",
        7,
    )
    return pdu_of(0xC5, bytes.fromhex("1111111111d1") + ADDRESS[::-1] + link)


def json_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def essence(packets):
    return [(packet["channel"], packet["phy"], packet["pdu"]) for packet in packets]


def tshark(path, *fields):
    """The fields of each frame, having checked that tshark finds nothing malformed."""
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    columns = [word for field in ("_ws.malformed", *fields) for word in ("-e", field)]
    # Without a second pass tshark 4.0 does not join chains.
    command = ["tshark", "-2", "-n", "-r", path, "-T", "fields", *columns]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    numbers = {"True": "1", "False": "0"}  # As tshark before 4.2 prints them.
    rows = [[numbers.get(value, value) for value in line.split("\t")] for line in output.splitlines()]
    assert not any(row[0] for row in rows)
    return [tuple(row[1:]) for row in rows]


def real_remote_id_packets(shared_data):
    """(channel, PDU, CRC) of the good packets in the nRF Sniffer's pcapng."""
    data, packets = (shared_data / "captures/remote_id_coded.pcapng").read_bytes(), []
    while data:
        kind, length = struct.unpack_from("<II", data)
        if kind == 6:
            frame = data[28 : 28 + struct.unpack_from("<I", data, 20)[0]]
            if frame[8] & 1:
                packets.append((frame[9], frame[22:-3], frame[-3:]))
        data = data[length:]
    return packets
