# SPDX-License-Identifier: GPL-3.0-or-later
"""A receiver with a real sidecar process: its errors in real time, label-to-swap time, and throughput."""

import os
import time
from functools import cache

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis.sidecar.labels import ReedSolomonCheck

from .measure import Row

WORD, WORDS, SNR_DB = 2040, 200, 12.0
TAPS = np.exp(-0.2 * np.arange(4))
TRELLIS = dt.Trellis.isi([-1, 1], len(TAPS))


@cache
def _first_model(recipe: str) -> bytes:
    rng = np.random.default_rng(0)
    pilots = rng.integers(2, size=5000)
    clean = dt.channels.isi(2 * pilots - 1, dt.channels.fading_taps(TAPS, 1))
    samples = dt.channels.add_noise(clean, 10 ** (-SNR_DB / 20), seed=rng)
    return dt.learn.fit_likelihood(samples[3:], TRELLIS.encode(pilots)[3:], 16, recipe=recipe).to_bytes()


def _air(snr_db: float, depth: float = 0.2) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(1)
    words = ReedSolomonCheck().encode(rng.integers(256, size=(WORDS, 223), dtype=np.uint8))
    clean = dt.channels.block_fading(2.0 * np.unpackbits(words) - 1, TAPS, WORD, depth=depth)
    return words, dt.channels.add_noise(clean, 10 ** (-snr_db / 20), seed=rng)


class _SwapClock(gr.basic_block):
    def __init__(self) -> None:
        gr.basic_block.__init__(self, "swap_clock", None, None)
        self.delays: list[float] = []
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.on_swap)

    def on_swap(self, message: object) -> None:
        self.delays.append(time.monotonic() - pmt.to_python(message)["label_time"])


class _Receiver(gr.top_block):
    def __init__(self, sources: list[gr.basic_block], model: bytes, *, learns: bool, keeps: bool) -> None:
        super().__init__()
        self.sources, self.clock = sources, _SwapClock()
        self.costs = dt.onnx_likelihood(model, TRELLIS, frame_length=WORD)
        self.search, self.decoder = dt.viterbi_b(TRELLIS, WORD, -1, -1), dt.reed_solomon_labels(TRELLIS)
        self.decisions, self.messages = (
            blocks.vector_sink_b() if keeps else blocks.null_sink(1) for _ in "ab"
        )
        self.connect(*sources, self.costs, self.search, (self.decoder, 1))
        self.connect(sources[-1], self.decoder, self.messages)
        self.connect(self.search, self.decisions)
        self.sidecar = dt.sidecar_client(model) if learns else None
        if self.sidecar:
            self.msg_connect(self.decoder, "labels", self.sidecar, "labels")
            self.msg_connect(self.sidecar, "model", self.costs, "model")
            self.msg_connect(self.costs, "status", self.clock, "in")
            self.sidecar.start()
            while not self.sidecar.status()["connected"]:
                time.sleep(0.05)


def _full_csi_errors(snr_db: float) -> float:
    words, samples = _air(snr_db)
    costs = [
        dt.gaussian_costs(TRELLIS, block, noise_var=1, taps=dt.channels.fading_taps(TAPS, number))
        for number, block in enumerate(samples.reshape(WORDS, WORD), 1)
    ]
    return float((dt.viterbi(TRELLIS, costs).ravel() != np.unpackbits(words)).mean())


def _receive(samples: np.ndarray, words_a_second: float, *, learns: bool) -> _Receiver:
    """The samples arrive steadily, as from a radio, and nothing waits for the sidecar."""
    pace = blocks.throttle(4, WORD * words_a_second)
    pace.set_max_noutput_items(255)
    graph = _Receiver(
        [blocks.vector_source_f(samples), pace], _first_model("viterbinet"), learns=learns, keeps=True
    )
    graph.run()
    return graph


def _errors(*, learns: bool) -> tuple[float, float]:
    """The coded bit and the symbol error rate."""
    words, samples = _air(SNR_DB)
    graph = _receive(samples, 10 if learns else 1e6, learns=learns)
    coded = np.unpackbits(np.array(graph.messages.data(), np.uint8) ^ words[:, :223].ravel()).mean()
    return coded, (graph.decisions.data() != np.unpackbits(words)).mean()


def _swap_seconds(words_a_second: float) -> float:
    graph = _receive(_air(SNR_DB, depth=0.05)[1], words_a_second, learns=True)
    return float(np.median(graph.clock.delays))


def _throughputs() -> list[float]:
    """Symbols for each CPU second of the receiver's process, flat out on one core: while the sidecar gets no
    labels, and while it trains. The two take short turns, so that the machine's other work falls on both.
    """
    samples = _air(SNR_DB, depth=0)[1]
    model = _first_model("mixture")  # The sidecar's own kind: replacing a network would hide its cost.
    graph = _Receiver([blocks.vector_source_f(samples, True)], model, learns=True, keeps=False)
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # The blocks' threads inherit this, and the sidecar does not.
    graph.start()
    os.sched_setaffinity(0, cores)
    while not graph.clock.delays:
        time.sleep(0.05)
    frames, seconds, label_rates = [0, 0], [0.0, 0.0], (1e-9, 20)
    for turn in range(40):
        graph.decoder.set_max_rate(label_rates[turn % 2])
        time.sleep(0.2)  # For the last turn's model to arrive, or this turn's first.
        first, began = graph.decoder.frames(), time.process_time()
        time.sleep(0.8)
        frames[turn % 2] += graph.decoder.frames() - first
        seconds[turn % 2] += time.process_time() - began
    graph.stop()
    graph.wait()
    return [count * WORD / spent / 1e6 for count, spent in zip(frames, seconds, strict=True)]


def rows() -> list[Row]:
    coded, symbol = _errors(learns=True)
    alone, learning = _throughputs()
    unit = "errors/million"
    return [
        Row(
            "Sidecar, coded bits at 12 dB",
            unit,
            1e6 * coded,
            "initial training",
            1e6 * _errors(learns=False)[0],
        ),
        Row(
            "Sidecar, symbols at 12 dB",
            unit,
            1e6 * symbol,
            "full CSI at 11.5 dB",
            1e6 * _full_csi_errors(SNR_DB - 0.5),
        ),
        Row(
            "Sidecar, label to swap",
            "ms",
            1e3 * _swap_seconds(50),
            "one word",
            1e3 / 50,
        ),
        Row(
            "Receiver while the sidecar trains",
            "M symbols/s",
            learning,
            "while it idles",
            alone,
        ),
    ]
