# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding connections that were running before the receiver."""

import numpy as np
import pytest
from ble_air import NOISE_POWER, air, named, pdu_of
from gnuradio.deeptrellis import _ble, ble
from gnuradio.deeptrellis.ble.scene.air import through_multipath, white_noise
from gnuradio.deeptrellis.ble.scene.layout import Scene, name_field
from hypothesis import given
from hypothesis import strategies as st

RATE, CENTRE, CHANNELS = 8e6, 2441e6, [16, 17, 18, 19]
BAND = ("--samp-rate", RATE, "--freq", CENTRE)


def write(rng, packets, snr_db=20):
    """packets: (pause before it, PDU, PHY, channel, link). Returns what was sent."""
    scene, bursts, time = Scene(RATE, CENTRE, rng, NOISE_POWER), [], 0.0
    for pause, pdu, phy, channel, link in packets:
        power = NOISE_POWER * 10 ** (snr_db / 10)
        bursts.append(scene.burst(time + pause, pdu, phy, channel, power, "dirty", **link))
        time = bursts[-1].end / RATE
    np.concatenate(list(scene.render(bursts))).tofile("a.cf32")
    return [burst.truth for burst in bursts]


def random_link(rng):
    return {"access_address": int(rng.integers(2**32)), "crc_init": int(rng.integers(2**24))}


def events(rng, phy, link, count=6):
    for event in range(count):
        channel, flags = int(rng.choice(CHANNELS)), 12 * (event % 2)
        yield 2e-3, pdu_of(2 | flags, rng.bytes(rng.integers(1, 28))), phy, channel, link
        yield 150e-6, pdu_of(5 ^ flags, b""), phy, channel, link


@pytest.mark.parametrize("phy", ["1M", "2M", "S2", "S8"])
@pytest.mark.parametrize(("snr_db", "events_needed"), [(20, 3), (15, 6)])
def test_running_links_are_found_on_every_phy(receive, phy, snr_db, events_needed):
    rng = np.random.default_rng(snr_db)
    links = [random_link(rng) for _ in range(3)]
    sent = write(rng, [packet for link in links for packet in events(rng, phy, link, 7)], snr_db)
    packets, output = receive("a.cf32", *BAND, "--find-links")
    assert "3 links followed, 3 of them found already running" in output.err
    for index, link in enumerate(links):
        address, crc_init = f"{link['access_address']:08x}", f"{link['crc_init']:06x}"
        theirs = [p for p in packets if (p["access_address"], p["crc_init"]) == (address, crc_init)]
        due = sent[14 * index + 2 * events_needed : 14 * (index + 1)]
        assert [p["pdu"] for p in theirs[-len(due) :]] == [p["pdu"] for p in due]
        assert (theirs[-1]["link"], theirs[-1]["sender"]) == ("connection", "peripheral")


def test_a_running_train_is_found_and_is_no_connection(receive):
    rng = np.random.default_rng(1)
    link, pdu = random_link(rng), pdu_of(7, b"\0" + name_field("train"))
    write(rng, [(2e-3, pdu, "2M", CHANNELS[n % 4], link) for n in range(6)])
    packet = receive("a.cf32", *BAND, "--find-links")[0][-1]
    assert (packet["type"], packet["name"]) == ("AUX_SYNC_IND", "train")


def test_without_the_flag_the_summary_counts_the_bursts_that_nothing_explains(receive):
    rng = np.random.default_rng(2)
    advertising = [(1e-3, named(phy), phy, 17, {}) for phy in ("1M", "2M", "S2", "S8")]
    write(rng, advertising, 50)
    assert "unexplained" not in receive("a.cf32", *BAND)[1].err
    write(rng, [*advertising, *events(rng, "1M", random_link(rng))])
    packets, output = receive("a.cf32", *BAND)
    assert len(packets) == 4 and "12 unexplained bursts" in output.err and "--find-links" in output.err


def test_no_link_is_found_in_noise_or_in_packets_that_form_none(receive):
    rng = np.random.default_rng(3)
    link, packets = random_link(rng), []
    for n in range(90):
        pdu, phy, channel = pdu_of(2, rng.bytes(9)), ("1M", "2M", "S2")[n % 3], int(rng.choice(CHANNELS))
        packets.append((1e-4, pdu, phy, channel, random_link(rng)))
        packets.append((1e-4, pdu, phy, channel, link | {"crc": rng.bytes(3)}))
        packets.append((1e-4, pdu_of(2, b"beacon"), "1M", 17, link | {"crc": b"any"}))
    write(rng, packets)
    packets, output = receive("a.cf32", *BAND, "--find-links", "--bad-crc")
    assert not packets and "No running link was found in 2" in output.err
    air([], RATE, CENTRE, 0.1)[0].tofile("a.cf32")
    assert "in 0 unexplained bursts" in receive("a.cf32", *BAND, "--find-links")[1].err


