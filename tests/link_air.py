# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames of a linear modulation as a radio would record them. It shares no code with the receiver."""

from typing import NamedTuple

import numpy as np

QPSK = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) / np.sqrt(2)
THREE_PATHS = {0: 0.74, 1: 0.55j, 2: -0.39}


class Air(NamedTuple):
    samples: np.ndarray
    preamble: np.ndarray
    payloads: np.ndarray  # [frames, symbols]
    starts: np.ndarray  # Where each frame's first symbol peaks on a path of no delay, in samples.


def root_raised_cosine(times, roll_off):
    t = times + 1e-7  # Off the points at which the formula is 0 / 0.
    top = np.sin(np.pi * t * (1 - roll_off)) + 4 * roll_off * t * np.cos(np.pi * t * (1 + roll_off))
    return top / (np.pi * t * (1 - (4 * roll_off * t) ** 2))


def transmit(
    snr_db,
    frames=3,
    *,
    points=QPSK,
    paths=THREE_PATHS,
    sps=4,
    roll_off=0.35,
    carrier=0.008,
    ppm=50,
    phase_noise=0.003,
    preamble=256,
    payload=3000,
    gap=100,
    amplifier=lambda symbols: symbols,
    seed=0,
):
    """snr_db is Es/N0; paths map delays, in symbols, to gains; carrier and phase noise are for one symbol."""
    rng = np.random.default_rng(seed)
    known = preamble if np.ndim(preamble) else np.random.default_rng(1).integers(len(points), size=preamble)
    payloads = rng.integers(len(points), size=(frames, payload))
    symbols = np.concatenate([np.r_[np.zeros(gap), points[known], points[each]] for each in payloads])
    symbols = np.pad(amplifier(symbols), (16, 56))
    fine = np.arange(-16 * 64, 16 * 64 + 1) / 64
    pulse = sum(gain * root_raised_cosine(fine - delay, roll_off) for delay, gain in paths.items())
    pulse = pulse / np.sqrt(np.sum(np.abs(pulse) ** 2) / 64)
    late = rng.random() * (sps > 1)
    times = np.arange(int((len(symbols) - 40) * sps / (1 + ppm / 1e6))) / sps * (1 + ppm / 1e6) + late
    whole, table = times.astype(int), np.r_[0, pulse[:-1] + np.diff(pulse) / 2]
    fraction = ((times - whole) * 64).astype(int) + 1
    signal = sum(symbols[whole + 16 - lag] * table[(lag + 16) * 64 + fraction] for lag in range(-12, 16))
    angles = 2 * np.pi * (carrier * times + rng.random())
    angles += np.cumsum(rng.normal(0, phase_noise / np.sqrt(sps), len(times)))
    deviation = np.sqrt(np.mean(np.abs(points) ** 2) * sps / 2) * 10 ** (-snr_db / 20)
    samples = signal * np.exp(1j * angles) + rng.normal(0, deviation, (len(times), 2)) @ [1, 1j]
    starts = (gap + np.arange(frames) * (gap + len(known) + payload) - late) * sps / (1 + ppm / 1e6)
    return Air(samples.astype(np.complex64), known, payloads, starts)


def ideal_error_rate(snr_db, count, points=QPSK, paths=THREE_PATHS, seed=0):
    """Viterbi with everything known, for paths at whole symbols: a matched filter leaves just those taps."""
    from gnuradio import deeptrellis as dt

    taps = np.array([paths.get(delay, 0) for delay in range(max(paths) + 1)])
    trellis, rng = dt.Trellis.isi(points, taps / np.linalg.norm(taps)), np.random.default_rng(seed)
    sent = rng.integers(len(points), size=(count // 5000, 5000))
    power = np.mean(np.abs(points) ** 2) * 10 ** (-snr_db / 10)
    samples = trellis.points[trellis.encode(sent)] + rng.normal(0, np.sqrt(power / 2), (*sent.shape, 2)) @ [
        1,
        1j,
    ]
    found = [dt.viterbi(trellis, dt.gaussian_costs(trellis, row, noise_var=power), 0) for row in samples]
    return np.mean(found != sent)
