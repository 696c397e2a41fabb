# SPDX-License-Identifier: GPL-3.0-or-later
"""The frame detector beside Viterbi with everything known, and beside the stock adaptive equalisers."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, TypeAlias

import numpy as np
import pmt
from gnuradio import blocks, channels, digital, filter, gr
from gnuradio import deeptrellis as dt

from .measure import Row, best_in_turns, cpu_seconds

_QPSK = digital.constellation_qpsk()
_POINTS, _PATHS = np.array(_QPSK.points()) / 2, np.array([0.74, 0.55j, -0.39])
_PULSE = np.array(filter.firdes.root_raised_cosine(1, 4, 1, 0.35, 65))
_PULSE /= np.linalg.norm(_PULSE)
_RANDOM = np.random.default_rng(0)
_PREAMBLE, _PAYLOADS = _RANDOM.integers(4, size=256), _RANDOM.integers(4, size=(40, 3000))
_FRAMES = np.hstack([np.tile(_PREAMBLE, (len(_PAYLOADS), 1)), _PAYLOADS])
Fault: TypeAlias = Callable[[np.ndarray], np.ndarray]


def _through(samples: np.ndarray, *chain: Any, tags: Any = ()) -> np.ndarray:
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(samples, False, 1, tags), *chain, sink)
    graph.run()
    return np.array(sink.data(), np.complex64)


def _recording(snr_db: float, is_synchronised: bool) -> np.ndarray:
    """Unless synchronised: the carrier 1 % off, the clock 50 ppm, and 0.3 degrees a symbol of phase noise."""
    spaced = np.zeros((_FRAMES.size + 50, 4), complex)
    spaced[: _FRAMES.size + 2, 0] = np.convolve(_POINTS[_FRAMES.ravel()], _PATHS)
    signal, random = np.convolve(spaced.ravel(), _PULSE), np.random.default_rng(1)
    if not is_synchronised:
        signal = _through(signal, channels.channel_model(0, 0.01 / 4, 1 + 50e-6))
        signal = signal * np.exp(1j * np.cumsum(random.normal(0, np.radians(0.3) / 2, len(signal))))
    return signal + random.normal(0, 10 ** (-snr_db / 20) / np.sqrt(2), (len(signal), 2)) @ [1, 1j]


def _impulses(samples: np.ndarray) -> np.ndarray:
    """In one sample of a hundred, 15 dB above the signal."""
    random = np.random.default_rng(2)
    bursts = random.normal(0, 0.5 * 10**0.75 / np.sqrt(2), (len(samples), 2)) @ [1, 1j]
    return samples + (random.random(len(samples)) < 0.01) * bursts


def _clipping(samples: np.ndarray) -> np.ndarray:
    """I and Q, each at 0.7 of its RMS value."""
    return np.clip(samples.real, -0.25, 0.25) + 1j * np.clip(samples.imag, -0.25, 0.25)


def _error_rate(decided: np.ndarray) -> float:
    """Of the payloads in a stream of frames. No errors count as one, so that there is a ratio."""
    payloads = decided[: _FRAMES.size].reshape(_FRAMES.shape)[:, len(_PREAMBLE) :]
    return max(int((payloads != _PAYLOADS).sum()), 1) / _PAYLOADS.size


def _ours(samples: np.ndarray, recipe: str = "auto") -> float:
    frames = dt.FrameDetector(_PREAMBLE, _QPSK, 4, 3000, recipe=recipe).detect(samples)
    if len(frames) != len(_PAYLOADS):
        raise RuntimeError(f"the frame detector found {len(frames)} frames of {len(_PAYLOADS)}")
    return _error_rate(np.concatenate([np.r_[_PREAMBLE, frame.symbols] for frame in frames]))


def _matched(samples: np.ndarray) -> np.ndarray:
    """Two samples a symbol, from the first symbol's peak, at unit power."""
    filtered = np.convolve(samples, _PULSE)[len(_PULSE) - 1 :: 2]
    return filtered / filtered.std()


