# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from ble_air import connect_request
from ble_scenes import PHYS, noise, pdus_of, place, random_pdu
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import ble
from gnuradio.deeptrellis._ble_receiver import BurstFinder, stretch_kind
from gnuradio.deeptrellis.ble.network.stage import watching_air
from gnuradio.deeptrellis.ble.phy.link_layer import receiver_settings
from gnuradio.deeptrellis.ble.scene.air import Tone
from gnuradio.deeptrellis.sim.kinds.ble import Settings, run_batch
from gnuradio.deeptrellis.sim.tally import Batch

LINK = {"access_address": 0x50654A9B, "crc_init": 0xC4C181}
LINK_BYTES = bytes.fromhex("9b4a6550 81c1c4")
CONNECT_IND = bytes([5, 34]) + bytes(12) + LINK_BYTES + bytes(15)
# An extended header with AdvA, ADI and SyncInfo.
SYNC_ADVERTISEMENT = bytes([7, 28, 27, 0b101001]) + bytes(6 + 2 + 9) + LINK_BYTES + bytes(2)


def on_channel(pdu, phy, channel, samp_rate=10e6, freq=2425e6, **options):
    offset = ble.channel_hz(channel) - freq
    return ble.transmit(pdu, phy, samp_rate, channel=channel, offset_hz=offset, **options)


@pytest.mark.parametrize(("samp_rate", "freq"), [(20e6, 2440e6), (15.36e6, 2425.3217e6), (80e6, 2441e6)])
def test_every_channel_at_once_in_order_of_time(samp_rate, freq):
    rng = np.random.default_rng(1)
    channels = rng.permutation(ble.channels_in_band(samp_rate, freq=freq)).tolist()
    sent = [(channel, PHYS[i % 3], random_pdu(rng, rng.integers(12))) for i, channel in enumerate(channels)]
    bursts = [
        (50 + 20 * i, on_channel(pdu, phy, channel, samp_rate, freq))
        for i, (channel, phy, pdu) in enumerate(sent)
    ]
    packets = ble.receive(place(rng, samp_rate, bursts), samp_rate, freq=freq, bad_crc=True)
    assert [(p["channel"], p["phy"], bytes.fromhex(p["pdu"])) for p in packets] == sent
    assert max(abs(p["cfo_hz"]) for p in packets) < 1500


@pytest.mark.parametrize("phy", PHYS)
def test_a_loud_packet_leaves_no_ghosts(phy):
    rng = np.random.default_rng(2)
    samples = place(rng, 10e6, [(100, on_channel(random_pdu(rng), phy, 10, whitening="off"))], snr_db=90)
    packets = ble.receive(samples, 10e6, freq=2425e6, whitening="off", bad_crc=True)
    assert [packet["channel"] for packet in packets] == [10]


def test_s8_beside_a_neighbour_26_db_stronger():
    settings = Settings(
        "S8",
        0,
        packets=10,
        samp_rate=10e6,
        channel_offset_hz=-1e6,
        carrier_to_interference_db=-26,
        interferer_offset_hz=2e6,
    )
    assert run_batch(settings, Batch(1, 0))["per"].value == 0


@pytest.mark.parametrize(
    ("announcement", "phy", "channel", "kind"),
    [
        (CONNECT_IND, "1M", 38, "connection"),
        (CONNECT_IND, "S8", 9, "connection"),
        (SYNC_ADVERTISEMENT, "S2", 11, "periodic"),
    ],
)
def test_an_announced_link_is_followed_across_channels_and_phys(announcement, phy, channel, kind):
    rng = np.random.default_rng(3)
    data = [random_pdu(rng, 4) for _ in range(4)]
    opening = on_channel(announcement, phy, channel)
    soonest = 1000 + len(opening) / 10 + 1250
    bursts = [(100, on_channel(random_pdu(rng, 4), "1M", 9, **LINK)), (1000, opening)]
    bursts += [
        (soonest + 1200 * i, on_channel(pdu, PHYS[-1 - i], 9 + i % 3, **LINK)) for i, pdu in enumerate(data)
    ]
    packets = ble.receive(place(rng, 10e6, bursts), 10e6, freq=2425e6)
    assert pdus_of(packets) == [pdu.hex() for pdu in (announcement, *data)]
    assert {(p["link"], p["access_address"], p["crc_init"]) for p in packets[1:]} == {
        (kind, "50654a9b", "c4c181")
    }


def test_clean_packets_and_their_neighbours_are_no_collisions():
    """Each stretch that is taken for one costs several times its own length."""
    rng = np.random.default_rng(2)
    bursts = [
        (3700 * i + rng.uniform(0, 300), on_channel(random_pdu(rng, 37), PHYS[(i + k) % 4], channel))
        for i in range(16)
        for k, channel in enumerate(ble.channels_in_band(10e6, freq=2425e6))
    ]
    finder = BurstFinder(watching_air(receiver_settings(10e6, freq=2425e6), "auto"), 1)
    graph, sink = gr.top_block(), blocks.message_debug()
    graph.connect(blocks.vector_source_c(place(rng, 10e6, bursts, snr_db=18)), finder)
    graph.msg_connect(finder, "bursts", sink, "store")
    graph.run()
    assert [stretch_kind(sink.get_message(i)) for i in range(sink.num_messages())] == [None] * len(bursts)


