"""Plain double-precision searches, and trellises that reach every kernel."""

import itertools

import numpy as np
from gnuradio import deeptrellis as dt
from scipy.special import logsumexp


def random_trellis(seed, states, inputs, outputs):
    rng = np.random.default_rng(seed)
    shape = states, inputs
    return dt.Trellis(rng.integers(states, size=shape), rng.integers(outputs, size=shape), outputs=outputs)


SHAPES = {
    "one state": lambda: dt.Trellis([[0, 0]], [[0, 1]]),
    "K=3": lambda: dt.Trellis.convolutional([5, 7]),
    "K=4 recursive": lambda: dt.Trellis.convolutional([0o13, 0o15], feedback=0o13),
    "K=5 rate 1/5": lambda: dt.Trellis.convolutional([0o25, 0o33, 0o37, 0o27, 0o35]),
    "K=6 lopsided": lambda: dt.Trellis.convolutional([0o52, 0o35]),
    "K=7": lambda: dt.Trellis.convolutional([0o133, 0o171]),
    "K=7 rate 1/3": lambda: dt.Trellis.convolutional([0o133, 0o171, 0o165]),
    "K=8": lambda: dt.Trellis.convolutional([0o247, 0o371]),
    "K=9": lambda: dt.Trellis.convolutional([0o561, 0o753]),
    "BPSK, 4 taps": lambda: dt.Trellis.isi([-1, 1], 4),
    "BPSK, 7 taps": lambda: dt.Trellis.isi([-1, 1], 7),
    "3-PAM, 4 taps": lambda: dt.Trellis.isi([-1, 0, 1], 4),
    "GFSK": lambda: dt.Trellis.gfsk(),
    "GFSK, 2 taps": lambda: dt.Trellis.gfsk(taps=2),
    "irregular": lambda: random_trellis(1, 37, 3, 21),
}


def pinned(trellis, state):
    return (
        np.zeros(trellis.states) if state is None else np.where(np.arange(trellis.states) == state, 0, np.inf)
    )


def all_paths(trellis, steps, start=None, end=None):
    """Inputs and outputs, each [paths, steps], of every path."""
    found = []
    for first in range(trellis.states) if start is None else [start]:
        for inputs in itertools.product(range(trellis.inputs), repeat=steps):
            state, outputs = first, []
            for symbol in inputs:
                outputs.append(trellis.output[state, symbol])
                state = trellis.next_state[state, symbol]
            if end in (None, state):
                found.append((inputs, outputs))
    return np.array(found, int).reshape(-1, 2, steps).transpose(1, 0, 2)


def plain_viterbi(trellis, costs, start=None, end=None):
    metrics, decisions = pinned(trellis, start), []
    enters = np.where(trellis.next_state.ravel() == np.arange(trellis.states)[:, None], 0, np.inf)
    for step in np.asarray(costs, float):
        candidates = (metrics[:, None] + step[trellis.output]).ravel() + enters
        decisions.append(candidates.argmin(1))
        metrics = candidates.min(1)
    state, inputs = (metrics + pinned(trellis, end)).argmin(), []
    for decision in reversed(decisions):
        state, symbol = divmod(decision[state], trellis.inputs)
        inputs.append(symbol)
    return np.array(inputs[::-1])


def plain_bcjr(trellis, costs, priors=None, start=None, end=None, max_log=False):
    """Posterior costs of the inputs, [steps, inputs]."""
    add = np.maximum if max_log else np.logaddexp
    gains = -np.asarray(costs, float)[:, trellis.output] - (0 if priors is None else priors[:, None, :])
    alphas, beta, found = [-pinned(trellis, start)], -pinned(trellis, end), []
    for gain in gains[:-1]:
        alphas.append(np.full(trellis.states, -np.inf))
        add.at(alphas[-1], trellis.next_state, alphas[-2][:, None] + gain)
    for alpha, gain in zip(alphas[::-1], gains[::-1], strict=True):
        onward = gain + beta[trellis.next_state]
        found.append(add.reduce(alpha[:, None] + onward, axis=0))
        beta = add.reduce(onward, axis=1)
    return normalised(-np.array(found[::-1]), max_log)


def normalised(costs, max_log=False):
    return costs - costs.min(-1, keepdims=True) if max_log else costs + logsumexp(-costs, -1, keepdims=True)
