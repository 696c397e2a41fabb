# SPDX-License-Identifier: GPL-3.0-or-later
"""Plain double-precision searches, trellises that reach every kernel, and running stream blocks."""

import itertools

import numpy as np
import pmt
from gnuradio import blocks, gr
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


def run_block(block, *streams, dtype=np.uint8, tags=(), chunk=None):
    """Feed arrays to a block or a list of blocks, at most `chunk` items a call, and return the sink."""
    chain = block if isinstance(block, list) else [block]
    sources = {"u": blocks.vector_source_b, "f": blocks.vector_source_f, "c": blocks.vector_source_c}
    graph, sink = gr.top_block(), blocks.vector_sink_b() if dtype == np.uint8 else blocks.vector_sink_f()
    for port, stream in enumerate(streams):
        source = sources[stream.dtype.kind](
            stream.ravel().tolist(), False, 1, list(tags) if port == 0 else []
        )
        feed = blocks.copy(source.output_signature().sizeof_stream_item(0))
        if chunk:
            feed.set_max_noutput_items(chunk)
        graph.connect(source, feed, (chain[0], port))
    graph.connect(*chain, sink)
    graph.run()
    return sink


def through(block, *streams, dtype=np.uint8, **options):
    return np.array(run_block(block, *streams, dtype=dtype, **options).data(), dtype)


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value)))


def tags_of(sink):
    return [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()]


def as_pdu(values, **metadata):
    return pmt.cons(pmt.to_pmt(metadata), pmt.to_pmt(np.ravel(values)))
