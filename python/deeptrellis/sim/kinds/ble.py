# SPDX-License-Identifier: GPL-3.0-or-later
"""Bluetooth LE packet error rates: our receiver, told nothing about the packets, and baselines."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ... import ble
from ..._ble import modulate
from ...ble.phy.link_layer import receiver_settings
from ...ble.receiver import receive_as_set
from ...ble.scene.air import MAX_DELAY_SPREAD, Tone, Wifi, through_multipath, white_noise
from ...ble.scene.faults import NO_FAULTS, Faults, FaultyRadio
from .. import ble_baselines
from ..tally import Batch, Tally, rate

METRICS = {"per": "Packet error rate", "wrong": "Wrong packets with a good CRC, for each sent"}

_CHANNEL = 17
_COLLIDING_HEADER = bytes([6, 37])


@dataclass(frozen=True)
class Settings:
    phy: Literal["1M", "2M", "S2", "S8"]
    snr_db: float
    receiver: Literal["auto", "formula", "model", "learned", "bound", "discriminator", "plain"] = "auto"
    transmitter: Literal["ideal", "typical", "dirty"] = "typical"
    faults: Faults = NO_FAULTS
    list_size: int = ble.DEFAULT_LIST_SIZE
    payload_bytes: int = 37
    packets: int = 50
    samp_rate: float = 4e6
    channel_offset_hz: float = 0.0  # Other than 0, every channel in the band is received.
    carrier_to_interference_db: float | None = None  # A continuous 1 Msym/s GFSK signal.
    interferer_offset_hz: float = 0.0
    impulse_share: float = 0.0
    impulse_db: float = 26.0  # Over the noise.
    delay_spread_us: float = 0.0
    # The levels below are over the packet's.
    tone_db: float | None = None  # Each tone lies anywhere within 0.6 symbol rates of the channel's centre.
    tones: int = 1
    tone_drift_hz_per_s: float = 0.0
    wifi_db: float | None = None  # In 1 MHz.
    collision_db: float | None = None  # Another packet, which covers the start of each.
    collision_phy: Literal["1M", "2M", "S2", "S8"] = "1M"
    without: tuple[Literal["echoes", "tones", "noise_bursts", "collisions", "ring", "phase_noise"], ...] = ()

    def __post_init__(self) -> None:
        if not (
            1 <= self.packets <= 1000 and 0 <= self.payload_bytes <= 255 and 0 <= self.impulse_share <= 1
        ):
            raise ValueError("packets must be 1 to 1000, payload_bytes 0 to 255, and impulse_share 0 to 1")
        levels = (self.snr_db, self.impulse_db, self.carrier_to_interference_db)
        if any(abs(level or 0) > 100 for level in (*levels, self.tone_db, self.wifi_db, self.collision_db)):
            raise ValueError("levels must be within 100 dB of zero")
        if not (0 <= self.delay_spread_us <= 1e6 * MAX_DELAY_SPREAD and 1 <= self.tones <= 32):
            raise ValueError(f"delay_spread_us must be 0 to {1e6 * MAX_DELAY_SPREAD:g}, and tones 1 to 32")
        if self.receiver == "plain" and self.phy not in ("1M", "2M"):
            raise ValueError("the plain receiver reads only 1M and 2M")


def _baseline_errors(settings: Settings, pdus: list[bytes], rng: np.random.Generator) -> int:
    sps = ble_baselines.SAMPLES_PER_SYMBOL
    bodies = np.array([np.frombuffer(pdu + rng.bytes(3), np.uint8) for pdu in pdus])
    sent = np.array(
        [modulate(ble_baselines.sent_symbols(settings.phy, bytes(b)), 0.5, 0.5, sps) for b in bodies]
    )
    bandwidth_mhz = sps * (2 if settings.phy == "2M" else 1)
    received = sent + white_noise(sent.size, bandwidth_mhz / 10 ** (settings.snr_db / 10), rng).reshape(
        sent.shape
    )
    receive = ble_baselines.coherent_bound if settings.receiver == "bound" else ble_baselines.discriminator
    bits = receive(settings.phy, received, bodies.shape[1])
    return int((bits != np.unpackbits(bodies, axis=1, bitorder="little")).any(axis=1).sum())


def _wave(
    settings: Settings, pdu: bytes, phy: str, rng: np.random.Generator, drawn: ble.Impairments
) -> np.ndarray:
    rate, faults = settings.samp_rate, settings.faults
    wave = ble.transmit(
        pdu,
        phy,
        rate,
        channel=_CHANNEL,
        offset_hz=settings.channel_offset_hz,
        impairments=faults.impair(drawn),
    )
    return through_multipath(faults.key(wave, rate), rate, 1e-6 * settings.delay_spread_us, rng)


def _under_another(
    settings: Settings, wave: np.ndarray, level_db: float, rng: np.random.Generator
) -> np.ndarray:
    drawn = ble.test_transmitter(settings.transmitter, rng)
    other = _wave(settings, _COLLIDING_HEADER + rng.bytes(37), settings.collision_phy, rng, drawn)
    start = int(rng.uniform(0, 0.85) * len(other))
    both = np.zeros(max(len(other), start + len(wave)), np.complex64)
    both[: len(other)] = other * 10 ** (level_db / 20)
    both[start : start + len(wave)] += wave
    return both


def air(settings: Settings, pdus: list[bytes], rng: np.random.Generator) -> np.ndarray:
    """The packets at unit power, 150 to 400 microseconds apart, in the noise and the interference."""
    per_microsecond, parts = settings.samp_rate / 1e6, []
    for pdu in pdus:
        drawn = ble.test_transmitter(settings.transmitter, rng)
        parts.append(np.zeros(round(rng.uniform(150, 400) * per_microsecond), np.complex64))
        wave = _wave(settings, pdu, settings.phy, rng, drawn)
        collision_db = settings.collision_db
        parts.append(wave if collision_db is None else _under_another(settings, wave, collision_db, rng))
    samples = np.concatenate([*parts, parts[0]])
    noise = white_noise(len(samples), per_microsecond / 10 ** (settings.snr_db / 10), rng)
    if settings.impulse_share:
        noise[rng.random(len(noise)) < settings.impulse_share] *= 10 ** (settings.impulse_db / 20)
    if settings.carrier_to_interference_db is not None:
        bits = rng.integers(0, 2, int(len(samples) / per_microsecond) + 9, np.uint8)
        offset = settings.channel_offset_hz + settings.interferer_offset_hz + rng.uniform(-50e3, 50e3)
        interferer = modulate(bits, 0.5, 0.5, per_microsecond * (1 + 20e-6), carrier=offset / 1e6)
        noise += interferer[: len(samples)] * np.float32(10 ** (-settings.carrier_to_interference_db / 20))
    if settings.tone_db is not None:
        for offset in rng.uniform(-0.6, 0.6, settings.tones) * (2e6 if settings.phy == "2M" else 1e6):
            frequency, power = settings.channel_offset_hz + offset, 10 ** (settings.tone_db / 10)
            noise += Tone(settings.samp_rate, frequency, power, settings.tone_drift_hz_per_s).next(len(noise))
    if settings.wifi_db is not None:
        noise += Wifi(settings.samp_rate, 10 ** (settings.wifi_db / 10), rng).next(len(noise))
    return FaultyRadio(settings.faults, settings.samp_rate, 1, rng)(samples + noise)


def random_pdus(settings: Settings, rng: np.random.Generator) -> list[bytes]:
    length = settings.payload_bytes
    return [bytes([2, length]) + rng.bytes(length) for _ in range(settings.packets)]


def heard_in(samples: np.ndarray, settings: Settings) -> list[dict[str, Any]]:
    if settings.receiver == "plain":
        found = ble_baselines.plain_receiver(
            samples, settings.samp_rate, _CHANNEL, settings.phy, settings.channel_offset_hz
        )
        return [{"pdu": pdu.hex(), "channel": _CHANNEL} for pdu in found]
    tuning = receiver_settings(
        settings.samp_rate,
        freq=ble.channel_hz(_CHANNEL) - settings.channel_offset_hz,
        channel=None if settings.channel_offset_hz else _CHANNEL,
    )
    tuning.set_option("without", ",".join(settings.without))
    return receive_as_set(samples, tuning, settings.receiver, None, settings.list_size, bad_crc=False)


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    rng, count = batch.rng(), settings.packets
    pdus = random_pdus(settings, rng)
    if settings.receiver in ("bound", "discriminator"):
        return {"per": rate(_baseline_errors(settings, pdus, rng), count)}
    heard = heard_in(air(settings, pdus, rng), settings)
    heard = [packet for packet in heard if not packet["pdu"].startswith(_COLLIDING_HEADER.hex())]
    sent = {pdu.hex() for pdu in pdus}
    right = sum(packet["pdu"] in sent and packet["channel"] == _CHANNEL for packet in heard)
    return {"per": rate(max(count - right, 0), count), "wrong": rate(min(len(heard) - right, count), count)}
