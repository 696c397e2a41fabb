# SPDX-License-Identifier: GPL-3.0-or-later
import itertools

import numpy as np
import pytest
from gnuradio.deeptrellis import marker
from hypothesis import given
from hypothesis import strategies as st

SIGMA = 10**-0.35


def histories(sent, received, p_ins, p_del, fit, drifts=(), used=0):
    """Every way in which the channel can turn `sent` into `received`: its probability and its drifts."""
    done = len(drifts)
    if done == len(sent):
        if used == len(received):
            yield 1.0, drifts
        return
    moves = [(p_del, (*drifts, used - done), used)]
    if used < len(received):
        value = received[used]
        moves.append((p_ins * (fit(0, value) + fit(1, value)) / 2, drifts, used + 1))
        moves.append(((1 - p_ins - p_del) * fit(sent[done], value), (*drifts, used - done), used + 1))
    for chance, *state in moves:
        for rest, path in histories(sent, received, p_ins, p_del, fit, *state):
            yield chance * rest, path


def enumerate_posterior(code, received, p_ins, p_del, fit, priors):
    of_bits, of_drifts = np.zeros((code.data_bits, 2)), np.zeros((code.sent_bits, 41))
    for bits in itertools.product((0, 1), repeat=code.data_bits):
        prior = np.exp(np.dot(bits, priors))
        for chance, drifts in histories(code.insert(bits), received, p_ins, p_del, fit):
            of_bits[np.arange(code.data_bits), bits] += prior * chance
            of_drifts[np.arange(code.sent_bits), np.add(drifts, 20)] += prior * chance
    return np.log(of_bits[:, 1] / of_bits[:, 0]), of_drifts.argmax(axis=1) - 20


def log_domain_detector(code, received, p_ins, p_del, sigma, open_end=False):
    """Forward-backward over the whole lattice of sent and received counts, with no window and no floor."""
    zeros, ones = code.insert(np.zeros(code.data_bits)), code.insert(np.ones(code.data_bits))
    fits = -np.logaddexp(0, np.outer([-2, 2], received.astype(float)) / sigma**2)
    as_sent = np.logaddexp(fits[zeros], fits[ones]) + np.log((1 - p_ins - p_del) / 2)
    runs = np.arange(len(received) + 1) * np.log(p_ins / 2)
    before = [runs]
    for fit in as_sent:
        row = np.logaddexp(before[-1] + np.log(p_del), np.r_[-np.inf, before[-1][:-1] + fit])
        before.append(np.logaddexp.accumulate(row - runs) + runs)
    after = np.arange(len(runs)) * np.log(2) if open_end else np.r_[np.full(len(received), -np.inf), 0]
    soft = np.zeros(code.sent_bits)
    for j in reversed(range(code.sent_bits)):
        lost = np.logaddexp.reduce(before[j] + after) + np.log(p_del)
        heard = np.logaddexp.reduce(before[j][:-1] + after[1:] + fits, axis=1) + np.log(1 - p_ins - p_del)
        soft[j] = np.diff(np.logaddexp(lost, heard))[0]
        row = np.logaddexp(after + np.log(p_del), np.r_[after[1:] + as_sent[j], -np.inf])
        after = np.logaddexp.accumulate((row + runs)[::-1])[::-1] - runs
    return soft[zeros != ones]


@pytest.mark.parametrize("length", [1, 4, 5, 6])
@pytest.mark.parametrize("hard", [False, True])
def test_agrees_with_enumeration(length, hard):
    rng, code = np.random.default_rng(length), marker.Code(3, "01", 2)
    received, priors = rng.normal(0, 1.2, length), rng.normal(0, 1.5, 3)
    noise = {"p_sub": 0.07} if hard else {"sigma": 0.8}

    def fit(bit, value):
        if hard:
            return 0.93 if (value < 0) == bit else 0.07
        return np.exp(-((value - (1 - 2 * int(bit))) ** 2) / (2 * 0.8**2))

    soft, drift = enumerate_posterior(code, received, 0.15, 0.1, fit, priors)
    options = {"p_ins": 0.15, "p_del": 0.1, "priors": priors, **noise}
    np.testing.assert_allclose(code.detect(received, **options), soft, atol=1e-4)
    np.testing.assert_array_equal(code.drift(received, **options), drift)


