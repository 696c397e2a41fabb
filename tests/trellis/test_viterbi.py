# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from gnuradio import deeptrellis as dt
from hypothesis import given
from hypothesis import strategies as st
from trellis_reference import SHAPES, all_paths, plain_viterbi, random_trellis

CODE = dt.Trellis.convolutional([0o133, 0o171])
small_trellises = st.builds(
    random_trellis, st.integers(0, 999), st.integers(1, 6), st.integers(1, 3), st.integers(1, 20)
)


def random_costs(trellis, *shape, seed=0):
    return np.random.default_rng(seed).exponential(size=(*shape, trellis.outputs)).astype(np.float32)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_kernel_matches_the_plain_search(shape, simd_target):
    trellis = SHAPES[shape]()
    for steps, start in (1, 0), (67, None), (130, trellis.states - 1):
        costs = random_costs(trellis, steps)
        # Paths that use the same outputs tie, so the outputs' costs are compared.
        assert path_cost(trellis, costs, dt.viterbi(trellis, costs, start), start) == pytest.approx(
            path_cost(trellis, costs, plain_viterbi(trellis, costs, start), start)
        )


def path_cost(trellis, costs, inputs, start):
    states = np.arange(trellis.states) if start is None else np.array([start])
    total = 0.0
    for step, symbol in zip(costs.astype(float), inputs, strict=True):
        total = total + step[trellis.output[states, symbol]]
        states = trellis.next_state[states, symbol]
    return total.min()


@given(small_trellises, st.integers(1, 5), st.sampled_from([None, 0]), st.sampled_from([None, 0]))
def test_list_is_the_sorted_enumeration(trellis, steps, start, end):
    costs = random_costs(trellis, steps)
    inputs, outputs = all_paths(trellis, steps, start, end)
    if not len(inputs):
        with pytest.raises(ValueError, match="no path"):
            dt.viterbi(trellis, costs, start, end)
        return
    totals = costs[np.arange(steps), outputs].sum(1)
    paths, found = dt.list_viterbi(trellis, costs, start, end, list_size=40)
    expected = np.sort(np.r_[totals, [np.inf] * 40])[:40]
    np.testing.assert_allclose(found, expected, atol=1e-4)
    best = dt.viterbi(trellis, costs, start, end)
    for path, total in [(best, expected[0]), *zip(paths[: len(totals)], found, strict=False)]:
        assert np.abs(totals[(inputs == path).all(1)] - total).min() < 1e-4


def test_long_list_on_a_large_code(simd_target):
    costs = random_costs(CODE, 11)
    inputs, outputs = all_paths(CODE, 11, start=5)
    totals = costs[np.arange(11), outputs].astype(float).sum(1)
    _, found = dt.list_viterbi(CODE, costs, 5, list_size=300)
    np.testing.assert_allclose(found, np.sort(totals)[:300], atol=1e-4)


def test_no_traceback_is_algorithm_1_of_viterbinet():
    trellis = dt.Trellis.isi([-1, 1], 4)
    costs = random_costs(trellis, 300)
    windows, metrics, expected = np.arange(16), np.zeros(16), []
    for step in costs:
        metrics = np.minimum(metrics[windows % 8 * 2], metrics[windows % 8 * 2 + 1]) + step
        expected.append(metrics.argmin() & 1)
    found = dt.viterbi(trellis, costs, traceback=False)
    assert found[:-3].tolist() == expected[3:]
    assert (found != dt.viterbi(trellis, costs)).any()


@pytest.mark.parametrize("erasure", [[np.nan] * 4, [1, np.nan, 9, 0], [np.inf] * 4])
def test_an_erased_step_is_a_step_of_equal_costs(erasure, simd_target):
    costs = random_costs(CODE, 200)
    costs[[0, 70, 199]] = 0
    expected = plain_viterbi(CODE, costs, 0, 0)
    costs[[0, 70, 199]] = erasure
    assert (dt.viterbi(CODE, costs, 0, 0) == expected).all()


