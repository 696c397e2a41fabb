# SPDX-License-Identifier: GPL-3.0-or-later
"""Links as lists of packets, for the tests of the sniffer's jobs."""

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ble_air import heard
from gnuradio.deeptrellis import ble
from gnuradio.deeptrellis.ble.protocol.parser import Parser

ADVERTISING = "8e89bed6"


def described(packets, keys=None):
    parser = Parser(keys=keys)
    return [parser.describe(dict(packet)) for packet in packets]


def modulated(packets, rate, centre):
    """Of dicts with time, channel, phy, access_address, crc_init and pdu. Those out of the band are lost."""
    rng = np.random.default_rng(0)
    samples = 0.05 * rng.standard_normal(
        2 * round(rate * (max(p["time"] for p in packets) + 3e-3)), np.float32
    )
    samples = samples.view(np.complex64)
    for packet in packets:
        if packet["channel"] not in ble.channels_in_band(rate, freq=centre):
            continue
        offset = ble.channel_hz(packet["channel"]) - centre
        link = {key: int(packet.get(key, "555555"), 16) for key in ("access_address", "crc_init")}
        pdu = bytes.fromhex(packet["pdu"])
        wave = ble.transmit(pdu, packet["phy"], rate, channel=packet["channel"], offset_hz=offset, **link)
        tone = np.arange(1, 1 + round(packet.get("tone_us", 0) * 1e-6 * rate)) * (offset + 250e3) / rate
        wave = np.concatenate([wave, wave[-1] * np.exp(2j * np.pi * tone)])
        samples[round(packet["time"] * rate) :][: len(wave)] += 0.2 * wave
    return samples


class Record(NamedTuple):
    time: float
    channel: int
    flags: int
    address: str
    pdu: bytes
    crc: bytes


def pcap_records(path):
    """Of uncoded packets, with link type 256 or under the PPI header that Ubertooth wrote."""
    data, records = Path(path).read_bytes(), []
    is_ppi, start = data[20] == 192, 24
    while start < len(data):
        seconds, microseconds, length = struct.unpack_from("<III", data, start)
        frame, start = data[start + 16 : start + 16 + length], start + 16 + length
        channel, flags = (
            struct.unpack_from("<13xH", frame) + (0,) if is_ppi else struct.unpack_from("<B7xH", frame)
        )
        packet = frame[24 if is_ppi else 10 :]
        address = packet[3::-1].hex()
        records.append(
            Record(seconds + microseconds / 1e6, channel, flags, address, packet[4:-3], packet[-3:])
        )
    return records


def real_connection(path):
    """A capture's request and what follows it, as the receiver would give them."""
    by_mhz = {round(ble.channel_hz(index) / 1e6): index for index in range(40)}
    records = [r for r in pcap_records(path) if r.address != ADVERTISING or r.pdu[0] & 15 == 5]
    crc_init, packets = int.from_bytes(records[0].pdu[18:21], "little"), []
    for record in records:
        # One capture gives megahertz, and the other the channel's index.
        channel = by_mhz.get(record.channel, record.channel) if packets else 37
        link = {"access_address": record.address, "crc_init": f"{crc_init:06x}", "link": "connection"}
        keys = link | {"crc_ok": ble.crc(record.pdu, crc_init) == record.crc} if packets else {}
        packets.append(heard(record.pdu, time=record.time - records[0].time, channel=channel, **keys))
    return packets
