# SPDX-License-Identifier: GPL-3.0-or-later
"""Pilots from raw IQ, equalised exactly as the frame detector will equalise what follows them."""

from typing import Any, NamedTuple

import numpy as np

from .detector import FrameDetector
from .learning import SETTLING
from .preamble import Sighting
from .sampling import MARGIN
from .synchronizer import Reception


class Pilots(NamedTuple):
    samples: np.ndarray  # [n], equalised
    labels: np.ndarray  # [n]
    unequalized: np.ndarray  # [n, oversampling], but synchronised
    frames: list[Reception]
    receiver: dict[str, Any]  # What a model of these samples must carry.


class PilotFinder(FrameDetector):
    def pilots(self, samples: np.ndarray, payloads: np.ndarray) -> Pilots:
        """payloads: [frames, payload symbols] that were sent, in any order. Other frames are left out."""
        self._payloads, self._found_frames = payloads, 0
        self._received: list[Reception] = []
        self.detect(samples)
        frames, synchronizer = self._received, self._receiver.synchronizer
        if not frames:
            raise ValueError(
                f"{self._found_frames} frames begin with the preamble, but none holds these symbols after it"
                if self._found_frames
                else "the known symbols are nowhere to be found whole in the recording: check the order of "
                "the constellation's points, the samples a symbol, the format and the largest carrier offset"
            )
        # A frame that shares only its beginning with the known symbols fits far worse.
        errors = [frame.equalizer.error_power for frame in frames]
        frames = [
            frame for frame, error in zip(frames, errors, strict=True) if error < max(3 * min(errors), 0.1)
        ]
        typical = sorted(frames, key=lambda frame: frame.equalizer.error_power)[len(frames) // 2]
        taps = synchronizer.shortened(typical, None)[1]
        parts = [
            (
                synchronizer.shortened(frame, taps)[0][SETTLING:],
                self.trellis.encode(frame.symbols)[SETTLING:],
                frame.grid.array()[MARGIN + SETTLING : MARGIN + len(frame.symbols)]
                / np.float32(np.sqrt(frame.channel.tap_energy))
                * _turn(frame, typical),
            )
            for frame in frames
        ]
        equalized, labels, unequalized = (np.concatenate(each) for each in zip(*parts, strict=True))
        return Pilots(equalized, labels, unequalized, frames, self._notes(taps))

    def _receive(self, samples: np.ndarray, found: Sighting, count: int) -> None:
        layout = found.preamble.layout
        reading = self._receiver.receive(samples, found, layout.known, is_exact=True)
        self._stream.resume_at(reading.resume)
        if self._stream.cuts(reading.frame, len(layout.known), False):
            return
        if self._payloads.size:
            self._found_frames += 1
            agreements = (self._payloads == layout.payload(reading.frame.symbols)).mean(axis=1)
            if (
                agreements.max() < (1 + 2 / self._modulation.order) / 3
            ):  # A third of the way from chance to all.
                return
            known = np.r_[layout.word, self._payloads[agreements.argmax()]]
            reading = self._receiver.receive(samples, found, known, is_exact=True)
        self._received.append(reading.frame)


def _turn(frame: Reception, typical: Reception) -> np.complex64:
    """What gives a frame the typical one's carrier phase, so that one linear equaliser can serve them all."""
    ours, theirs = (each.channel.taps[-each.channel.first :][:3] for each in (frame, typical))
    return np.exp(1j * np.angle(np.vdot(ours, theirs))).astype(np.complex64)