def test_a_real_transmitters_waveform_is_found(shared_data, receive):
    # Direct Test Mode sends no whitening, so its one packet can be moved from channel to channel.
    real = np.fromfile(shared_data / "captures/test_mode_if1mhz.cf32", np.complex64)
    real = np.concatenate([np.tile(real[:100], 20), real])
    turns = [np.exp(2j * np.pi * np.arange(len(real)) * step / 8) for step in (0, -1, 1, 0, -1, 1, 0)]
    np.concatenate([real * turn for turn in turns]).astype(np.complex64).tofile("a.cf32")
    packets, _ = receive("a.cf32", "--samp-rate=16M", "--freq=2441M", "--whitening=off", "--find-links")
    assert {(packet["access_address"], packet["crc_init"]) for packet in packets} == {("71764129", "555555")}


def test_echoes_that_repeat_one_misreading_make_no_false_link(shared_data):
    samples = np.fromfile(shared_data / "cases/receiver/false_link.cf32", np.complex64)
    packets = ble.receive(samples, 4e6, channel=9, find_links=True)
    assert {(packet["access_address"], packet["crc_init"]) for packet in packets} == {("b29ed737", "36a068")}
    assert len(packets) >= 31


@pytest.mark.parametrize("phy", ["1M", "2M"])
def test_idle_links_through_fixed_echoes_are_found_truly_or_not_at_all(phy):
    found = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        scene, link = Scene(4e6, ble.channel_hz(9), rng), random_link(rng)
        pdus = [pdu_of(header, b"") for header in 3 * (1, 5, 13, 9)]
        bursts = [scene.burst(6e-4 * n, pdu, phy, 9, 1, "typical", **link) for n, pdu in enumerate(pdus, 1)]
        samples = through_multipath(np.concatenate(list(scene.render(bursts, 8e-3))), 4e6, 200e-9, rng)
        packets = ble.receive(samples + white_noise(len(samples), 0.01, rng), 4e6, channel=9, find_links=True)
        assert all(int(packet[key], 16) == link[key] for packet in packets for key in link)
        found += bool(packets)
    assert found >= 5


@pytest.mark.parametrize(
    ("address", "crc_init", "headers", "kind"),
    [
        (0x85E32493, 0x123401, (0, 0), "bis"),
        (0x85E32493, 0x123401, (2, 2), "bis"),
        (0x6A5C71B3, 7, (0, 8), "cis"),
    ],
)
def test_a_running_stream_is_no_connection(receive, address, crc_init, headers, kind):
    rng, link = np.random.default_rng(4), {"access_address": address, "crc_init": crc_init}
    write(rng, [(2e-3, pdu_of(headers[n % 2], rng.bytes(40)), "2M", CHANNELS[n % 4], link) for n in range(8)])
    packet = receive("a.cf32", *BAND, "--find-links")[0][-1]
    assert (packet["link"], packet["type"]) == (kind, f"{kind.upper()}_DATA")


def test_an_address_that_comes_back_unannounced_with_another_crc_start_is_found(receive):
    rng = np.random.default_rng(5)
    link = random_link(rng)
    write(rng, [*events(rng, "1M", link, 5), *events(rng, "1M", link | {"crc_init": 0x123456}, 6)])
    packets, output = receive("a.cf32", *BAND, "--find-links")
    assert [packet["crc_init"] for packet in packets[-4:]] == 4 * ["123456"]
    assert "2 links followed, 2 of them found" in output.err


@pytest.mark.parametrize(("name", "rate"), [("toy_2M.cs8", "2M"), ("zigbee_10M.cs16", "10M")])
def test_other_signals_are_not_taken_for_running_links(shared_data, receive, name, rate):
    flags = "--samp-rate", rate, "--freq=2440M", "--detector=model", "--duration=0.2"
    assert "--find-links" not in receive(shared_data / "band" / name, *flags)[1].err


@given(st.binary(min_size=2, max_size=257), st.integers(0, 2**24 - 1))
def test_the_crc_start_is_recovered(pdu, crc_init):
    assert _ble.crc_init_of(pdu, ble.crc(pdu, crc_init)) == crc_init
