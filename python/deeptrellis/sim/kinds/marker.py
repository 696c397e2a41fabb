# SPDX-License-Identifier: GPL-3.0-or-later
"""Marker codes over insertion and deletion channels."""

import contextlib
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...extras import import_torch
from ...marker.channel import BURST_LENGTHS, Channel, named_channel
from ...marker.codec import decode_frames
from ...marker.detector import Detector, Options
from ...marker.estimate import estimate
from ...marker.layout import Layout
from ...marker.ldpc import Ldpc
from ...marker.training.frames import Simulator, misjudged
from ..tally import Batch, Tally, frame_rate, rate

METRICS = {
    "fer": "Frame error rate",
    "ber": "Bit error rate after LDPC",
    "raw_ber": "Bit error rate before LDPC",
}


@dataclass(frozen=True)
class Settings:
    # p is both the insertion and the deletion probability, unless one of them is fixed.
    p: float
    p_ins: float | None = None
    p_del: float | None = None
    channel: Literal["id-awgn", "ids", "wb-id-awgn", "wb-ids"] = "id-awgn"
    snr_db: float | None = None
    p_sub: float | None = None
    code: str = "seeded-273-191"
    marker: str = "001"
    period: int = 9
    frames: int = 200
    detector: Literal["forward-backward", "blind", "fbnet", "fbgru"] = "forward-backward"
    rounds: int = 1
    iterations: int = 30
    # The deviation of the probabilities that forward-backward is told, or a network is trained on, as a
    # share of the true ones; and the least that forward-backward is told.
    csi_error: float = 0.0
    least_p: float = 1e-4
    # A network is this file or shipped model. If none, it is trained here over the values train_p of p.
    model: str | None = None
    train_p: tuple[float, ...] = (0.004, 0.008, 0.012, 0.016, 0.02)
    train_frames: int = 200
    train_steps: int = 40
    train_from: str | None = None

    def __post_init__(self) -> None:
        for p in (self.p, *self.train_p):
            self.channel_at(p)
        Layout(1, self.marker, self.period)
        if not (1 <= self.frames <= 100_000 and 1 <= self.train_frames <= 200_000 and self.train_steps >= 1):
            raise ValueError(
                "frames must be from 1 to 100,000, train_frames to 200,000, and train_steps positive"
            )
        if not (0 <= self.csi_error <= 10 and 0 <= self.least_p < 0.5 and self.train_p):
            raise ValueError("csi_error must be from 0 to 10, least_p from 0 to 0.5, and train_p not empty")
        if self.model is not None and (self.detector not in ("fbnet", "fbgru") or self.csi_error):
            raise ValueError("a model goes with the detector fbnet or fbgru, and without csi_error")

    def channel_at(self, p: float) -> Channel:
        p_ins, p_del = (p if fixed is None else fixed for fixed in (self.p_ins, self.p_del))
        return named_channel(self.channel, p_ins, p_del, self.p_sub, self.snr_db)


@lru_cache(maxsize=4)
def _ldpc(code: str) -> Ldpc:
    return Ldpc(code)


@lru_cache(maxsize=32)
def _trained(settings: Settings, layout: Layout, seed: int) -> bytes:
    import_torch()
    from ...marker.training.models import train_fbgru, train_fbnet

    simulator = Simulator(layout, [settings.channel_at(p) for p in settings.train_p], settings.csi_error)
    frames = simulator.draw(settings.train_frames, np.random.default_rng([seed, 0, 1, 1]))
    if settings.detector == "fbnet":
        return train_fbnet(frames, passes=settings.train_steps, start=settings.train_from, seed=seed).data
    return train_fbgru(frames, steps=settings.train_steps, start=settings.train_from, seed=seed).data


def _told(settings: Settings, rng: np.random.Generator) -> Options:
    """What forward-backward believes. It takes a burst for that many independent events."""
    channel = misjudged(settings.channel_at(settings.p), settings.csi_error, rng)
    scale = np.mean(BURST_LENGTHS) if channel.bursty else 1
    p_ins, p_del = np.clip(scale * np.array([channel.p_ins, channel.p_del]), settings.least_p, 0.49)
    return Options(p_ins, p_del, channel.sigma, channel.p_sub)


def _detectors(
    settings: Settings, layout: Layout, received: list[NDArray[np.float32]], batch: Batch
) -> list[tuple[Detector, slice]]:
    """Each detector, with the frames that it takes."""
    rng = batch.rng(1)
    if settings.detector == "forward-backward":
        return [(Detector(layout, _told(settings, rng)), slice(n, n + 1)) for n in range(len(received))]
    if settings.detector == "blind":
        found = estimate(layout, [each for each in received if len(each)])
        return [(Detector(layout, Options(**found)), slice(None))]
    model = settings.model or _trained(replace(settings, p=settings.train_p[0], rounds=1), layout, batch.seed)
    return [(Detector(layout, Options(model=model)), slice(None))]


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    ldpc, rng = _ldpc(settings.code), batch.rng()
    layout, channel = Layout(ldpc.length, settings.marker, settings.period), settings.channel_at(settings.p)
    messages = rng.integers(0, 2, (settings.frames, ldpc.message_bits), dtype=np.uint8)
    words = ldpc.encode(messages)
    received = [channel.transmit(sent, seed=rng) for sent in layout.insert(words)]

    soft, decoded = np.zeros(words.shape, np.float32), np.zeros_like(messages)
    for detector, rows in _detectors(settings, layout, received, batch):
        # Told a probability of zero, forward-backward refuses a frame that disproves it: that frame is lost.
        with contextlib.suppress(ValueError) if settings.least_p == 0 else contextlib.nullcontext():
            soft[rows] = detector.soft(received[rows])
        if settings.rounds != 1 and soft[rows].any():
            found = decode_frames(detector, ldpc, received[rows], settings.rounds, settings.iterations)
            decoded[rows] = [each.message for each in found]
    if settings.rounds == 1:
        decoded = ldpc.decode(soft, iterations=settings.iterations)[0]
    wrong = decoded != messages
    return {
        "fer": rate(int(wrong.any(axis=1).sum()), settings.frames),
        "ber": frame_rate(wrong),
        "raw_ber": frame_rate((soft > 0) != words),
    }
