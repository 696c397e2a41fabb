# SPDX-License-Identifier: GPL-3.0-or-later
"""Polar-coded BPSK over random three-path channels, each constant for `frames` frames (the paper's M).

Every equaliser starts afresh on each channel, adapts on its frames and is judged on the same frames.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..._polar import Equalizer
from ...polar import Code
from ...polar.arguments import find_loss
from ...polar.equalizer import run_windows
from ...polar.training import noise_variance
from ..polar_baselines import Baselines
from ..polar_link import PATHS, CodeSettings, cached_decoder, random_channel, require_sizes
from ..tally import Batch, Tally, frame_rate, mean

METRICS = {"fer": "Frame error rate", "ber": "Bit error rate", "mse": "Mean squared error at the best gain"}


@dataclass(frozen=True, kw_only=True)
class Settings(CodeSettings):
    ebn0_db: float
    # "descent" is Algorithm 2 with no search, from one tap in the middle.
    equalizer: Literal["none", "mmse", "mmse-best-delay", "label-recovery", "cma", "descent", "blind"] = (
        "blind"
    )
    loss: Literal["cross-entropy", "frozen", "crc", "both"] = "both"
    cancel_passes: int = 0
    taps: int = 5
    model: str | None = None
    frames: int = 100
    channels: int = 10

    def __post_init__(self) -> None:
        require_sizes(self, self.frames, self.ebn0_db)
        if not (1 <= self.channels * self.frames <= 100_000 and 1 <= self.taps <= 32 and self.crc):
            raise ValueError("a batch takes 1 to 100,000 frames, 1 to 32 taps and a code with a CRC")


def _equalize(settings: Settings, code: Code, decoder: Any, samples: np.ndarray, words: np.ndarray) -> Any:
    if settings.equalizer in ("descent", "blind"):
        loss, search = find_loss(settings.loss), settings.equalizer == "blind"
        equalizer = Equalizer(decoder, settings.taps, False, loss, PATHS - 1, settings.cancel_passes, search)
        labels = words if settings.loss == "cross-entropy" else None
        return run_windows(equalizer, code, samples, settings.frames, labels).soft
    baselines = Baselines(code, decoder, samples, settings.taps)
    if settings.equalizer.startswith("mmse"):
        return baselines.mmse(words, best_delay=settings.equalizer == "mmse-best-delay")
    methods = {"none": baselines.none, "label-recovery": baselines.label_recovery, "cma": baselines.cma}
    return methods[settings.equalizer]()


def run_batch(settings: Settings, batch: Batch) -> dict[str, Tally]:
    code, decoder, rng = settings.code(), cached_decoder(settings, settings.model), batch.rng()
    wrong, squared_errors = [], []
    for _ in range(settings.channels):
        messages = rng.integers(0, 2, (settings.frames, code.message_bits))
        words = code.encode(messages)
        sent = 2.0 * words.ravel() - 1
        samples = np.convolve(sent, random_channel(rng))
        samples += np.sqrt(noise_variance(code, settings.ebn0_db)) * rng.standard_normal(len(samples))
        output = _equalize(settings, code, decoder, samples, words)
        wrong.append(decoder.decode(output)[0] != messages)
        squared_errors.append(1 - max(output.ravel() @ sent, 0) ** 2 / np.sum(output**2) / len(sent))
    # Errors come by channel, so the intervals treat each channel as one trial.
    errors = np.array(wrong)
    ber = frame_rate(errors.reshape(settings.channels, -1))
    return {"fer": frame_rate(errors.any(axis=2)), "ber": ber, "mse": mean(squared_errors)}
