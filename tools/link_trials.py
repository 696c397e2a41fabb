# SPDX-License-Identifier: GPL-3.0-or-later
"""Measures how soon --find-links finds a running connection, and whether it finds links that are not there.

usage: .venv/bin/python tools/link_trials.py [LINKS [SECONDS]]
"""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import ble, pdu
from gnuradio.deeptrellis.ble.scene.air import through_multipath, white_noise
from gnuradio.deeptrellis.ble.scene.layout import Burst, Scene
from gnuradio.deeptrellis.blocks.piece_source import piece_source
from gnuradio.deeptrellis.io.samples import FORMATS, Piece

PHYS, EVENTS, NOISE_POWER = ("1M", "2M", "S2", "S8"), 8, 1e-4
KEYS = ("access_address", "pdu", "crc")


def receive(scene: Scene, bursts: Iterable[Burst], seconds: float = 0) -> tuple[list[dict[str, Any]], int]:
    """The good packets, and the number of links found."""
    pieces = (Piece(samples.view("u1").data) for samples in scene.render(bursts, seconds))
    source, sink = piece_source(pieces, FORMATS["cf32"], print), blocks.message_debug()
    receiver = dt.ble_receiver(scene.samp_rate, freq=scene.freq, find_links=True, detector="model")
    graph = gr.top_block()
    graph.connect(source, receiver)
    graph.msg_connect(receiver, "ok", sink, "store")
    graph.run()
    packets = [pdu.as_dict(sink.get_message(index)) for index in range(sink.num_messages())]
    return packets, receiver.stats()["links_found"]


def random_link(rng: np.random.Generator) -> dict[str, int]:
    return {"access_address": int(rng.integers(2**32)), "crc_init": int(rng.integers(2**24))}


def events_to_lock(phy: str, snr_db: float, seed: int) -> float:
    """Of two empty packets each, before the first that is received whole."""
    rng = np.random.default_rng(seed)
    scene, link, bursts = Scene(8e6, 2441e6, rng, NOISE_POWER), random_link(rng), []
    time, power = 0.03, NOISE_POWER * 10 ** (snr_db / 10)
    for event in range(EVENTS):
        time, channel = time + 2.5e-3, int(rng.choice(ble.channels_in_band(8e6, freq=2441e6)))
        for header in (1 | 12 * (event % 2), 5 ^ 12 * (event % 2)):
            bursts.append(scene.burst(time, bytes([header, 0]), phy, channel, power, "dirty", **link))
            time += bursts[-1].truth["duration"] + 150e-6
    packets, _ = receive(scene, bursts)
    assert all(packet["access_address"] == f"{link['access_address']:08x}" for packet in packets)
    starts = [burst.truth["time"] for burst in bursts[::2]]
    return int(np.searchsorted(starts, packets[0]["time"] - 1e-5)) if packets else np.inf


def through_fixed_echoes(phy: str, seed: int) -> tuple[bool, bool]:
    """Whether a link on one channel, with the same echoes throughout, was found; and whether falsely."""
    rng = np.random.default_rng(seed)
    scene, link, bursts = Scene(4e6, ble.channel_hz(9), rng), random_link(rng), []
    time, data_share = 3e-4, rng.choice([0, 0.3])
    for turn in range(2 * EVENTS):
        payload = rng.bytes(12 * int(rng.random() < data_share))
        data = bytes([(2 if payload else 1) | (0, 4, 12, 8)[turn % 4], len(payload)]) + payload
        bursts.append(scene.burst(time, data, phy, 9, 1, "typical", **link))
        time += bursts[-1].truth["duration"] + (150e-6, 900e-6)[turn % 2]
    clean = np.concatenate(list(scene.render(bursts, time)))
    samples = through_multipath(clean, 4e6, rng.uniform(50e-9, 400e-9), rng)
    samples += white_noise(len(samples), 4 * 10 ** (-rng.uniform(15, 35) / 10), rng)
    packets = ble.receive(samples, 4e6, channel=9, find_links=True, detector="model")
    sent = {tuple(burst.truth[key] for key in KEYS) for burst in bursts}
    return bool(packets), any(tuple(packet[key] for key in KEYS) not in sent for packet in packets)


def random_packets(scene: Scene, seconds: float) -> Iterator[Burst]:
    """Half have a random address, and half one of ten addresses and a random CRC."""
    rng, time = scene.rng, 1e-3
    while time < seconds:
        link = random_link(rng) | (
            {"access_address": 0x50655A5A + int(rng.integers(10))} if rng.integers(2) else {}
        )
        data = bytes([rng.integers(32), length := int(rng.integers(28))]) + rng.bytes(length)
        burst = scene.burst(time, data, str(rng.choice(PHYS)), 9, 100 * NOISE_POWER, "typical", **link)
        time += burst.truth["duration"] + 2e-3
        yield burst


def main(links: float = 20, seconds: float = 60) -> None:
    for snr_db in (20, 15, 12):
        for phy in PHYS:
            events = np.array([events_to_lock(phy, snr_db, seed) for seed in range(int(links))])
            print(
                f"{snr_db} dB {phy}: {np.mean(events <= 6):.0%} within six events, "
                f"median {np.median(events):g}, most {events.max():g}"
            )
    for phy in PHYS[:2]:
        found, false = np.sum([through_fixed_echoes(phy, seed) for seed in range(25 * int(links))], axis=0)
        print(f"Fixed echoes, {phy}: of {25 * int(links)} links, {found} found, {false} of them falsely")
    scene = Scene(4e6, ble.channel_hz(9), np.random.default_rng(0), NOISE_POWER)
    print(f"{seconds:g} s of noise: {receive(scene, [], seconds)[1]} links")
    print(f"{seconds:g} s of random packets: {receive(scene, random_packets(scene, seconds))[1]} links")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
