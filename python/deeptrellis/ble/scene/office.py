# SPDX-License-Identifier: GPL-3.0-or-later
"""An office as a HackRF hears it: Wi-Fi, a headset, connections and advertisers, on ten channels.

Levels are in dB over the noise in 1 MHz, before the radio's filter.
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from ..phy import link_layer
from ..protocol.parser import Packet
from . import neighbours
from .air import Signal
from .antennas import INDOOR_DELAY_SPREAD, ONE_ANTENNA, Paths
from .layout import TAIL_SECONDS, Burst, Scene, random_advertisement

SAMP_RATE, FREQ = 20e6, 2427e6
WIFI_SHARE = 0.25

_NOISE_POWER = 1e-5  # About one step of an 8-bit converter, so that the strongest Wi-Fi seldom clips.
_FULL_SCALE = 127
_FILTER_HZ, _FILTER_ORDER = 8.25e6, 5
_AUDIBLE_HZ = 20e6  # The filter takes what is further off down by 38 dB.
_IMAGE_DB, _DC_DB, _SPUR_DB, _SPUR_HZ = -34, 20, 10, 5.3e6

_WIFI_HZ = (2412e6, 2437e6)
_WIFI_DB, _FRAME_SECONDS, _ACK_SECONDS, _SIFS = (20, 48), (60e-6, 1.1e-3), 28e-6, 16e-6
_WIFI_WAVEFORMS = 8  # For each channel. Frames are cut from them, which is what makes the office cheap.
_BEACONS_A_SECOND, _BEACON_SECONDS = 60, 2e-3
_HEADSET_PERIOD, _HEADSET_SECONDS, _HEADSET_DB = 12.5e-3, 3e-3, 30
_CONNECTIONS, _CONNECTION_DB, _INTERVAL_UNITS, _T_IFS = 8, (12, 40), (6, 36), 150e-6
_ADVERTISEMENTS_A_SECOND, _CODED_SHARE, _LEGACY_DB, _CODED_DB = 300, 0.1, (8, 43), (-1, 15)


def _filter_gain(offset_hz: np.ndarray) -> np.ndarray:
    return (1 + ((offset_hz / _FILTER_HZ) ** 2) ** _FILTER_ORDER) ** -0.5


def _amplitude(level_db: float) -> np.float32:
    return np.float32(math.sqrt(_NOISE_POWER * 10 ** (level_db / 10)))


def _carrier(offset_hz: float, count: int, first: int = 0) -> Signal:
    """Every carrier here is a multiple of 100 kHz, so that it repeats after 200 samples."""
    period = np.exp(2j * np.pi * offset_hz / SAMP_RATE * (first % 200 + np.arange(200)))
    return np.tile(period.astype(np.complex64), count // 200 + 1)[:count]


def _tuned(samples: Signal, carrier_hz: float, rate: float = SAMP_RATE) -> Signal:
    """What the radio makes of a signal: filtered, then sampled, so that what is left outside folds in."""
    count, offset = samples.shape[-1], carrier_hz - FREQ
    size = fft.next_fast_len(count + 32)
    gain = _filter_gain(offset + fft.fftfreq(size, 1 / rate)).astype(np.float32)
    filtered = fft.ifft(fft.fft(samples, size) * gain)[..., : count : round(rate / SAMP_RATE)]
    return filtered * _carrier(offset, filtered.shape[-1])


def _stranger(time: float, samples: Signal, level_db: float) -> Burst:
    return Burst(samples * _amplitude(level_db), {"sample": round(time * SAMP_RATE)})


def _poisson_times(a_second: float, rng: np.random.Generator) -> Iterator[float]:
    return itertools.accumulate(rng.exponential(1 / a_second) for _ in itertools.count())


def _wifi(carrier_hz: float, share: float, paths: Paths, rng: np.random.Generator) -> Iterator[Burst]:
    def waveform() -> Signal:
        frame = neighbours.ofdm_frame(_FRAME_SECONDS[1], rng)
        echoed = paths.receive(frame, neighbours.WIFI_RATE, INDOOR_DELAY_SPREAD, rng)
        return _tuned(echoed, carrier_hz, neighbours.WIFI_RATE)

    waveforms = [waveform() for _ in range(_WIFI_WAVEFORMS)]
    mean_gap, time = (sum(_FRAME_SECONDS) / 2 + _ACK_SECONDS) * (1 / share - 1), 0.0
    while True:
        time += rng.exponential(mean_gap)
        for seconds in (rng.uniform(*_FRAME_SECONDS), _ACK_SECONDS):
            frame = waveforms[rng.integers(_WIFI_WAVEFORMS)][..., : round(seconds * SAMP_RATE)]
            yield _stranger(time, frame, rng.uniform(*_WIFI_DB))
            time += seconds + _SIFS


def _beacons(rng: np.random.Generator) -> Iterator[Burst]:
    frame = neighbours.barker_frame(_BEACON_SECONDS, rng)
    waveforms = [_tuned(frame, carrier_hz, neighbours.WIFI_RATE) for carrier_hz in _WIFI_HZ]
    for time in _poisson_times(_BEACONS_A_SECOND, rng):
        yield _stranger(time, waveforms[rng.integers(len(waveforms))], rng.uniform(*_WIFI_DB))


def _headset(rng: np.random.Generator) -> Iterator[Burst]:
    for time in itertools.count(rng.uniform(0, _HEADSET_PERIOD), _HEADSET_PERIOD):
        carrier_hz = 2402e6 + 1e6 * rng.integers(79)
        if abs(carrier_hz - FREQ) < _AUDIBLE_HZ:
            packet = neighbours.edr_packet(_HEADSET_SECONDS, round(SAMP_RATE / 1e6), rng)
            yield _stranger(time, _tuned(packet, carrier_hz), _HEADSET_DB)


def _packet(
    time: float, pdu: bytes, phy: str, channel: int, level_db: float, rng: np.random.Generator, **link: Any
) -> Burst:
    carrier_hz = link_layer.channel_hz(channel)
    alone = Scene(SAMP_RATE, carrier_hz, rng, _NOISE_POWER)
    samples, truth = alone.burst(time, pdu, phy, channel, float(_amplitude(level_db)) ** 2, "typical", **link)
    in_band = abs(carrier_hz - FREQ) < SAMP_RATE / 2
    return Burst(_tuned(samples, carrier_hz), truth if in_band else {"sample": truth["sample"]})


def _access_address(rng: np.random.Generator) -> int:
    """One that keeps the specification's rules on runs and transitions."""
    while True:
        address = int(rng.integers(1 << 32))
        bits, changes = f"{address:032b}", f"{(address ^ address >> 1) & 0x7FFFFFFF:031b}"
        if not ("0" * 7 in bits or "1" * 7 in bits or changes.count("1") > 24 or changes[:5].count("1") < 2):
            return address


