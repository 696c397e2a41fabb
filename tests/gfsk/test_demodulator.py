# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pytest
from flowgraphs import build_example, run_until
from gnuradio import blocks, digital, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import _ble
from hypothesis import given
from hypothesis import strategies as st


def through(block, values, source, sink, piece=None):
    graph, start, end = gr.top_block(), source(values), sink()
    if piece:
        start.set_max_noutput_items(piece)
    graph.connect(start, block, end)
    graph.run()
    return np.array(end.data())


def noisy(samples, sps, ebn0_db, rng, carrier=0.02):
    noise = rng.standard_normal((len(samples), 2)) @ [1, 1j] * np.sqrt(sps / 2 / 10 ** (ebn0_db / 10))
    turn = np.exp(2j * np.pi * (carrier / sps * np.arange(len(samples)) + rng.uniform()))
    return (samples * turn + noise).astype(np.complex64)


def error_rate(soft, bits, lags=range(8)):
    return min(np.mean((soft[lag + 8 : len(bits) - 8] > 0) != bits[8 : -8 - lag]) for lag in lags)


def stock_waveform(bits, sps, bt, index):
    modulator = digital.gfsk_mod(sps, np.pi * index / sps, bt=bt, do_unpack=False)
    return through(modulator, bits, blocks.vector_source_b, blocks.vector_sink_c)


@pytest.mark.parametrize(
    ("sps", "bt", "index"),
    [(2, 0.5, 0.5), (4, 0.35, 0.32), (5, 0.25, 0.5), (4, 0.15, 0.5), (8, 1, 1), (12, 0.5, 2), (20, 0.5, 8)],
)
def test_the_stock_modulator(sps, bt, index, simd_target):
    rng = np.random.default_rng(sps)
    bits = rng.integers(0, 2, 1500, np.uint8)
    soft = dt.demodulate_gfsk(
        noisy(stock_waveform(bits, sps, bt, index), sps, 17, rng), sps, bt=bt, mod_index=index
    )
    assert error_rate(soft, bits) == 0


def test_errors_are_near_the_coherent_limit_and_soft_values_predict_them():
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, 60_000, np.uint8)
    soft = dt.demodulate_gfsk(noisy(stock_waveform(bits, 4, 0.5, 0.5), 4, 6, rng), 4)
    # Coherent MSK with differential decoding has 2 Q(sqrt(2 Eb/N0)) = 4.8e-3, and 7.6e-3 with 0.5 dB less.
    assert 4e-3 < error_rate(soft, bits) < 6.2e-3
    assert np.mean(1 / (1 + np.exp(abs(soft)))) == pytest.approx(error_rate(soft, bits), rel=0.2)


@given(
    carrier=st.integers(-250, 250), ppm=st.integers(-10_000, 10_000), level=st.sampled_from([1e-5, 1, 3e4])
)
def test_one_value_for_each_symbol_from_the_first(carrier, ppm, level):
    rng = np.random.default_rng(carrier + 250)
    bits = rng.integers(0, 2, 2000, np.uint8)
    sent = _ble.modulate(bits, 0.5, 0.5, 4 * (1 + 1e-6 * ppm), delay=rng.uniform())
    soft = dt.demodulate_gfsk(level * noisy(sent, 4, 14, rng, carrier / 1000), 4)
    assert abs(len(soft) - len(bits)) <= 1
    assert error_rate(soft, bits, lags=[0]) == 0


def test_bursts_from_different_transmitters_are_found_within_their_preambles():
    rng = np.random.default_rng(2)
    messages = rng.integers(0, 2, (20, 300), np.uint8)
    parts = []
    for bits in messages:
        wave = _ble.modulate(
            bits, 0.5, 0.5, 4, rng.uniform(0, 4), rng.uniform(0, 7), rng.uniform(-0.05, 0.05)
        )
        parts += [np.zeros(rng.integers(200, 3000)), wave * rng.uniform(1, 4)]
    samples = noisy(np.concatenate(parts), 4, 13, rng, carrier=0)
    samples[100] = np.nan
    heard = bytes(np.uint8(dt.demodulate_gfsk(samples, 4) > 0))
    assert sum(bytes(bits[24:-1]) in heard for bits in messages) >= 19


@pytest.mark.parametrize("piece", [5, None])
def test_the_block_gives_what_the_function_does(piece):
    rng = np.random.default_rng(3)
    samples = noisy(_ble.modulate(rng.integers(0, 2, 3000), 0.5, 0.5, 5.5), 5.5, 8, rng)
    soft = through(dt.gfsk_demod(5.5), samples, blocks.vector_source_c, blocks.vector_sink_f, piece)
    assert np.array_equal(np.float32(soft), dt.demodulate_gfsk(samples, 5.5))


@pytest.mark.parametrize("count", [0, 3, 5000])
def test_silence(count):
    soft = dt.demodulate_gfsk(np.zeros(count, np.complex64), 4)
    assert abs(len(soft) - count / 4) <= 1 and np.all(abs(soft) < 1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bt": 0}, "BT"),
        ({"mod_index": np.nan}, "index"),
        ({"max_carrier_offset": 3}, "carrier"),
        ({"mod_index": 5}, "samples a symbol"),
    ],
)
def test_bad_settings_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        dt.gfsk_demod(4, **options)


def test_the_example_beats_the_stock_demodulator(tmp_path):
    graph, sinks = (
        build_example("gfsk_demodulator", tmp_path),
        (blocks.vector_sink_b(), blocks.vector_sink_b()),
    )
    graph.connect(graph.coherent_errors, sinks[0])
    graph.connect(graph.stock_errors, sinks[1])
    run_until(graph, lambda: min(len(sink.data()) for sink in sinks) > 30_000)
    ours, stock = (np.mean(sink.data()[1000:]) / 3 for sink in sinks)
    assert ours < 1.5e-3 and stock > 10 * ours
