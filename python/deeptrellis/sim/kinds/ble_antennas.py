# SPDX-License-Identifier: GPL-3.0-or-later
"""The Bluetooth LE receiver with two antennas, beside each of them alone on the same samples."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ... import ble
from ..._ble import modulate
from ...ble.scene.air import MAX_DELAY_SPREAD, Tone, Wifi, white_noise
from ...ble.scene.antennas import INDOOR_DELAY_SPREAD, MAX_DOPPLER_HZ, Paths
from ..tally import Batch, Tally, rate

METRICS = {
    "per": "Packet error rate with two antennas",
    "first_per": "With the first alone",
    "second_per": "With the second alone",
    "wrong": "Wrong or repeated packets with a good CRC, for each sent",
}

CHANNEL = 17
_COLLIDING_HEADER = bytes([6, 37])
_WIFI_SECONDS, _WIFI_SHARE = (150e-6, 450e-6), 0.3


@dataclass(frozen=True)
class Settings:
    phy: Literal["1M", "2M", "S2", "S8"]
    snr_db: float  # At each antenna, on average.
    receiver: Literal["auto", "formula", "model", "learned"] = "auto"
    payload_bytes: int = 37
    packets: int = 25
    samp_rate: float = 4e6
    doppler_hz: float | None = None
    delay_spread_us: float = 0.0
    # These levels are over the packet's.
    wifi_db: float | None = None  # In 1 MHz.
    tone_db: float | None = None
    gfsk_db: float | None = None  # A signal on the same channel that never pauses.
    collision_db: float | None = None  # An LE 1M packet that overlaps each.
    # What is wrong with the second antenna.
    second_signal_db: float = 0.0  # Of all that it picks up. At -100 it is unplugged.
    second_noise_db: float = 0.0
    second_clip_db: float | None = None  # Its full scale, over a packet's amplitude.

    def __post_init__(self) -> None:
        if not (1 <= self.packets <= 1000 and 0 <= self.payload_bytes <= 255):
            raise ValueError("packets must be 1 to 1000, and payload_bytes 0 to 255")
        if any(abs(level or 0) > 100 for name, level in vars(self).items() if name.endswith("_db")):
            raise ValueError("levels must be within 100 dB of zero")
        if not 0 <= (self.doppler_hz or 0) <= MAX_DOPPLER_HZ:
            raise ValueError(f"doppler_hz must be 0 to {MAX_DOPPLER_HZ:g}")
        if not 0 <= self.delay_spread_us <= 1e6 * MAX_DELAY_SPREAD:
            raise ValueError(f"delay_spread_us must be 0 to {1e6 * MAX_DELAY_SPREAD:g}")


def _amplitude(level_db: float) -> float:
    return 10 ** (level_db / 20)


def _packets(settings: Settings, pdus: list[bytes], rng: np.random.Generator) -> np.ndarray:
    paths, samp_rate = Paths(2, settings.doppler_hz), settings.samp_rate

    def sent(pdu: bytes, phy: str) -> np.ndarray:
        drawn = ble.test_transmitter("typical", rng)
        wave = ble.transmit(pdu, phy, samp_rate, channel=CHANNEL, impairments=drawn)
        return paths.receive(wave, samp_rate, 1e-6 * settings.delay_spread_us, rng)

    parts = []
    for pdu in pdus:
        parts.append(np.zeros((2, round(rng.uniform(150e-6, 1e-3) * samp_rate)), np.complex64))
        wave = sent(pdu, settings.phy)
        if settings.collision_db is not None:
            other = sent(_COLLIDING_HEADER + rng.bytes(37), "1M") * _amplitude(settings.collision_db)
            length = other.shape[1]
            start = rng.integers(wave.shape[1] + length)
            wave = np.pad(wave, ((0, 0), (length, length)))
            wave[:, start : start + length] += other
        parts.append(wave)
    return np.concatenate([*parts, parts[0]], axis=1)


def air(settings: Settings, pdus: list[bytes], rng: np.random.Generator) -> np.ndarray:
    """Samples [2, n], with the packets at unit mean power."""
    samples, samp_rate = _packets(settings, pdus, rng), settings.samp_rate
    count, per_microsecond = samples.shape[1], samp_rate / 1e6

    def indoors(signal: np.ndarray) -> np.ndarray:
        return Paths(2).receive(signal, samp_rate, INDOOR_DELAY_SPREAD, rng)

    if settings.wifi_db is not None:
        wifi = Wifi(samp_rate, _amplitude(settings.wifi_db) ** 2, rng, _WIFI_SECONDS, _WIFI_SHARE, indoors)
        samples += wifi.next(count)
    if settings.tone_db is not None:
        tone = Tone(samp_rate, rng.uniform(-6e5, 6e5), _amplitude(settings.tone_db) ** 2)
        samples += Paths(2).receive(tone.next(count), samp_rate, 0, rng)
    if settings.gfsk_db is not None:
        bits = rng.integers(0, 2, int(count / per_microsecond) + 9, np.uint8)
        other = modulate(bits, 0.5, 0.5, per_microsecond * (1 + 20e-6), carrier=rng.uniform(-0.05, 0.05))
        samples += indoors(other)[:, :count] * _amplitude(settings.gfsk_db)
    noise = white_noise(2 * count, per_microsecond / _amplitude(settings.snr_db) ** 2, rng).reshape(2, -1)
    samples[0] += noise[0]
    samples[1] = samples[1] * _amplitude(settings.second_signal_db) + noise[1] * _amplitude(
        settings.second_noise_db
    )
    if settings.second_clip_db is not None:
        limit = _amplitude(settings.second_clip_db)
        samples[1] = samples[1].view(np.float32).clip(-limit, limit).view(np.complex64)
    return samples


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    rng, count, length = batch.rng(), settings.packets, settings.payload_bytes
    pdus = [bytes([2, length]) + rng.bytes(length) for _ in range(count)]
    samples, sent = air(settings, pdus, rng), {pdu.hex() for pdu in pdus}
    tallies = {}
    for metric, antennas in (("per", samples), ("first_per", samples[0]), ("second_per", samples[1])):
        packets = ble.receive(antennas, settings.samp_rate, channel=CHANNEL, detector=settings.receiver)
        heard = [packet["pdu"] for packet in packets if not packet["pdu"].startswith(_COLLIDING_HEADER.hex())]
        tallies[metric] = rate(len(sent.difference(heard)), len(sent))
        tallies.setdefault("wrong", rate(min(len(heard) - len(sent.intersection(heard)), count), count))
    return tallies
