# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from ble_specification import REFERENCE_CRC, REFERENCE_PDU, REFERENCE_SYMBOLS, WHITENED_PACKETS, WHITENING
from gnuradio import blocks, digital, gr
from gnuradio.deeptrellis import _ble, ble


def test_crc_of_the_specifications_reference_packet():
    assert ble.crc(REFERENCE_PDU) == REFERENCE_CRC


@pytest.mark.parametrize("phy", REFERENCE_SYMBOLS)
def test_symbols_match_the_specification(phy):
    assert list(_ble.symbols(phy, 0x8E89BED6, REFERENCE_PDU + REFERENCE_CRC, -1)) == REFERENCE_SYMBOLS[phy]


def test_whitening_matches_the_specification():
    for channel, expected in WHITENING.items():
        assert list(_ble.symbols("1M", 0, bytes(8), channel)[40:]) == expected
    for channel, crc_init, pdu, expected in WHITENED_PACKETS:
        assert list(_ble.symbols("1M", 0, pdu + ble.crc(pdu, crc_init), channel)[40:]) == expected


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