def _connection(phy: str, rng: np.random.Generator) -> Iterator[Burst]:
    link = {"access_address": _access_address(rng), "crc_init": int(rng.integers(1 << 24))}
    interval, levels = (
        1.25e-3 * rng.integers(*_INTERVAL_UNITS, endpoint=True),
        rng.uniform(*_CONNECTION_DB, 2),
    )
    channel, hop = int(rng.integers(37)), int(rng.integers(5, 17))
    for event, anchor in enumerate(itertools.count(rng.uniform(0, interval), interval)):
        channel, time = (channel + hop) % 37, anchor
        if abs(link_layer.channel_hz(channel) - FREQ) > _AUDIBLE_HZ:
            continue
        for side, level_db in enumerate(levels):
            length = int(rng.integers(5, 28)) if rng.random() < 0.3 else 0
            header = (2 if length else 1) | (event + side) % 2 << 2 | event % 2 << 3
            pdu = bytes([header, length]) + rng.bytes(length)
            burst = _packet(time, pdu, phy, channel, level_db, rng, **link)
            yield burst
            time += len(burst.samples) / SAMP_RATE + _T_IFS


def _advertisers(rng: np.random.Generator) -> Iterator[Burst]:
    channels = link_layer.channels_in_band(SAMP_RATE, freq=FREQ)
    for time in _poisson_times(_ADVERTISEMENTS_A_SECOND, rng):
        pdu = random_advertisement(37, rng)
        if rng.random() < _CODED_SHARE:
            yield _packet(time, pdu, "S8", int(rng.choice(channels)), rng.uniform(*_CODED_DB), rng)
        else:
            yield _packet(time, pdu, "1M", 38, rng.uniform(*_LEGACY_DB), rng)


