# SPDX-License-Identifier: GPL-3.0-or-later
"""Labelled frames to train on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..channel import Channel
from ..layout import Layout
from ..symbols import as_bits, as_symbols


@dataclass(frozen=True)
class Frames:
    """Data bits [frames, data bits], and what was received for each."""

    layout: Layout
    bits: NDArray[np.uint8]
    received: Sequence[NDArray[np.float32]]

    def __len__(self) -> int:
        return len(self.bits)

    def take(self, rows: NDArray[np.intp]) -> "Frames":
        return Frames(self.layout, self.bits[rows], [self.received[row] for row in rows])

    def final_drifts(self) -> NDArray[np.int64]:
        return np.array([len(frame) for frame in self.received]) - self.layout.sent_bits


def labelled(sent: Sequence[ArrayLike], received: Sequence[ArrayLike], marker: str, period: int) -> Frames:
    """Pairs frames as they were sent, markers included, with what was received."""
    if len(sent) != len(received):
        raise ValueError(f"there are {len(sent)} sent frames and {len(received)} received ones")
    if len({np.size(frame) for frame in sent}) != 1:
        raise ValueError("the sent frames must all have one length")
    bits = as_bits(np.array(sent), "the sent frames", dimensions=(2,))
    markers = np.count_nonzero(Layout(bits.shape[1], marker, period).pattern[: bits.shape[1]])
    layout = Layout(bits.shape[1] - markers, marker, period)
    if layout.sent_bits != bits.shape[1] or (layout.insert(bits[:, layout.data_positions]) != bits).any():
        raise ValueError(
            f"the sent frames do not have marker {marker} between groups of {period} bits: "
            "give them with their markers, and set --marker and --period"
        )
    frames = []
    for number, frame in enumerate(received, 1):
        try:
            frames.append(as_symbols(frame))
        except ValueError as error:
            raise ValueError(f"frame {number}: {error}") from None
    return Frames(layout, bits[:, layout.data_positions], frames)


def misjudged(channel: Channel, csi_error: float, rng: np.random.Generator) -> Channel:
    """The channel with Gaussian errors on p_ins and p_del, of `csi_error` times their values."""
    if csi_error == 0:
        return channel
    p_ins, p_del = np.clip((1 + csi_error * rng.standard_normal(2)) * (channel.p_ins, channel.p_del), 0, 0.45)
    return replace(channel, p_ins=float(p_ins), p_del=float(p_del))


@dataclass(frozen=True)
class Simulator:
    """Random frames through the channels in turn."""

    layout: Layout
    channels: Sequence[Channel]
    csi_error: float = 0.0

    def draw(self, count: int, rng: np.random.Generator) -> Frames:
        bits = rng.integers(0, 2, (count, self.layout.data_bits), dtype=np.uint8)
        first = rng.integers(len(self.channels))
        received = [
            misjudged(self.channels[turn % len(self.channels)], self.csi_error, rng).transmit(sent, seed=rng)
            for turn, sent in enumerate(self.layout.insert(bits), first)
        ]
        return Frames(self.layout, bits, received)