def _known(samples: np.ndarray) -> float:
    seen, clean = (
        _matched(samples)[: 2 * _FRAMES.size : 2],
        np.convolve(_POINTS[_FRAMES.ravel()], _PATHS)[:-2],
    )
    trellis = dt.Trellis.isi(_POINTS, _PATHS * np.vdot(clean, seen) / np.vdot(clean, clean))
    return _error_rate(dt.viterbi(trellis, dt.gaussian_costs(trellis, seen, noise_var=0.1)))


def _equalizer(has_feedback: bool, step: float) -> Any:
    constellation = digital.constellation_calcdist(_POINTS.tolist(), [], 4, 1)
    rule = digital.adaptive_algorithm_lms(constellation.base(), step).base()
    training = True, _POINTS[_PREAMBLE].tolist(), "frame"
    if has_feedback:
        return digital.decision_feedback_equalizer(15, 3, 2, rule, *training)
    return digital.linear_equalizer(31, 2, rule, *training)


def _tags() -> list[Any]:
    starts = (2 * _FRAMES.shape[1] * np.arange(len(_FRAMES))).tolist()
    tag = {"key": pmt.intern("frame"), "value": pmt.PMT_T, "srcid": pmt.PMT_F}
    return [gr.python_to_tag(tag | {"offset": start}) for start in starts]


def _stock(samples: np.ndarray, has_feedback: bool) -> float:
    """With timing, carrier and pulse known, trained on every preamble, at its best step size and delay."""
    matched, rates = _matched(samples), []
    for step, lead in product((0.001, 0.003, 0.01), (0, 4, 8) if has_feedback else (8, 14, 20)):
        outputs = _through(np.roll(matched, -lead), _equalizer(has_feedback, step), tags=_tags())
        rates.append(_error_rate(np.abs(outputs[:, None] - _POINTS).argmin(axis=1)))
    return min(rates)


def _speed_row() -> Row:
    samples = _recording(18, False).astype(np.complex64)
    detector = dt.FrameDetector(_PREAMBLE, _QPSK, 4, 3000)
    synchronised = _recording(18, True)
    if _ours(samples) > 1e-3 or _stock(synchronised, True) > 1e-2:
        raise RuntimeError("a receiver does not decode")
    matched = np.roll(_matched(synchronised), -4)

    def stock() -> float:
        graph = gr.top_block()
        source = blocks.vector_source_c(matched, False, 1, _tags())
        graph.connect(source, _equalizer(True, 0.003), blocks.null_sink(gr.sizeof_gr_complex))
        return _FRAMES.size / cpu_seconds(graph.run, 1) / 1e6

    ours, peer = best_in_turns(
        lambda: _FRAMES.size / cpu_seconds(lambda: detector.detect(samples), 1) / 1e6, stock
    )
    return Row("Frame detector, QPSK, 16 states", "M symbols/s", ours, "stock DFE alone", peer)


def rows() -> Iterator[Row]:
    yield _speed_row()
    cases: list[tuple[str, float, Fault]] = [
        ("10 dB", 10, np.asarray),
        ("12 dB", 12, np.asarray),
        ("impulses, 15 dB", 15, _impulses),
        ("clipping, 15 dB", 15, _clipping),
    ]
    for name, snr_db, fault in cases:
        raw, synchronised = fault(_recording(snr_db, False)), _recording(snr_db, True)
        # The peers' front end sees a turning carrier too, which is then taken off exactly.
        carrier = np.exp(2j * np.pi * 0.01 / 4 * np.arange(len(synchronised)))
        synchronised = fault(synchronised * carrier) / carrier
        peers = {"Viterbi, channel known": _known(synchronised)}
        if fault is not np.asarray:
            peers["ours, Gaussian costs"] = _ours(raw, "gaussian")
        peers |= {"stock linear": _stock(synchronised, False), "stock DFE": _stock(synchronised, True)}
        ours = _ours(raw)
        for peer, rate in peers.items():
            yield Row(f"Frame detector, {name}", "SER", ours, peer, rate)
