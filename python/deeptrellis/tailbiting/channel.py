# SPDX-License-Identifier: GPL-3.0-or-later
"""Random frames through white noise, for training and experiments."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .code import Code

_MAX_DRAWS = 100


class Frames(NamedTuple):
    words: NDArray[np.uint8]
    states: NDArray[np.int32]
    soft: NDArray[np.float32]


def authors_states(code: Code) -> NDArray[np.int64]:
    """Our state for each of the authors' numbers. An expert's share is a run of those numbers."""
    return np.array([code._native.from_authors(number) for number in range(code.states)])


def draw_frames(
    code: Code, rng: np.random.Generator, count: int, snr_db: ArrayLike, states: ArrayLike | None = None
) -> Frames:
    """BPSK frames at an SNR of 1/sigma^2, one for all or one for each; if given, only from these states."""
    wanted = np.isin(np.arange(code.states), np.arange(code.states) if states is None else states)
    messages = np.empty((0, code.message_bits), np.uint8)
    for _ in range(_MAX_DRAWS):
        missing = count - len(messages)
        if missing <= 0:
            break
        size = missing if wanted.all() else (missing + 20) * code.states // wanted.sum()
        drawn = rng.integers(2, size=(size, code.message_bits), dtype=np.uint8)
        messages = np.concatenate(
            [messages, drawn if wanted.all() else drawn[wanted[code.start_states(drawn)]]]
        )
    else:
        raise ValueError(f"messages of {code.message_bits} bits reach too few of the start states")
    words, coded, starts = code._native.encode(messages[:count])
    snr = (10 ** (np.reshape(snr_db, (-1, 1)) / 10)).astype(np.float32)
    noise = rng.standard_normal(coded.shape, np.float32)
    return Frames(words, starts, 2 * snr * (2 * coded.astype(np.float32) - 1) + 2 * np.sqrt(snr) * noise)
