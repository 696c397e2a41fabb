# SPDX-License-Identifier: GPL-3.0-or-later
"""The error rates of docs/marker.md. Each limit holds at the stated SNR, and is broken 0.5 dB below it."""

import numpy as np
import pytest
from gnuradio.deeptrellis import marker

CODE = "seeded-273-191"


def link(count, p, snr_db):
    rng, truth = np.random.default_rng(0), {"p_ins": p, "p_del": p, "sigma": 10 ** (-snr_db / 20)}
    messages, channel = rng.integers(0, 2, (count, 191)), marker.Channel(**truth)
    return messages, [channel.transmit(sent, seed=rng) for sent in marker.Codec(CODE).encode(messages)], truth


@pytest.mark.parametrize("model", [None, "fbnet", "fbgru"])
def test_bit_errors_before_ldpc(model):
    def errors(snr_db):
        messages, frames, truth = link(400, 0.004, snr_db)
        soft = marker.Code(273).detect(frames, **({"model": model} if model else truth))
        return np.mean((soft > 0) != marker.Ldpc(CODE).encode(messages))

    assert errors(7) < 0.029 < errors(6.5)


@pytest.mark.parametrize("blind", [False, True])
def test_frame_errors_after_eight_rounds(blind):
    def errors(snr_db):
        messages, frames, truth = link(1500, 0.016, snr_db)
        channel = marker.Code(273).estimate(frames[:200]) if blind else truth
        return (marker.Codec(CODE).decode(frames, **channel)[0] != messages).any(axis=1).mean()

    assert errors(7) < 0.085 < errors(6.5)