def test_huge_and_infinite_costs_leave_small_differences_intact(simd_target):
    costs = random_costs(CODE, 400)
    costs[::7] += 1e6
    costs[3::11, 2] = np.inf
    costs[5::13, 1] = 1e6
    assert (dt.viterbi(CODE, costs, 0) == plain_viterbi(CODE, costs, 0)).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_frames_searched_together_match_those_searched_alone(shape, simd_target):
    trellis = SHAPES[shape]()
    costs = random_costs(trellis, 29, 202)
    costs[1, 130, 0], costs[2, 70:80], costs[27, 3::11, 1] = np.nan, costs[2, 70:80] + 1e6, np.inf
    for start, end in (None, None), (0, 0):
        alone = [dt.viterbi(trellis, frame, start, end) for frame in costs]
        assert (dt.viterbi(trellis, costs, start, end) == alone).all()


@given(
    st.builds(
        random_trellis, st.integers(0, 999), st.integers(1, 40), st.integers(1, 20), st.integers(1, 99)
    ),
    st.integers(2, 20),
    st.integers(1, 70),
)
def test_any_batch_of_any_trellis_gets_the_cheapest_paths(trellis, frames, steps):
    costs = random_costs(trellis, frames, steps)
    found = dt.viterbi(trellis, costs, 0)
    for frame in 0, -1:
        best = path_cost(trellis, costs[frame], plain_viterbi(trellis, costs[frame], 0), 0)
        assert path_cost(trellis, costs[frame], found[frame], 0) == pytest.approx(best, abs=1e-4)


def test_traceback_is_exact_when_survivors_never_merge():
    # Staying in the last state is slightly cheaper than staying in the first, and crossing is dear.
    costs = np.full((1001, 8), 500, np.float32)
    costs[:, 0], costs[:, 7] = 0.1, 0
    assert dt.viterbi(dt.Trellis.isi([-1, 1], 3), costs).all()


def test_search_recovers_after_no_path_is_possible():
    bits = np.random.default_rng(0).integers(2, size=300)
    costs = np.where(np.arange(4) == CODE.encode(bits)[:, None], 0, np.inf)
    costs[100] = costs[100, ::-1]
    assert (dt.viterbi(CODE, costs, 0)[150:] == bits[150:]).all()


def test_bounded_delay_loses_nothing():
    rng = np.random.default_rng(1)
    bits = rng.integers(2, size=100_000)
    received = CODE.points[CODE.encode(bits)] + rng.normal(0, 0.85, (len(bits), 2))
    costs = -received @ CODE.points.T
    whole, stream, shallow = (np.sum(dt.viterbi(CODE, costs, 0, depth=d) != bits) for d in (None, 0, 8))
    assert 500 < stream <= 1.01 * whole < shallow / 1.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dt.viterbi(CODE, np.zeros((2, 5, 3))), r"\[frames, steps, 4\]"),
        (lambda: dt.viterbi(CODE, np.zeros((5, 4), complex)), "real numbers"),
        (lambda: dt.viterbi(CODE, np.zeros((5, 4)), 64), "start state 64 is outside 0 to 63"),
        (lambda: dt.viterbi(CODE, np.zeros((5, 4)), 0, 63), "no path of 5 steps"),
        (lambda: dt.viterbi(dt.Trellis.gfsk(), np.zeros((1001, 8)), 0, 0), "no path of 1001 steps"),
        (lambda: dt.list_viterbi(CODE, np.zeros((5, 4)), list_size=0), "list_size must be 1 to"),
    ],
)
def test_bad_calls_name_the_rule(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_empty_input_gives_empty_output():
    assert dt.viterbi(CODE, np.zeros((0, 5, 4))).shape == (0, 5)
    assert dt.viterbi(CODE, np.zeros((3, 0, 4))).shape == (3, 0)
    assert dt.bcjr(CODE, np.zeros((3, 0, 4))).shape == (3, 0, 2)
