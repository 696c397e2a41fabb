# SPDX-License-Identifier: GPL-3.0-or-later
"""GFSK as a finite-state machine."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

MAX_DENOMINATOR = 64


def phase_steps(mod_index: float) -> tuple[int, int]:
    """Return how many phases there are, and by how many of them a bit turns the carrier."""
    ratio = Fraction(mod_index).limit_denominator(MAX_DENOMINATOR) if 0 < mod_index <= 4 else None
    if ratio is None or ratio == 0 or abs(ratio - mod_index) > 1e-6:
        raise ValueError(
            f"mod_index must be above 0, at most 4, and a ratio whose denominator is at most "
            f"{MAX_DENOMINATOR}, not {mod_index}"
        )
    turn = ratio / 2
    return turn.denominator, turn.numerator


def phase_pulse(times: NDArray[np.float64], bt: float) -> NDArray[np.float64]:
    """The share of a symbol's turn made by these times from its centre, cut to one symbol either side."""
    sigma = math.sqrt(math.log(2)) / (2 * math.pi * bt)

    def ramp(time: float) -> float:
        z = time / sigma
        return time * (1 + math.erf(z / 2**0.5)) / 2 + sigma * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

    share = np.vectorize(lambda time: ramp(time + 0.5) - ramp(time - 0.5))
    return (share(np.clip(times, -1, 1)) - share(-1.0)) / (share(1.0) - share(-1.0))


def earlier_bits(samples_per_symbol: int, taps: int) -> int:
    """How many earlier bits a step's samples depend on, beside the phase."""
    return math.ceil((samples_per_symbol + taps - 2) / samples_per_symbol)


def gfsk_tables(
    mod_index: float, bt: float, samples_per_symbol: int, taps: int
) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """Return next states [states, 2] and what each branch puts on each tap, [branches, samples, taps].

    A state is the phase that all earlier bits add up to, and then those bits, the newest on top.
    """
    phases, turn = phase_steps(mod_index)
    held = earlier_bits(samples_per_symbol, taps)
    state, bit = np.divmod(np.arange(phases << (held + 1)), 2)
    phase, history = np.divmod(state, 1 << held)
    bits = bit << held | history
    next_state = (phase + turn * (2 * bit - 1)) % phases << held | bits >> 1

    ages = np.arange(held + 1)
    signs = 2 * (bits[:, None] >> (held - ages) & 1) - 1
    # A step's last sample lies at the centre of its symbol.
    times = (np.arange(1 - samples_per_symbol, 1)[:, None] - np.arange(taps)) / samples_per_symbol
    beyond_state = phase_pulse(times[..., None] + ages, bt) - (ages > 0)
    angle = math.pi * mod_index * np.einsum("ba,sta->bst", signs, beyond_state)
    return next_state.reshape(-1, 2), np.exp(1j * (angle + 2 * math.pi * phase[:, None, None] / phases))
