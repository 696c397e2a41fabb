# SPDX-License-Identifier: GPL-3.0-or-later
"""Lays transmitted packets out in time, over noise, and writes them as a recording."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...io.recording import PIECE_SAMPLES
from ...io.recording_writer import RawWriter, SigmfWriter, is_sigmf
from ...io.samples import Piece, SampleFormat
from ..phy import link_layer
from ..phy.transmitter import test_transmitter, transmit
from ..protocol.advertising import ADVERTISING_ADDRESS
from ..protocol.parser import Packet
from .air import Tone, Wifi, white_noise
from .antennas import ONE_ANTENNA, Paths
from .faults import NO_FAULTS, Faults

TAIL_SECONDS = 1e-3
_ADV_NONCONN_IND, _RANDOM_ADDRESS, _COMPLETE_NAME = 0x02, 0x40, 0x09
MAX_NAME_BYTES = 29


def channel_offset(channel: int, samp_rate: float, freq: float) -> float:
    link_layer.channels_in_band(samp_rate, channel=channel, freq=freq)  # Raises if it is outside.
    return float(link_layer.channel_hz(channel) - freq)


def advertisement(address: bytes, data: bytes) -> bytes:
    """A legacy PDU from a random address, given as it is displayed."""
    return bytes([_ADV_NONCONN_IND | _RANDOM_ADDRESS, len(address) + len(data)]) + address[::-1] + data


def random_advertisement(length: int, rng: np.random.Generator) -> bytes:
    """Well formed where the length allows: an address, then data of the company reserved for tests."""
    field = bytes([length - 7, 0xFF, 0xFF, 0xFF]) if length >= 10 else bytes(4)
    payload = (rng.bytes(6) + field + rng.bytes(length))[:length]
    return advertisement(b"", payload)


def name_field(name: str) -> bytes:
    text = name.encode(errors="surrogateescape")
    if len(text) > MAX_NAME_BYTES:
        raise ValueError(f"a name may take {MAX_NAME_BYTES} bytes, and this takes {len(text)}")
    return bytes([len(text) + 1, _COMPLETE_NAME]) + text


class Burst(NamedTuple):
    samples: np.ndarray  # [n], or [2, n] with two antennas.
    truth: Packet  # What a receiver should report, under the same keys. Of other signals, "sample" alone.

    @property
    def is_packet(self) -> bool:
        return "pdu" in self.truth

    @property
    def end(self) -> int:
        return int(self.truth["sample"]) + self.samples.shape[-1]


@dataclass
class Scene:
    """noise_power is in 1 MHz, so that a packet's SNR is its power over it. delay_spread is in seconds."""

    samp_rate: float
    freq: float
    rng: np.random.Generator
    noise_power: float = 0.0
    delay_spread: float = 0.0
    interference: Sequence[Tone | Wifi] = ()
    faults: Faults = NO_FAULTS  # Only the transmitter's. The radio's are in what `radio` does to each piece.
    radio: Callable[[np.ndarray], np.ndarray] | None = None
    paths: Paths = ONE_ANTENNA

    def burst(
        self, time: float, pdu: bytes, phy: str, channel: int, power: float, transmitter: str, **link: Any
    ) -> Burst:
        impairments = self.faults.impair(test_transmitter(transmitter, self.rng))
        offset = channel_offset(channel, self.samp_rate, self.freq)
        samples = transmit(
            pdu, phy, self.samp_rate, channel=channel, offset_hz=offset, impairments=impairments, **link
        )
        start = round(time * self.samp_rate)
        truth = {
            "sample": start,
            "time": start / self.samp_rate,
            "duration": len(samples) / self.samp_rate,
            "channel": channel,
            "phy": phy,
            "access_address": f"{link.get('access_address', int(ADVERTISING_ADDRESS, 16)):08x}",
            "pdu": pdu.hex(),
            "crc": link_layer.crc(pdu, link.get("crc_init", 0x555555)).hex(),
            "crc_ok": True,
            "snr_db": round(10 * math.log10(power / self.noise_power), 3) if self.noise_power else None,
            "cfo_hz": impairments.carrier_hz,
            "mod_index": impairments.mod_index,
        }
        samples = self.faults.key(samples, self.samp_rate)
        paths = self.paths.drawn(self.rng)
        if paths.antennas == 2 and paths.doppler_hz is None and not self.delay_spread:
            truth["antenna_phase_deg"] = paths.phase_deg
        samples = paths.receive(samples, self.samp_rate, self.delay_spread, self.rng)
        return Burst(samples * np.float32(math.sqrt(power)), truth)

    def _white_noise(self, count: int) -> np.ndarray:
        power, size = self.noise_power * self.samp_rate / 1e6, count * self.paths.antennas
        noise = white_noise(size, power, self.rng) if power else np.zeros(size, np.complex64)
        return noise if self.paths.antennas == 1 else noise.reshape(2, count)

    def _noise(self, count: int) -> np.ndarray:
        noise = self._white_noise(count)
        for source in self.interference:
            noise += source.next(count)
        return noise

    def render(self, bursts: Iterable[Burst], duration: float = 0.0) -> Iterator[np.ndarray]:
        """Pieces of the sum of bursts, given in time order. It lasts for duration, or just past the last."""
        coming = iter(bursts)
        following = next(coming, None)
        active: list[Burst] = []
        start, length = 0, round(duration * self.samp_rate)
        while following or start < length:
            stop = start + PIECE_SAMPLES
            while following and following.truth["sample"] < stop:
                active.append(following)
                length = max(length, following.end + round(TAIL_SECONDS * self.samp_rate))
                following = next(coming, None)
            piece = self._noise(PIECE_SAMPLES if following else min(stop, length) - start)
            for burst in active:
                offset = burst.truth["sample"] - start
                part = burst.samples[..., max(-offset, 0) : piece.shape[-1] - offset]
                piece[..., max(offset, 0) :][..., : part.shape[-1]] += part
            yield self.radio(piece) if self.radio else piece
            active, start = [burst for burst in active if burst.end > stop], stop

    def write(
        self, path: str, sample_format: SampleFormat, bursts: Iterable[Burst], duration: float = 0.0
    ) -> None:
        writer = (
            SigmfWriter(
                path,
                sample_format,
                self.samp_rate,
                self.freq,
                "Simulated Bluetooth LE packets",
                antennas=self.paths.antennas,
            )
            if is_sigmf(path)
            else RawWriter(path)
        )

        def annotated() -> Iterator[Burst]:
            for burst in bursts:
                if burst.is_packet:
                    writer.annotate(burst.truth, link_layer.channel_hz(burst.truth["channel"]))
                yield burst

        with closing(writer):
            for samples in self.render(annotated(), duration):
                writer.write(Piece(sample_format.encode(samples.T)))
