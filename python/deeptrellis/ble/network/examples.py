# SPDX-License-Identifier: GPL-3.0-or-later
"""Training examples for the Bluetooth network: known symbols under simulated or recorded air.

Everything here is as the network sees it: four samples a symbol, with the wanted signal at unit amplitude and
at zero frequency but for the errors of synchronisation. Frequencies are in cycles a symbol.
"""

import numpy as np

from .contract import OVERSAMPLING, ROW, SYMBOLS, Example
from .interferers import (
    TIME,
    Rng,
    filtered,
    gain,
    gfsk,
    interferer,
    low_pass,
    noise,
    random_bits,
    turned,
    wander,
)

_LEAD = 4  # Symbols that are modulated and dropped, so that no example begins as a packet does.
_SYMBOL_ENDS = slice(OVERSAMPLING - 1, None, OVERSAMPLING)
_MOST_PHASE_NOISE = 0.7  # Radians RMS, below about 50 kHz. A poor HackRF has 0.57.


def _with_phase_noise(example: Example, rng: Rng) -> Example:
    turn = rng.uniform(0.1, _MOST_PHASE_NOISE) * wander(rng.uniform(0.025, 0.065), rng)
    return Example(example.samples * np.exp(1j * turn), example.bits, example.phases + turn[_SYMBOL_ENDS])


def wanted_signal(rng: Rng) -> Example:
    """Random symbols from a typical, dirty or faulty transmitter, imperfectly synchronised."""
    kind = rng.random()
    dirty = kind < 0.2
    index = rng.uniform(0.45, 0.55) if dirty else rng.uniform(0.475, 0.525)
    if kind > 0.88:
        index = rng.triangular(0.28, 0.5, 0.72)
    bits = random_bits(SYMBOLS + 2 * _LEAD, rng.random() < 0.1, rng)
    late = rng.normal(0, 0.07)
    samples = gfsk(bits, index, 1, _LEAD + late, rng.uniform(0.45, 0.6))
    if rng.random() < 0.08:
        echo = gfsk(bits, index, 1, _LEAD + late - rng.uniform(0.1, 1.2))
        echo = turned(echo, 0, rng) * gain(rng, -18, -5)
        # Synchronisation finds the amplitude and the phase of the sum.
        samples = (samples + echo) / (1 + np.vdot(samples, echo) / ROW)
    start, wobble_start = rng.uniform(0, 2 * np.pi, 2)
    offset = rng.normal(0, 0.004) + dirty * rng.normal(0, 0.01)
    time = np.append(TIME, SYMBOLS)
    # The test suite's 50 kHz of wobble at 1250 Hz is 40 radians.
    carrier = (
        start + 2 * np.pi * offset * time + dirty * 40 * np.sin(wobble_start + 2 * np.pi * 1.25e-3 * time)
    )
    kept = slice(_LEAD, _LEAD + SYMBOLS)
    phases = np.pi * index * np.cumsum(2.0 * bits - 1)[kept] + carrier[OVERSAMPLING::OVERSAMPLING]
    example = Example(samples * np.exp(1j * carrier[:-1]), bits[kept], phases)
    return _with_phase_noise(example, rng) if rng.random() < 0.03 else example


def _received(example: Example, is_2m: bool, rng: Rng) -> Example:
    """Through a radio's oscillator, converter and filter, and an amplitude estimate that is a little off."""
    if rng.random() < 0.1:
        example = _with_phase_noise(example, rng)
    samples = example.samples
    if rng.random() < 0.04:
        limit = np.sqrt(np.mean(abs(samples) ** 2)) * rng.uniform(0.6, 1.4)
        samples = np.clip(samples.real, -limit, limit) + 1j * np.clip(samples.imag, -limit, limit)
    if is_2m or rng.random() < 0.3:
        samples = filtered(samples, low_pass(rng.uniform(0.7, 1.0) if is_2m else rng.uniform(1.0, 1.8)))
    return example._replace(samples=samples * float(np.exp(rng.normal(0, 0.12))))


def general_example(rng: Rng, wanted: Example | None = None) -> Example:
    """One example of the general mix, on which the shipped model is trained."""
    wanted = wanted or wanted_signal(rng)
    is_2m = rng.random() < 0.08
    rate = 0.5 if is_2m else 1.0
    kind = rng.random()
    if kind < 0.03:
        air = noise(rng) * gain(rng, -14, 3)
    else:
        # Where the uncoded PHYs can be decoded, and then where LE Coded can.
        floor = gain(rng, -30, -14) if kind < 0.72 else gain(rng, -14, -1)
        strength = gain(rng, -3, 9) if rng.random() < 0.8 else gain(rng, -8, 20)
        air = noise(rng) * floor + interferer(rate, rng) * strength
        if rng.random() < 0.04:
            air += interferer(rate, rng) * gain(rng, -14, 0)
    return _received(wanted._replace(samples=wanted.samples + air), is_2m, rng)
