# SPDX-License-Identifier: GPL-3.0-or-later
"""Short recordings for the receiver's tests."""

import numpy as np
from gnuradio.deeptrellis import ble

PHYS = ["S8", "S2", "1M", "2M"]


def random_pdu(rng, length=20):
    return bytes([2, length]) + rng.bytes(length)


def noise(rng, count, samp_rate, snr_db):
    deviation = np.float32(np.sqrt(samp_rate / 2e6 / 10 ** (snr_db / 10)))
    return deviation * rng.standard_normal(2 * count, np.float32).view(np.complex64)


def place(rng, samp_rate, bursts, snr_db=20, tail_us=200):
    """Sum (start in microseconds, waveform) pairs over noise."""
    starts = [round(start * samp_rate / 1e6) for start, _ in bursts]
    length = max(at + len(wave) for at, (_, wave) in zip(starts, bursts, strict=True))
    samples = noise(rng, length + round(tail_us * samp_rate / 1e6), samp_rate, snr_db)
    for at, (_, wave) in zip(starts, bursts, strict=True):
        samples[at : at + len(wave)] += wave
    return samples


def train(rng, phys, samp_rate=4e6, snr_db=20, length=20, kind="dirty", tail_us=200, **options):
    """One packet for each PHY named, 150 microseconds apart. Returns the samples, PDUs and start samples."""
    bursts, pdus, time = [], [], 100
    for phy in phys:
        pdus.append(random_pdu(rng, length))
        faults = ble.test_transmitter(kind, rng)
        bursts.append((time, ble.transmit(pdus[-1], phy, samp_rate, impairments=faults, **options)))
        time += 150 + round(len(bursts[-1][1]) / samp_rate * 1e6)
    starts = [round(start * samp_rate / 1e6) for start, _ in bursts]
    return place(rng, samp_rate, bursts, snr_db, tail_us), [pdu.hex() for pdu in pdus], starts


def pdus_of(packets):
    return [packet["pdu"] for packet in packets]