class Office(Scene):
    """`wifi_share` is the share of the time for which each of the two Wi-Fi channels carries data."""

    def __init__(self, seed: int, wifi_share: float = WIFI_SHARE, paths: Paths = ONE_ANTENNA) -> None:
        super().__init__(
            SAMP_RATE, FREQ, np.random.default_rng([seed, 0]), _NOISE_POWER, radio=self._radio, paths=paths
        )
        self._seed, self._wifi_share, self._done = seed, wifi_share, 0
        self._noise_shape = np.zeros(0, np.float32)

    def bursts(self, seconds: float) -> Iterator[Burst]:
        """All that ends within `seconds`, in time order. A longer office begins with the same traffic."""
        rngs = (np.random.default_rng([self._seed, stream]) for stream in itertools.count(1))
        sources = [_advertisers(next(rngs)), _headset(next(rngs)), _beacons(next(rngs))]
        sources += [_connection(("1M", "2M")[index % 2], next(rngs)) for index in range(_CONNECTIONS)]
        if self._wifi_share:
            sources += [
                _wifi(carrier_hz, self._wifi_share, self.paths, next(rngs)) for carrier_hz in _WIFI_HZ
            ]
        paths_rng = np.random.default_rng([self._seed, 0, 1])
        last = round(seconds * SAMP_RATE) - round(TAIL_SECONDS * SAMP_RATE)
        for burst in heapq.merge(*sources, key=lambda burst: burst.truth["sample"]):
            if burst.truth["sample"] > last:
                return
            if burst.samples.ndim < self.paths.antennas:
                burst = burst._replace(samples=self.paths.receive(burst.samples, SAMP_RATE, 0, paths_rng))
            if burst.end <= last:
                yield burst

    def _noise(self, count: int) -> np.ndarray:
        if len(self._noise_shape) != count:
            offsets = fft.fftfreq(count, 1 / SAMP_RATE)
            folded = sum(_filter_gain(offsets + fold * SAMP_RATE) ** 2 for fold in (-1, 0, 1))
            self._noise_shape = np.sqrt(folded).astype(np.float32)
        spectrum = self._white_noise(count) * self._noise_shape
        return np.asarray(fft.ifft(spectrum, norm="ortho", overwrite_x=True))

    def _radio(self, samples: np.ndarray) -> Signal:
        samples += np.float32(10 ** (_IMAGE_DB / 20)) * samples.conj()
        samples += _amplitude(_DC_DB) + _amplitude(_SPUR_DB) * _carrier(
            _SPUR_HZ, samples.shape[-1], self._done
        )
        self._done += samples.shape[-1]
        steps = np.rint(samples.view(np.float32) * _FULL_SCALE).clip(-_FULL_SCALE, _FULL_SCALE)
        return np.asarray(steps / np.float32(_FULL_SCALE)).view(np.complex64)


def office(
    seconds: float, seed: int = 0, wifi_share: float = WIFI_SHARE, antennas: int = 1
) -> tuple[Signal, list[Packet]]:
    """The samples, and the Bluetooth LE packets that were sent on the band's ten channels."""
    scene = Office(seed, wifi_share, Paths(antennas))
    bursts = list(scene.bursts(seconds))
    samples = np.concatenate(list(scene.render(bursts, seconds)), axis=-1)
    return samples, [burst.truth for burst in bursts if burst.is_packet]
