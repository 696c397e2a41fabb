# SPDX-License-Identifier: GPL-3.0-or-later
"""Bluetooth LE under a continuous interferer: the formulas alone, with the network, and with it retrained.

The interferers are made here, by other means than those of the network's training mix.
"""

import functools
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.signal import resample_poly

from ... import ble
from ...ble.scene.air import white_noise
from ...extras import import_torch
from ..tally import Batch, Tally, rate

METRICS = {"per": "Packet error rate", "wrong": "Wrong packets with a good CRC, for each sent"}

CHANNEL = 17
_RATE, _FINER = 4e6, 8
_SITE_SECONDS = 0.25
# Symbols a microsecond, modulation index, and the Gaussian filter's deviation in symbols.
_FSK = {"gfsk": (1, 0.5, 0.265), "802.15.4": (2, 0.5, 0.001), "fsk": (0.25, 1, 0.1)}


@dataclass(frozen=True)
class Settings:
    phy: Literal["1M", "2M", "S2", "S8"]
    snr_db: float
    interferer: Literal["none", "gfsk", "802.15.4", "qpsk", "fsk", "video", "noise"] = "gfsk"
    carrier_to_interference_db: float = 0.0
    receiver: Literal["formula", "network", "retrained"] = "network"
    model: str = "ble"
    retrained_on: Literal["gfsk", "802.15.4", "qpsk", "fsk", "video", "noise"] = "qpsk"
    retraining_seconds: float = 120.0  # Of CPU time, once in each process.
    transmitter: Literal["ideal", "typical", "dirty"] = "typical"
    packets: int = 10

    def __post_init__(self) -> None:
        if not (1 <= self.packets <= 1000 and 0 < self.retraining_seconds <= 3600):
            raise ValueError("packets must be 1 to 1000, and retraining_seconds above 0 and at most 3600")
        if max(abs(self.snr_db), abs(self.carrier_to_interference_db)) > 100:
            raise ValueError("levels must be within 100 dB of zero")


def _video(count: int, rng: np.random.Generator) -> np.ndarray:
    """NTSC fields of a random scene on FM at 4 to 8 MHz a volt, heard near the scene's mean brightness."""
    rate, line_seconds = _FINER * _RATE, 63.556e-6
    time = np.arange(_FINER * count) / rate + rng.uniform(0, 262 * line_seconds)
    line, micros = (time // line_seconds).astype(int) % 262, time % line_seconds * 1e6
    # Like a natural scene, it has detail of every size, and edges.
    layers = [gaussian_filter(rng.normal(size=(262, 320)), size) * size**1.5 for size in (1, 4, 16, 40)]
    scene = sum(layers) / np.std(sum(layers)) + np.sign(layers[2])
    where = line, (5 * micros).astype(int)
    colour = np.exp(2j * np.pi * 3.579545e6 * time)
    picture = (
        np.clip(0.38 + 0.1 * scene[where], 0.05, 0.71) + 0.05 * (np.exp(1j * scene)[where] * colour).real
    )
    blanking = -0.286 * (micros < 4.7) + 0.143 * colour.real * (abs(micros - 6.55) < 1.25)
    volts = gaussian_filter1d(np.where((line >= 20) & (abs(micros - 35.7) < 26.3), picture, blanking), 1.5)
    hertz = rng.uniform(4e6, 8e6) * (volts - rng.uniform(0.2, 0.55))
    return np.asarray(resample_poly(np.exp(2j * np.pi * np.cumsum(hertz) / rate), 1, _FINER))


def interferer(kind: str, count: int, rng: np.random.Generator) -> np.ndarray:
    """At 4 Msps and unit power, within 50 kHz of the centre. "qpsk" is 400 kBd, and "noise" is as wide."""
    if kind in _FSK:
        symbol_rate, index, deviation = _FSK[kind]
        # Made at a finer step and a little slow, so that the symbols' edges drift between the samples.
        each = 1.00005 * _FINER * 4 / symbol_rate
        symbol = (np.arange(_FINER * count) / each + rng.random()).astype(int)
        frequency = gaussian_filter1d(rng.choice([-1.0, 1.0], symbol[-1] + 1)[symbol], deviation * each)
        signal = np.exp(1j * np.pi * index / each * np.cumsum(frequency)[::_FINER])
    elif kind == "video":
        signal = _video(count, rng)
    else:
        source = white_noise(count, 1, rng)
        if kind == "qpsk":
            source = 1j ** rng.integers(0, 4, count) * (np.arange(count) % 10 == 0)
        root_raised_cosine = np.cos(
            np.pi / 2 * np.clip((abs(np.fft.fftfreq(count, 0.1)) - 0.325) / 0.35, 0, 1)
        )
        signal = np.fft.ifft(np.fft.fft(source) * root_raised_cosine)
    carrier = np.exp(2j * np.pi * np.arange(count) * rng.uniform(-50e3, 50e3) / _RATE)
    return (signal * carrier / np.sqrt(np.mean(abs(signal) ** 2))).astype(np.complex64)


def air(settings: Settings, rng: np.random.Generator) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Packets of 37 bytes, 150 to 400 microseconds apart: the samples, the PDUs in hex, and their starts."""
    pdus, parts = [bytes([2, 37]) + rng.bytes(37) for _ in range(settings.packets)], []
    for pdu in pdus:
        faults = ble.test_transmitter(settings.transmitter, rng)
        parts.append(np.zeros(rng.integers(600, 1600), np.complex64))
        parts.append(ble.transmit(pdu, settings.phy, _RATE, channel=CHANNEL, impairments=faults))
    samples = np.concatenate([*parts, parts[0]])
    samples += white_noise(len(samples), 4 / 10 ** (settings.snr_db / 10), rng)
    if settings.interferer != "none":
        level = 10 ** (-settings.carrier_to_interference_db / 20)
        samples += level * interferer(settings.interferer, len(samples), rng)
    return samples, [pdu.hex() for pdu in pdus], np.cumsum([len(part) for part in parts])[::2]


@functools.cache
def retrained(model: str, kind: str, seconds: float, seed: int) -> bytes:
    """On air in which the interferer is 22 dB above the noise."""
    import_torch()
    from ...ble.network.contract import ROW
    from ...ble.network.model import open_model
    from ...ble.network.retraining import Retrainer, Site

    rng, count = np.random.default_rng(seed), int(_SITE_SECONDS * _RATE) // ROW * ROW
    samples = white_noise(count, 4 / 10**2.2, rng) + interferer(kind, count, rng)
    site = Site([{"air": samples.reshape(-1, ROW)}])
    return Retrainer(open_model(model).file, seed).retrained(site, seconds).data


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    samples, sent, _ = air(settings, batch.rng())
    options: dict[str, Any] = (
        {"detector": "model"} if settings.receiver == "formula" else {"model": settings.model}
    )
    if settings.receiver == "retrained":
        options["model"] = retrained(
            settings.model, settings.retrained_on, settings.retraining_seconds, batch.seed
        )
    received = [packet["pdu"] for packet in ble.receive(samples, _RATE, channel=CHANNEL, **options)]
    right, count = len(set(received) & set(sent)), settings.packets
    return {"per": rate(count - right, count), "wrong": rate(min(len(received) - right, count), count)}
