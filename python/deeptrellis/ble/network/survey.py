# SPDX-License-Identifier: GPL-3.0-or-later
"""What a recording holds, in words, for a user whose recording gave the network nothing to learn from."""

import numpy as np

from .contract import Signal

_BINS, _FRAMES_A_ROW, _MOST_ROWS = 128, 8, 4096
_STANDS_OUT_DB = 6.0
_WIDE_HZ = 3e6  # Wider than any signal of constant envelope that stays within a channel.


class Survey:
    """The spectrum and the power over time of a recording's start."""

    def __init__(self, samp_rate: float) -> None:
        self._samp_rate, self._rows = samp_rate, np.zeros((0, _BINS))

    def add(self, samples: Signal) -> None:
        count = min(len(samples) // (_BINS * _FRAMES_A_ROW), _MOST_ROWS - len(self._rows))
        frames = np.nan_to_num(samples[: count * _FRAMES_A_ROW * _BINS], posinf=0, neginf=0)
        spectra = np.fft.fft(frames.reshape(count, _FRAMES_A_ROW, _BINS) * np.hanning(_BINS))
        self._rows = np.concatenate([self._rows, np.mean(abs(spectra) ** 2, axis=1) + 1e-30])

    def description(self) -> str:
        if not len(self._rows):
            return "It is too short: record for a few tenths of a second"
        spectrum = self._rows.mean(axis=0)
        floor = min(np.quantile(spectrum, 0.05), np.quantile(self._rows.mean(axis=1), 0.05))
        # The median of three bins passes over a radio's DC spike and spurs.
        smooth = np.median([np.roll(spectrum, by) for by in (-2, 0, 2)], axis=0)
        over_db = 10 * np.log10(smooth.max() / floor)
        if over_db < _STANDS_OUT_DB:
            return (
                "It holds noise, or a signal such as Wi-Fi that fills the band and never pauses. That is "
                "like noise, and cannot be learned. Otherwise record while the interferer is on"
            )
        width = np.mean(smooth > np.sqrt(floor * smooth.max())) * self._samp_rate
        signal = f"It holds a signal about {width / 1e6:.2g} MHz wide and {over_db:.0f} dB over its noise"
        if width > min(_WIDE_HZ, 0.7 * self._samp_rate):
            return f"{signal}, such as Wi-Fi or LTE. That is like noise, and cannot be learned"
        return f"{signal}. That is on another channel (check --channel), too brief, or Bluetooth packets"
