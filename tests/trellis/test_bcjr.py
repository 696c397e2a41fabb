# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import deeptrellis as dt
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from trellis_reference import SHAPES, all_paths, normalised, plain_bcjr, random_trellis

CODE = dt.Trellis.convolutional([0o17, 0o13])


def draw(*shape, seed=0):
    return np.random.default_rng(seed).exponential(size=shape).astype(np.float32)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_matches_the_plain_search(shape, simd_target):
    trellis = SHAPES[shape]()
    for frames, steps, start, max_log in (1, 531, 0, False), (3, 77, None, True), (17, 3, 0, False):
        costs, priors = draw(frames, steps, trellis.outputs), draw(frames, steps, trellis.inputs, seed=1)
        found = dt.bcjr(trellis, costs, priors, start, max_log=max_log)
        for frame in {0, frames - 1}:
            expected = plain_bcjr(trellis, costs[frame], priors[frame], start, max_log=max_log)
            np.testing.assert_allclose(found[frame], expected, atol=2e-4)


@given(
    st.builds(random_trellis, st.integers(0, 999), st.integers(1, 5), st.sampled_from([2, 4]), st.just(8)),
    st.sampled_from(["inputs", "outputs", "input_bits", "output_bits"]),
    st.booleans(),
    st.booleans(),
)
def test_every_report_matches_enumeration(trellis, on, extrinsic, max_log):
    steps, rng = 4, np.random.default_rng(0)
    sizes = trellis.inputs, trellis.outputs
    bits = [np.arange(size)[:, None] >> np.arange(size.bit_length() - 1)[::-1] & 1 for size in sizes]
    soft = [rng.normal(0, 2, (steps, table.shape[1])) for table in bits]
    priors, costs = own = [-values @ table.T for values, table in zip(soft, bits, strict=True)]
    paths = all_paths(trellis, steps, start=0)
    totals = sum(values[np.arange(steps), path].sum(1) for values, path in zip(own, paths, strict=True))
    side = int(on.startswith("output"))

    def cost_of(chosen):
        masked = np.where(chosen, totals[:, None], np.inf)
        return masked.min(0) if max_log else -logsumexp(-masked, 0)

    if on.endswith("bits"):
        sent = bits[side][paths[side]].transpose(2, 0, 1)
        expected = (
            np.stack([cost_of(bit == 0) - cost_of(bit == 1) for bit in sent], 1) - extrinsic * soft[side]
        )
    else:
        expected = np.stack([cost_of(paths[side] == symbol) for symbol in range(sizes[side])], 1)
        expected = normalised(expected - extrinsic * own[side], max_log)
    found = dt.bcjr(trellis, costs, priors, 0, on=on, extrinsic=extrinsic, max_log=max_log)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("scale", [0, 1e-3, 30, 1e6])
def test_stable_at_any_scale_and_with_impossible_branches(scale, simd_target):
    costs = draw(700, 4) * np.float32(scale)
    costs[5::9, 1] = np.inf
    costs[::50] += 1e6
    expected = plain_bcjr(CODE, costs, None, 0, 0)
    assert np.isinf(expected).any()
    np.testing.assert_allclose(dt.bcjr(CODE, costs, None, 0, 0), expected, atol=1e-4 + 1e-5 * scale)


def test_nan_erases_its_step_only(simd_target):
    costs, priors = draw(300, 4), draw(300, 2)
    costs[[0, 150]], priors[40] = 0, 0
    expected = plain_bcjr(CODE, costs, priors)
    costs[0], costs[150, 2], priors[40, 0] = np.nan, np.nan, np.nan
    np.testing.assert_allclose(dt.bcjr(CODE, costs, priors), expected, atol=1e-4)


def test_no_nan_when_no_path_is_possible():
    costs = np.where(draw(500, 4) > 0.7, np.inf, 0)
    costs[7, 0] = -np.inf
    assert not np.isnan(dt.bcjr(CODE, costs, None, 0, 0)).any()


def test_as_exact_after_two_million_steps():
    costs = np.tile(draw(1000, 4) * 3 + 100, (2000, 1))
    expected = plain_bcjr(CODE, costs[:2000])[1000:]
    np.testing.assert_allclose(dt.bcjr(CODE, costs)[-1000:], expected, atol=2e-4)


def test_windows_agree_with_the_whole_frame(simd_target):
    costs, priors = draw(2, 1500, 4) * 3, draw(2, 1500, 2)
    whole = dt.bcjr(CODE, costs, priors, 0, 0)
    np.testing.assert_allclose(dt.bcjr(CODE, costs, priors, 0, 0, window=300), whole, atol=2e-3)
    assert np.abs(dt.bcjr(CODE, costs, priors, 0, 0, window=300, depth=2)[:, :-3] - whole[:, :-3]).max() > 0.1


def test_bad_calls_name_the_rule():
    with pytest.raises(ValueError, match="priors cover"):
        dt.bcjr(CODE, draw(5, 4), draw(6, 2))
    with pytest.raises(ValueError, match="on must be one of"):
        dt.bcjr(CODE, draw(5, 4), on="bits")
    with pytest.raises(ValueError, match="power of two"):
        dt.bcjr(dt.Trellis.isi([-1, 0, 1], 1), draw(5, 3), on="input_bits")
    with pytest.raises(ValueError, match="search it in windows"):
        dt.bcjr(dt.Trellis.convolutional([0o200001, 0o312345]), draw(10_000, 4))