@pytest.mark.parametrize(
    ("kept", "added", "open_end"),
    [(None, 0, False), (100, 0, False), (None, 70, False), (None, 30, True), (120, 0, True)],
)
def test_agrees_with_the_whole_lattice_even_far_beyond_the_window(simd_target, kept, added, open_end):
    rng, code = np.random.default_rng(3), marker.Code(130)
    channel = marker.Channel(p_ins=0.01, p_del=0.02, sigma=0.6)
    frame = channel.transmit(code.insert(rng.integers(0, 2, 130)), seed=rng)
    frame = np.r_[frame[:kept], rng.choice([-1, 1], added)]
    soft = code.detect(frame, p_ins=0.01, p_del=0.02, sigma=0.6, max_drift=30, open_end=open_end)
    np.testing.assert_allclose(soft, log_domain_detector(code, frame, 0.01, 0.02, 0.6, open_end), atol=2e-3)


@pytest.mark.parametrize(("noise", "reference"), [({"sigma": SIGMA}, 0.053), ({"p_sub": 0.004}, 0.046)])
def test_raw_error_rate_is_the_reference_and_blind_estimation_comes_close(noise, reference):
    rng, code, truth = np.random.default_rng(0), marker.Code(273), {"p_ins": 0.012, "p_del": 0.012, **noise}
    bits = rng.integers(0, 2, (1000, 273))
    frames = [marker.Channel(**truth).transmit(sent, seed=rng) for sent in code.insert(bits)]
    known = np.mean((code.detect(frames, **truth) > 0) != bits)
    assert known == pytest.approx(reference, rel=0.05)
    assert np.mean((code.detect(frames, **code.estimate(frames[:200])) > 0) != bits) < 1.01 * known


@pytest.mark.parametrize("open_end", [False, True])
@pytest.mark.parametrize("noise", [{"sigma": 0.7}, {"p_sub": 0.04}])
def test_estimates_find_an_unequal_channel_at_any_level(noise, open_end):
    rng, code, truth = np.random.default_rng(1), marker.Code(273), {"p_ins": 0.004, "p_del": 0.025, **noise}
    channel, tail = marker.Channel(**truth), rng.integers(0, 2, (200, 20 * open_end))
    sent = np.hstack([code.insert(rng.integers(0, 2, (200, 273))), tail])
    found = code.estimate([50 * channel.transmit(each, seed=rng) for each in sent], open_end=open_end)
    assert found.pop("amplitude") == pytest.approx(50, rel=0.02)
    if "sigma" in found:
        found["sigma"] /= 50
    assert found == pytest.approx(truth, rel=0.1, abs=0.0015)


def test_drift_shows_where_symbols_slipped():
    code = marker.Code(273)
    sent = code.insert(np.random.default_rng(2).integers(0, 2, 273))
    drift = code.drift(
        np.r_[sent[:100], sent[101:250], 1, 0, sent[250:]], p_ins=0.01, p_del=0.01, p_sub=0.001
    )
    assert (drift[:70] == 0).all() and (drift[130:220] == -1).all() and (drift[280:] == 1).all()


def test_markers_stand_between_groups_only():
    assert (marker.Code(273).sent_bits, marker.Code(648).sent_bits) == (363, 861)
    assert marker.Code(4, "01", 2).insert([1, 1, 1, 1]).tolist() == [1, 1, 0, 1, 1, 1]


