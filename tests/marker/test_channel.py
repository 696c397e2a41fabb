# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio.deeptrellis import marker


def one_event_at_a_time(channel, bits, rng):
    received, position = [], 0
    while position < len(bits):
        event, size = rng.random(), rng.integers(2, 5) if channel.bursty else 1
        if event < channel.p_ins:
            received.extend(rng.integers(0, 2, size))
        elif event < channel.p_ins + channel.p_del:
            position += size
        else:
            received.append(bits[position] ^ (rng.random() < channel.p_sub))
            position += 1
    return np.array(received)


@pytest.mark.parametrize("bursty", [False, True])
def test_agrees_with_the_state_machine(bursty):
    rng, bits = np.random.default_rng(0), np.zeros(100_000, int)
    channel = marker.Channel(p_ins=0.1, p_del=0.2, p_sub=0.05, bursty=bursty)
    ours, plain = channel.transmit(bits, seed=rng) < 0, one_event_at_a_time(channel, bits, rng)
    assert len(ours) == pytest.approx(len(plain), rel=0.02)
    assert ours.mean() == pytest.approx(plain.mean(), rel=0.04)
    assert np.mean(ours[1:] & ours[:-1]) == pytest.approx(np.mean(plain[1:] & plain[:-1]), rel=0.08)


def test_noise_is_added_to_bpsk_and_a_seed_repeats_it():
    bits, channel = np.arange(20_000) % 2, marker.Channel(p_ins=0, p_del=0, sigma=0.3)
    received = channel.transmit(bits, seed=1)
    assert np.std(received - (1 - 2 * bits)) == pytest.approx(0.3, rel=0.02)
    np.testing.assert_array_equal(received, channel.transmit(bits, seed=1))
