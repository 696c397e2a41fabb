# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from fsk_air import PREAMBLE, as_bytes, modulate, noise, noisy, spaced
from gnuradio import deeptrellis as dt
from scipy import signal


def bursts_lost(
    count, sps, rng, *, bt, index, esn0_db=25, reach=0.25, index_error=0.0, told_bt=None, **faults
):
    messages = rng.integers(0, 2, (count, 96))
    waves = [
        modulate(
            [*PREAMBLE, *bits, 0, 1],
            sps,
            rng,
            bt=bt,
            index=index * (1 + index_error * rng.uniform(-1, 1)),
            carrier=rng.uniform(-reach, reach),
            clock=rng.uniform(-0.01, 0.01),
            **faults,
        )
        for bits in messages
    ]
    samples = spaced(waves, sps, rng)[0]
    samples = samples if esn0_db is None else noisy(samples, sps, esn0_db, rng)
    soft = dt.demodulate_gfsk(samples, sps, bt=told_bt or bt, mod_index=index, max_carrier_offset=reach)
    return sum(as_bytes(bits) not in as_bytes(soft) for bits in messages)


@pytest.mark.parametrize("bt", [0.5, 1000])
@pytest.mark.parametrize("index", [0.2, 0.32, 0.5, 0.7, 1, 1.4, 2, 3, 5, 8])
def test_clean_bursts_at_every_index(index, bt):
    assert bursts_lost(100, 2 * index + 4.3, np.random.default_rng(0), bt=bt, index=index) <= 1


@pytest.mark.parametrize("index", [0.5, 1, 4])
@pytest.mark.parametrize(
    "fault",
    [
        {"walk": 0.3},
        {"reach": 2},
        {"index_error": 0.2},
        {"wander": 0.004},
        {"told_bt": 0.5},
        {"esn0_db": None},
    ],
    ids=str,
)
def test_each_fault(index, fault):
    assert bursts_lost(20, 12, np.random.default_rng(1), bt=1000, index=index, **fault) == 0


def test_detection_is_as_coherent_as_the_signal_allows(simd_target):
    rng = np.random.default_rng(2)
    bits = rng.integers(0, 2, (2, 20_000))
    waves = [
        modulate(part, 8, rng, bt=1000, index=2, walk=walk) for part, walk in zip(bits, (0, 1), strict=True)
    ]
    symbols = dt.gfsk.track(noisy(np.concatenate(waves), 8, 7, rng), 8, bt=1000, mod_index=2)
    stable, unstable = np.median(symbols.phase_walk[:40_000].reshape(2, -1), axis=1)
    assert stable < 0.06 and 0.5 < unstable < 1.2
    # The unstable half is near the weakest that holds a lock and may slip, so symbols are paired by position.
    at = np.searchsorted(symbols.sample, 8 * np.arange(40_000) - 4).clip(max=len(symbols.soft) - 1)
    stable, unstable = np.mean((symbols.soft[at].reshape(2, -1) > 0) != bits, axis=1)
    # Orthogonal tones: Q(sqrt(Es/N0)) = 0.0126 coherently (0.0173 with 0.5 dB less), exp(-Es/2N0) / 2 = 0.041
    # noncoherently. The walk also takes 0.7 dB from each symbol, which makes that 0.059.
    assert stable < 0.0155 and unstable < 0.059


@pytest.mark.parametrize(("index", "walk", "esn0_db"), [(0.5, 0, 3), (0.5, 0.2, 8), (1, 0.1, 7), (2, 0.6, 7)])
def test_soft_values_are_calibrated(index, walk, esn0_db):
    rng = np.random.default_rng(3)
    bits = rng.integers(0, 2, 30_000)
    samples = noisy(modulate(bits, 8, rng, index=index, walk=walk), 8, esn0_db, rng)
    soft = dt.demodulate_gfsk(samples, 8, mod_index=index)
    wrong, predicted = (soft > 0) != bits, 1 / (1 + np.exp(abs(soft)))
    for low, high in ((0, 1), (1, 2.5), (2.5, 5)):
        chosen = (abs(soft) >= low) & (abs(soft) < high)
        assert 0.65 < wrong[chosen].mean() / predicted[chosen].mean() < 1.6


@pytest.mark.parametrize(("index", "cutoff"), [(0.5, None), (0.5, 0.7), (1, 1), (2, None), (2, 1.6)])
def test_noise_gives_small_values(index, cutoff):
    samples = noise(40_000, 4, 0, np.random.default_rng(4))
    if cutoff:
        samples = signal.lfilter(signal.firwin(41, cutoff, fs=4), 1, samples)
    assert np.mean(abs(dt.demodulate_gfsk(samples, 4, mod_index=index)) > 0.25) < (0.02 if cutoff else 1e-9)


@pytest.mark.parametrize("esn0_db", [10, 30, 200])
def test_values_are_small_between_bursts(esn0_db):
    rng = np.random.default_rng(5)
    samples, starts = spaced(
        [modulate(rng.integers(0, 2, 300), 4, rng, carrier=0.1) for _ in range(10)], 4, rng
    )
    symbols = dt.gfsk.track(noisy(samples, 4, esn0_db, rng), 4)
    from_middle = abs(symbols.sample[:, None] + 2 - starts - 600).min(axis=1) / 4
    assert abs(symbols.soft[from_middle > 156]).max() <= 0.25
    assert np.all(symbols.lock[from_middle < 146] > 0) and len(set(symbols.lock)) == 11


@pytest.mark.parametrize("kind", ["nan", "inf", "huge", "silence", "loud noise", "tone", "another rate"])
def test_it_locks_after_anything(kind):
    rng = np.random.default_rng(6)
    junk = {
        "nan": np.full(6000, np.nan),
        "inf": np.full(6000, np.inf),
        "huge": noise(6000, 4, -225, rng),
        "silence": np.zeros(6000),
        "loud noise": noise(6000, 4, -60, rng),
        "tone": 3 * np.exp(0.3j * np.arange(6000)),
        "another rate": modulate(rng.integers(0, 2, 1100), 5.3, rng),
    }[kind].astype(np.complex64)
    first, second = rng.integers(0, 2, (2, 1500))
    waves = [
        noisy(modulate(bits, 4, rng, carrier=at), 4, 15, rng) for bits, at in ((first, 0.2), (second, -0.1))
    ]
    soft = dt.demodulate_gfsk(np.concatenate([junk, waves[0], junk, waves[1]]), 4)
    assert np.isfinite(soft).all()
    assert all(as_bytes(bits[24:-8]) in as_bytes(soft) for bits in (first, second))


def test_a_fade_causes_no_slip():
    rng = np.random.default_rng(7)
    bits = rng.integers(0, 2, 3000)
    wave = modulate(bits, 4, rng, clock=0.002)
    wave[6000:6400] = 0
    soft = dt.demodulate_gfsk(noisy(wave, 4, 12, rng), 4)
    assert as_bytes(soft[1620:2990]) == as_bytes(bits[1620:2990]) and abs(soft[1515:1590]).max() <= 0.25
