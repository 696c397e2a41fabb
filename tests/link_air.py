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


def fading(count, doppler, rng, steady=0.0):
    """A gain for each sample, of mean power 1, of which `steady` does not fade. doppler: cycles a sample."""
    shifts, phases = doppler * np.cos(2 * np.pi * (np.arange(12) + rng.random()) / 12), rng.random(12)
    knots = np.arange(0, count + 8, 8)
    scattered = np.exp(2j * np.pi * (knots[:, None] * shifts + phases)).sum(axis=1) / np.sqrt(12)
    return np.sqrt(steady) + np.sqrt(1 - steady) * np.interp(np.arange(count), knots, scattered)


def send(
    sent, snr_db, *, paths=((0, 1),), doppler=0.0, steady=0.0, carrier=0.008, sps=4, roll_off=0.35, seed=0
):
    """Points of mean power 1, from sample 40 * sps on. Each path, a delay and a gain, fades by itself."""
    rng = np.random.default_rng(seed)
    spaced = np.zeros((len(sent) + 100, sps), complex)
    spaced[40 : 40 + len(sent), 0] = sent
    times, signal = np.arange(-10 * sps, 10 * sps + 1) / sps + rng.random() / sps, 0
    for delay, gain in paths:
        path = gain * np.convolve(spaced.ravel(), root_raised_cosine(times - delay, roll_off), "same")
        signal = signal + path * (fading(len(path), doppler / sps, rng, steady) if doppler else 1)
    signal = signal * np.exp(2j * np.pi * (carrier * np.arange(len(signal)) / sps + rng.random()))
    noise = rng.normal(0, np.sqrt(sps / 2) * 10 ** (-snr_db / 20), (len(signal), 2)) @ [1, 1j]
    return (signal + noise).astype(np.complex64)


def plain_psk(samples, points, word, sps, window, carrier=None):
    """The textbook receiver: a matched filter at eight timings, and carrier and phase from the M-th power.

    For each sync word with at most one symbol in twelve wrong, yields its sample and the samples that follow.
    """
    order, times = len(points), np.arange(len(samples))
    pulse = root_raised_cosine(np.arange(-5 * sps, 5 * sps + 1) / sps, 0.35)
    if carrier is None:
        powers = np.convolve(samples, pulse, "same")[:: max(sps // 4, 1)] ** order
        shifts = np.fft.fftfreq(4 * len(powers), max(sps // 4, 1) / sps) / order
        carrier = shifts[(np.abs(np.fft.fft(powers, len(shifts))) * (np.abs(shifts) < 0.12)).argmax()]
    filtered = np.convolve(samples * np.exp(-2j * np.pi * carrier * times / sps), pulse, "same")
    for timing in sorted(set(np.arange(8) * sps // 8)):
        seen = filtered[timing::sps]
        phases = (
            np.unwrap(np.angle(np.convolve((seen / points[0]) ** order, np.ones(window), "same"))) / order
        )
        seen = seen * np.exp(-1j * phases)
        for turn in np.exp(2j * np.pi * np.arange(order) / order):
            decided = ((seen * turn)[:, None] * np.conj(points)).real.argmax(axis=1)
            wrong = (np.lib.stride_tricks.sliding_window_view(decided, len(word)) != word).sum(axis=1)
            for at in np.flatnonzero(wrong <= len(word) // 12):
                yield timing + at * sps, (seen * turn)[at + len(word) :]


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
