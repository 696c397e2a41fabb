# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from fsk_air import as_bytes, four_level, modulate, noise, noisy
from fsk_audio import discriminator
from gnuradio import deeptrellis as dt


@pytest.mark.parametrize("bt", [0.3, 1000])
@pytest.mark.parametrize(("index", "sps"), [(0.2, 2), (1.3, 4), (2, 8), (3.2, 25), (5, 25), (8, 12)])
def test_white_noise_gives_no_lock(index, sps, bt):
    found = dt.gfsk.track(noise(6000 * sps, sps, 0, np.random.default_rng(0)), sps, bt=bt, mod_index=index)
    assert np.mean(found.lock > 0) < 0.01


@pytest.mark.parametrize("index", [0.5, 1, 3.2])
def test_a_bare_carrier_gives_no_lock(index):
    rng, shares = np.random.default_rng(1), []
    for esn0_db in (6, 15, 40):
        for carrier in (0.1, index / 2, -index / 2 - 0.2, index / 2 + 0.8):
            tone = np.pad(np.exp(2j * np.pi * carrier / 8 * np.arange(4000)), 800)
            soft = dt.demodulate_gfsk(noisy(tone, 8, esn0_db, rng), 8, bt=1000, mod_index=index)
            assert abs(soft[150:550]).max() <= 0.25, (esn0_db, carrier)
            shares.append(np.mean(abs(soft) > 0.25))
    assert np.mean(shares) < 0.01  # Switching it off can look like a few symbols.


@pytest.mark.parametrize("carrier", [0, 0.25])
def test_a_burst_that_follows_its_own_bare_carrier(carrier):
    rng = np.random.default_rng(6)
    bits = rng.integers(0, 2, 96)
    burst = modulate([0, 1] * 12 + [*bits, 0, 1], 8, rng, carrier=0.1)
    tone = burst[0] * np.exp(2j * np.pi * (0.1 + carrier) / 8 * np.arange(-8000, 0))
    (found,) = dt.gfsk.bursts(noisy(np.pad(np.r_[tone, burst], 800), 8, 15, rng), 8, [0, 1, *bits[:24]], 72)
    assert as_bytes(found.soft) == as_bytes(bits[24:])


def test_a_long_run_of_one_symbol_keeps_its_lock():
    rng = np.random.default_rng(2)
    bits = np.r_[rng.integers(0, 2, 100), np.ones(1500, int), rng.integers(0, 2, 100)]
    found = dt.gfsk.track(noisy(modulate(bits, 8, rng, index=1), 8, 15, rng), 8, mod_index=1)
    assert as_bytes(found.soft[:1590]) == as_bytes(bits[:1590]) and (found.lock[:1590] > 0).all()


@pytest.mark.parametrize(
    ("spacing", "index"), [(0.33, 0.5), (0.33, 1), (0.5, 1.5), (1, 3), (2, 6), (0.5, None)]
)
def test_four_levels_are_named_and_give_no_lock(spacing, index):
    rng = np.random.default_rng(3)
    samples = noisy(four_level(2000, 16, spacing, rng), 16, 22, rng)
    samples, options = (
        (samples, {"mod_index": index}) if index else (discriminator(samples, 16, 1.4), {"fm_audio": True})
    )
    with pytest.warns(RuntimeWarning, match="four levels"):
        assert np.mean(dt.gfsk.track(samples, 16, **options).lock > 0) < 0.01


@pytest.mark.parametrize("dither", [0, 0.004])
@pytest.mark.parametrize("start", [0, 3000])
@pytest.mark.parametrize("rail", [-1 - 1j, 1, 0.004 + 0.004j])
def test_a_stuck_converter_costs_only_its_own_symbols(rail, start, dither):
    rng = np.random.default_rng(4)
    bits = rng.integers(0, 2, 8000)
    samples = 0.1 * noisy(modulate(bits, 4, rng), 4, 15, rng) + 0.05
    samples[4 * start : 4 * (start + 130)] = rail + dither * noise(520, 2, 0, rng)
    assert as_bytes(bits[start + 200 : -5]) in as_bytes(dt.demodulate_gfsk(samples, 4))


def test_a_negative_index_inverts_the_bits():
    rng = np.random.default_rng(5)
    bits = rng.integers(0, 2, 1000)
    samples = noisy(modulate(1 - bits, 8, rng, index=1.1), 8, 15, rng)
    found = dt.gfsk.track(samples, 8, mod_index=-1)
    assert as_bytes(found.soft) == as_bytes(bits) and np.median(found.mod_index) == pytest.approx(
        -1.1, abs=0.01
    )
    model = dt.gfsk.fit_model(samples, 8, [bits], mod_index=-1)
    assert abs(model.deviation).max() < 0.25
    assert as_bytes(dt.demodulate_gfsk(samples, 8, model=model)) == as_bytes(bits)
