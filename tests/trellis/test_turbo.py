# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import deeptrellis as dt
from trellis_reference import plain_bcjr, through

PROAKIS_B = dt.Trellis.isi([-1, 1], [0.407, 0.815, 0.407])


def send(link, frames, noise_var, seed=0):
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=(frames, link.message_bits), dtype=np.uint8)
    clean = link.channel.points[link.channel.encode(link.encode(bits))]
    noise = rng.normal(size=(*clean.shape, 2)) @ (
        [0.5**0.5, 0.5**0.5 * 1j] if np.iscomplexobj(clean) else [1, 0]
    )
    return bits, dt.gaussian_costs(link.channel, clean + noise_var**0.5 * noise, noise_var=noise_var)


def test_transmitter_is_code_pattern_and_interleaver_after_the_pilots():
    bits = np.random.default_rng(0).integers(2, size=20)
    coded = np.stack([np.convolve(bits, taps) % 2 for taps in ([1, 1, 1, 1], [1, 0, 1, 1])], 1)
    spread = (coded.reshape(-1, 1) ^ [0, 0, 1, 1]).ravel()
    link = dt.Turbo(PROAKIS_B, message_bits=20, interleaver=7, pattern=(0, 0, 1, 1), pilots=[1, 0])
    assert link.encode(bits).tolist() == [1, 0, *spread[np.random.RandomState(7).permutation(len(spread))]]


def test_each_pass_follows_the_papers_equations():
    order = np.random.default_rng(0).permutation(86)
    link = dt.Turbo(PROAKIS_B, message_bits=40, interleaver=order)
    costs = send(link, 1, 1.0)[1][0]
    priors, coded = np.zeros(86), np.zeros(86)
    for found in link.soft(costs, iterations=2):
        posterior = plain_bcjr(PROAKIS_B, costs, np.stack([0 * priors, -priors], 1), 0)
        coded[order] = posterior[:, 0] - posterior[:, 1] - priors
        code_costs = -coded.reshape(-1, 2) @ (link.code.points.T / 2)
        message = plain_bcjr(link.code, code_costs, None, 0, 0)[:40]
        np.testing.assert_allclose(found, message[:, 0] - message[:, 1], atol=2e-3)
        priors = (dt.bcjr(link.code, code_costs, None, 0, 0, on="output_bits").ravel() - coded)[order]


@pytest.mark.parametrize(
    ("channel", "options", "noise_var"),
    [
        (PROAKIS_B, {}, 0.33),
        (dt.Trellis.gfsk(), {"pilots": [1, 0, 0]}, 0.9),
        (dt.Trellis.gfsk(taps=[0.8, 0.6]), {"pattern": (0, 0, 1, 1), "message_bits": 200}, 3.0),
        (
            dt.Trellis.isi([1, 1j, -1j, -1], [0.7, 0.7]),
            {"code": dt.Trellis.convolutional([7, 5, 3], feedback=7)},
            0.6,
        ),
    ],
)
def test_iterations_remove_errors(channel, options, noise_var):
    link = dt.Turbo(channel, **options)
    bits, costs = send(link, 21, noise_var)
    errors = ((link.soft(costs, iterations=4) >= 0) != bits[:, None]).sum((0, 2))
    assert errors[0] > 30
    assert errors[-1] < errors[0] / 4


def test_blocks_match_the_functions():
    link = dt.Turbo(PROAKIS_B, pilots=[1, 1, 0])
    bits, costs = send(link, 3, 0.4)
    assert (through(dt.turbo_transmitter(link), bits) == link.encode(bits).ravel()).all()
    block = dt.turbo_equalizer(link, iterations=0)
    block.set_iterations(3)
    assert (through(block, costs) == link.decode(costs, iterations=3).ravel()).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dt.Turbo(PROAKIS_B, interleaver=[0, 1]), "2 entries, but a frame has 1024"),
        (lambda: dt.Turbo(PROAKIS_B, interleaver=[0] * 1024), "each of 0 to 1023 once"),
        (lambda: dt.Turbo(dt.Trellis.isi([0, 1, 2], 1)), "power of two"),
        (lambda: dt.Turbo(PROAKIS_B, dt.Trellis.gfsk()), "shift register"),
        (lambda: dt.Turbo(PROAKIS_B).decode(np.zeros((9, 8))), "1024 steps, not 9"),
        (lambda: dt.Turbo(PROAKIS_B).encode([0, 1]), "509 bits, not 2"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
