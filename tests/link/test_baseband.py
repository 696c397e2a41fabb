# SPDX-License-Identifier: GPL-3.0-or-later
"""Audio and IQ on a carrier, brought to baseband."""

import numpy as np
import pytest
from gnuradio.deeptrellis.io.baseband import to_baseband
from hypothesis import given
from hypothesis import strategies as st

TIMES = np.arange(3000) / 12_000


@pytest.mark.parametrize("carrier, tone", [(1500, 200), (1500, 2900), (5000, 5800)])
def test_a_real_tone_keeps_its_amplitude_and_phase_and_has_no_image(carrier, tone):
    mixed = np.concatenate(list(to_baseband([np.cos(2 * np.pi * tone * TIMES + 1)], 12_000, carrier)))
    wanted = np.exp(2j * np.pi * (tone - carrier) * TIMES + 1j)
    np.testing.assert_allclose(mixed[200:-200], wanted[200:-200], atol=3e-3)


def test_iq_is_only_turned():
    (mixed, _) = to_baseband([np.exp(-2j * np.pi * 700 * TIMES)], 12_000, -700)
    np.testing.assert_allclose(mixed, 1, atol=1e-6)


@given(st.lists(st.integers(0, 500), max_size=6))
def test_how_audio_is_cut_changes_nothing(cuts):
    audio = np.random.default_rng(0).normal(size=500)
    audio[77] = np.nan
    whole, parts = (np.concatenate(list(to_baseband(np.split(audio, at), 8, 1))) for at in ([], sorted(cuts)))
    assert len(whole) == 500 and np.abs(parts - whole).max() < 1e-5


@pytest.mark.parametrize("carrier", [0, -100, 6000, np.nan])
def test_a_carrier_outside_the_audio_is_refused(carrier):
    with pytest.raises(ValueError, match="between 0 and 6000 Hz"):
        next(to_baseband([TIMES], 12_000, carrier))