@given(st.integers(1, 60), st.text("01", min_size=1, max_size=5), st.integers(1, 70), st.integers(0, 99))
def test_a_perfect_channel_gives_the_data_back(data_bits, pattern, period, seed):
    code, bits = (
        marker.Code(data_bits, pattern, period),
        np.random.default_rng(seed).integers(0, 2, data_bits),
    )
    assert ((code.detect(code.insert(bits), p_ins=0, p_del=0, p_sub=0) > 0) == bits).all()


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=120).map(lambda values: [*values, -0.5]),
    st.sampled_from([1e-300, 1e-9, 0.01, 0.49]),
    st.sampled_from([1e-300, 1e-9, 0.01, 0.49]),
    st.sampled_from([0, 1e-200, 0.5, 1e200]),
    st.booleans(),
)
def test_soft_bits_are_finite_whatever_arrives(received, p_ins, p_del, sigma, open_end):
    soft = marker.Code(40).detect(received, p_ins=p_ins, p_del=p_del, sigma=sigma, open_end=open_end)
    assert soft.shape == (40,) and np.isfinite(soft).all()


@pytest.mark.parametrize(
    ("received", "options", "cause"),
    [
        ([], {}, "empty"),
        ([1.0, np.nan, -1.0], {}, "NaN"),
        ([1j], {}, "real"),
        ([0.0, 1.0], {}, "floats of 0 and 1"),
        (np.array([0x55], np.uint8), {}, "unpack"),
        ([0, 3, 1, 2], {}, "from 0 to 3"),
        ([0.0, 3.0, 1.0, 2.0], {}, "from 0 to 3"),
        (np.array([1, 2, 2, 1], np.int8), {}, "from 1 to 2"),
        (np.array([0, 3, 1, 2], np.uint8), {}, "not up to 3"),
        (-np.ones(5000), {}, "drift limit of 4096"),
        (-np.ones(40), {"p_ins": 0}, "p_ins is 0"),
        (-np.ones(9), {"p_del": 0}, "p_del is 0"),
        ([1.0], {"p_ins": -0.1}, "p_ins must be a probability"),
        ([1.0], {"p_del": np.nan}, "p_del must be a probability"),
        ([1.0], {"p_ins": 0.6, "p_del": 0.4}, "below 1"),
        ([1.0], {"sigma": -1}, "sigma"),
        ([1.0], {"sigma": None}, "either sigma"),
        ([1.0], {"max_drift": 0}, "max_drift"),
        ([1.0], {"model": "fbnet"}, "one or the other"),
        ([1.0], {"priors": np.zeros(3)}, "priors"),
        ([1.0], {"priors": np.full(20, np.nan)}, "NaN"),
    ],
)
def test_bad_input_names_its_cause(received, options, cause):
    with pytest.raises(ValueError, match=cause):
        marker.Code(20).detect(received, **{"p_ins": 0.01, "p_del": 0.01, "sigma": 0.5, **options})


def test_every_receiving_call_refuses_symbol_numbers_and_takes_signed_integers():
    code, codec, rng = marker.Code(273), marker.Codec("seeded-273-191"), np.random.default_rng(0)
    numbers, channel = rng.integers(0, 4, 363), {"p_ins": 0.01, "p_del": 0.01, "sigma": 20, "amplitude": 40}
    for call in (code.detect, code.drift, codec.decode):
        for options in (channel, {"model": "fbnet"}, {"model": "fbgru"}):
            with pytest.raises(ValueError, match="binary"):
                call([numbers, numbers], **options)
    with pytest.raises(ValueError, match="binary"):
        code.estimate(numbers)
    with pytest.raises(ValueError, match="negative for 0"):
        marker.Ldpc("seeded-273-191").decode(numbers[:273] % 2)
    message = rng.integers(0, 2, 191)
    quantised = (rng.integers(20, 60, 363) * (1 - 2.0 * codec.encode(message))).astype(np.int8)
    assert (codec.decode(quantised, **channel)[0] == message).all()


@pytest.mark.parametrize("arguments", [(0,), (10, ""), (10, "02"), (10, "001", 0), (10**9,)])
def test_impossible_codes_are_refused(arguments):
    with pytest.raises(ValueError):
        marker.Code(*arguments)


def test_a_lattice_over_the_limit_is_refused_before_it_is_built():
    code = marker.Code(700_000)
    with pytest.raises(ValueError, match="smaller max_drift"):
        code.detect(-np.ones(code.sent_bits), p_ins=0.01, p_del=0.01, sigma=0.5)
