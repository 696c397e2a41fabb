# SPDX-License-Identifier: GPL-3.0-or-later
import json

import numpy as np
import pytest
from gnuradio import blocks, digital, gr
from gnuradio.deeptrellis import _ble, ble

REFERENCE_PDU = bytes.fromhex("0003424c45")


@pytest.fixture
def sample_data(shared_data):
    return json.loads((shared_data / "ble_sample_data.json").read_text())


def text(bits):
    return "".join(map(str, bits))


def test_crc_of_the_specifications_reference_packet():
    assert ble.crc(REFERENCE_PDU).hex() == "290ace"


@pytest.mark.parametrize(
    ("phy", "key"), [("1M", "le1m"), ("2M", "le2m"), ("S2", "coded_s2"), ("S8", "coded_s8")]
)
def test_symbols_match_the_specification(sample_data, phy, key):
    sent = _ble.symbols(phy, 0x8E89BED6, REFERENCE_PDU + ble.crc(REFERENCE_PDU), -1)
    assert text(sent) == sample_data["reference_packet"]["symbols"][key]


def test_whitening_matches_the_specification(sample_data):
    for channel, expected in sample_data["whitening_first_64"].items():
        assert text(_ble.symbols("1M", 0, bytes(8), int(channel))[40:]) == expected
    for packet in sample_data["whitened_packets"]:
        pdu = bytes.fromhex(packet["pdu"])
        body = pdu + ble.crc(pdu, int(packet["crc_init"], 16))
        assert text(_ble.symbols("1M", 0, body, packet["channel"])[40:]) == packet["whitened_pdu_crc"]


def test_waveform_matches_the_stock_modulator():
    sps, bits = 16, np.random.default_rng(0).integers(0, 2, 300, dtype=np.uint8)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    stock = digital.gfsk_mod(sps, np.pi * 0.5 / sps, bt=0.5, do_unpack=False)
    graph.connect(blocks.vector_source_b(bits), stock, sink)
    graph.run()
    ours, theirs = _ble.modulate(bits, 0.5, 0.5, sps)[100:4000], np.array(sink.data())
    match = max(abs(np.vdot(ours, theirs[100 + lag : 4000 + lag])) for lag in range(4 * sps)) / len(ours)
    assert match > 0.998


def test_impairments_move_the_carrier_as_stated():
    faults = ble.Impairments(carrier_hz=30e3, drift_hz=10e3, wobble_hz=-50e3)
    pdu = bytes([0, 200]) + bytes(200)
    ratio = ble.transmit(pdu, "1M", 4e6, impairments=faults) / ble.transmit(pdu, "1M", 4e6)
    measured = np.angle(ratio[1:] / ratio[:-1]) * 4e6 / (2 * np.pi)
    time = np.arange(len(measured)) / 4e6
    assert measured == pytest.approx(
        30e3 + 10e3 * time / time[-1] - 50e3 * np.sin(2 * np.pi * 1250 * time), abs=100
    )


def test_channels_in_band():
    assert len(ble.channels_in_band(20e6, freq=2440e6)) == 9
    assert len(ble.channels_in_band(80e6, freq=2441e6)) == 40
    assert ble.channels_in_band(10e6, freq=2425e6) == [9, 10, 38, 11]
    with pytest.raises(ValueError, match="outside the band"):
        ble.channels_in_band(4e6, freq=2402e6, channel=39)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"pdu": b"\0\5ab"}, "second byte"), ({"phy": "S4"}, "PHY"), ({"channel": 40}, "channel"),
     ({"samp_rate": 4}, "rate"), ({"whitening": "on"}, "whitening"), ({"access_address": -1}, "address")],
)  # fmt: skip
def test_bad_settings_are_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        ble.transmit(**{"pdu": REFERENCE_PDU, "phy": "1M", "samp_rate": 4e6, **change})