def link_requests(addresses):
    """Connection requests on channel 38, 1 MHz under the centre, for place()."""
    waves = [
        ble.transmit(connect_request(address, 0x123456), "1M", 8e6, channel=38, offset_hz=-1e6)
        for address in addresses
    ]
    return [(100 + 450 * i, 10 * wave) for i, wave in enumerate(waves)]


def on_channel_11(rng, pdu, phy, level_db, **link):
    faults = ble.test_transmitter("typical", rng)
    return ble.transmit(pdu, phy, 8e6, channel=11, offset_hz=1e6, impairments=faults, **link) * 10 ** (
        level_db / 20
    )


@pytest.mark.parametrize(("phy", "snr_db"), [("1M", 9), ("2M", 12), ("S2", 2), ("S8", -1)])
def test_links_beyond_the_correlated_ones_are_looked_up(phy, snr_db):
    rng = np.random.default_rng(25)
    addresses = [int(address) for address in rng.integers(1 << 32, size=256)]
    pdus = [random_pdu(rng, 10) for _ in range(30)]
    packets = [
        (120_000 + 2000 * i, on_channel_11(rng, pdu, phy, snr_db, access_address=address, crc_init=0x123456))
        for i, (pdu, address) in enumerate(zip(pdus, addresses, strict=False))
    ]
    samples = place(rng, 8e6, link_requests(addresses) + packets, snr_db=0)
    heard = [p for p in ble.receive(samples, 8e6, freq=2427e6, detector="formula") if p["channel"] == 11]
    sent = {(pdu.hex(), f"{address:08x}") for pdu, address in zip(pdus, addresses, strict=False)}
    assert len(heard) >= 29 and {(p["pdu"], p["access_address"]) for p in heard} <= sent


@pytest.mark.parametrize("address", [0x58787875, 0xE75A8CAD, 0x78787879, 0x8E89BEC7])
def test_an_address_that_other_packets_resemble_costs_little(address):
    """Its false bursts are few, and its own packets still come."""
    rng = np.random.default_rng(25)
    others = [(1000 + 1600 * i, on_channel_11(rng, random_pdu(rng, 8), "S8", 20)) for i in range(80)]
    pdus = [random_pdu(rng) for _ in range(5)]
    own = [
        (130_000 + 900 * i, on_channel_11(rng, pdu, "1M", 15, access_address=address, crc_init=0x123456))
        for i, pdu in enumerate(pdus)
    ]
    samples = place(rng, 8e6, link_requests([address]) + others + own, snr_db=0)
    heard = ble.receive(samples, 8e6, freq=2427e6, detector="formula", bad_crc=True)
    assert sum(not packet["crc_ok"] for packet in heard) <= 20
    assert sum(packet["crc_ok"] for packet in heard) >= 83 and pdus_of(heard)[-5:] == [
        pdu.hex() for pdu in pdus
    ]


@pytest.mark.parametrize(
    ("phy", "snr_db", "length"), [("S8", -3, 1), ("S2", 1.5, 1), ("1M", 7, 0), ("2M", 10, 0)]
)
def test_the_weakest_packets_between_bursts_of_wifi_wake_a_resting_channel(phy, snr_db, length):
    rng = np.random.default_rng(25)
    bursts, pdus, time = [], [], 12_000
    for count in range(30):
        pdus.append(bytes([count % 16, length]) + rng.bytes(length))
        wave = on_channel_11(rng, pdus[-1], phy, snr_db)
        gaps, wifi = (
            rng.uniform(40, 100, 2),
            [noise(rng, int(rng.integers(2000, 9000)), 8e6, -30) for _ in range(3)],
        )
        start = time + len(wifi[0]) / 8 + gaps[0]
        after = start + len(wave) / 8 + gaps[1]
        bursts += [(time, wifi[0]), (start, wave), (after, wifi[1]), (after + 2500, wifi[2])]
        time = after + 5000
    heard = pdus_of(ble.receive(place(rng, 8e6, bursts, snr_db=0), 8e6, freq=2427e6, detector="formula"))
    assert len(heard) >= 28 and set(heard) <= {pdu.hex() for pdu in pdus}


def test_a_channel_with_a_spur_rests_and_wakes_for_the_weakest_packets():
    rng = np.random.default_rng(25)
    pdus = [random_pdu(rng, 5) for _ in range(20)]
    samples = place(
        rng,
        8e6,
        [(20_000 + 6000 * i, on_channel_11(rng, pdu, "S8", -2.5)) for i, pdu in enumerate(pdus)],
        snr_db=0,
    )
    samples += Tone(8e6, 1.3e6, 10).next(len(samples))
    assert pdus_of(ble.receive(samples, 8e6, freq=2427e6, detector="formula")) == [pdu.hex() for pdu in pdus]


def test_a_misread_length_ends_where_the_channel_falls_silent():
    rng = np.random.default_rng(25)
    wave = ble.transmit(bytes([2, 200]) + rng.bytes(200), "1M", 4e6)[:1200]
    graph, sink = gr.top_block(), blocks.message_debug()
    receiver = dt.ble_receiver(4e6, channel=37, detector="formula")
    graph.connect(blocks.vector_source_c(place(rng, 4e6, [(1000, wave)], tail_us=3000)), receiver)
    graph.msg_connect(receiver, "fail", sink, "store")
    graph.run()
    assert 1200 < pmt.length(pmt.cdr(sink.get_message(0))) < 2200
    assert (receiver.stats()["crc_failures"], receiver.stats()["truncated"]) == (1, 0)
