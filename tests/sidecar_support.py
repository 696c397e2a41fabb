# SPDX-License-Identifier: GPL-3.0-or-later
"""What the sidecar's tests share: a channel, models for it, and waiting without a stopwatch."""

import time
from functools import cache

import numpy as np
from gnuradio import deeptrellis as dt

TRELLIS = dt.Trellis.isi([-1, 1], 4)
TAPS = (1.0, 0.8, 0.6, 0.4)
MOVED = (0.6, 0.9, 0.3, 0.6)


def labelled(taps, seed=0, count=2000):
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=count + 3)
    samples = np.convolve(2 * bits - 1, taps)[: count + 3] + 0.2 * rng.standard_normal(count + 3)
    return {"samples": samples[3:].astype(np.float32), "labels": TRELLIS.encode(bits)[3:]}


@cache
def model_for(taps, recipe="mixture"):
    return dt.learn.fit_likelihood(**labelled(taps, 999), classes=16, recipe=recipe).to_bytes()


def symbol_errors(model, taps):
    block = labelled(taps, 998)
    return np.mean(dt.viterbi(TRELLIS, dt.Likelihood(model).costs(block["samples"])) != block["labels"] // 8)


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)
    return result


def teach(client, taps):
    """Feed a client until it has a model that suits these taps."""
    seeds = iter(range(10**6))

    def learned():
        client.submit(**labelled(taps, next(seeds)))
        update = client.poll()
        return update if update and symbol_errors(update.data, taps) < 0.005 else None

    return eventually(learned)
