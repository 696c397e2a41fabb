# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from ble_scenes import PHYS, pdus_of, place, random_pdu
from gnuradio import blocks, gr
from gnuradio.deeptrellis import ble
from gnuradio.deeptrellis._ble_receiver import BurstFinder, stretch_kind
from gnuradio.deeptrellis.ble.network.stage import watching_air
from gnuradio.deeptrellis.ble.phy.link_layer import receiver_settings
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
