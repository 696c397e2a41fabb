# SPDX-License-Identifier: GPL-3.0-or-later
import zlib

import numpy as np
import pmt
import pytest
from flowgraphs import build_example, run_until, stored
from gnuradio import blocks, dtv, gr
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis.sidecar.labels import ReedSolomonCheck
from sidecar_support import MOVED, TAPS, TRELLIS, labelled, model_for

RNG = np.random.default_rng(5)
MESSAGES = RNG.integers(256, size=(6, 223), dtype=np.uint8)
WORDS = ReedSolomonCheck().encode(MESSAGES)


def run(block, samples, decisions=None, chunk=8192):
    """The block's output sink, and its labels as (frame, samples, labels)."""
    graph, sink, debug = gr.top_block(), blocks.vector_sink_b(), blocks.message_debug()
    source = blocks.vector_source_c if np.iscomplexobj(samples) else blocks.vector_source_f
    graph.connect(source(samples), block)
    if decisions is not None:
        graph.connect(blocks.vector_source_b(np.ravel(decisions).tolist()), (block, 1))
        graph.connect(block, sink)
    graph.msg_connect(block, "labels", debug, "store")
    graph.run(chunk)
    pdus = [pmt.to_python(message) for message in stored(debug)]
    return sink, [(meta["frame"], values, meta["labels"]) for meta, values in pdus]


def isi_labels(bits):
    return np.convolve(bits, [8, 4, 2, 1], "valid")


@pytest.mark.parametrize("polynomial, first_root, root_step", [(0x11D, 0, 1), (0x187, 112, 11)])
def test_words_vanish_at_the_codes_roots(polynomial, first_root, root_step):
    powers = [1]
    for _ in range(254):
        powers.append((powers[-1] << 1) ^ (polynomial if powers[-1] > 127 else 0))
    word = ReedSolomonCheck(0.02, 223, polynomial, first_root, root_step).encode(MESSAGES)[0]
    for root in range(first_root, first_root + 32):
        terms = [
            powers[(powers.index(c) + root * root_step * n) % 255] for n, c in enumerate(word[::-1]) if c
        ]
        assert np.bitwise_xor.reduce(terms) == 0


def test_the_default_code_is_the_stock_encoders():
    graph, sink = gr.top_block(), blocks.vector_sink_b(255)
    source = blocks.vector_source_b(MESSAGES.ravel().tolist(), vlen=223)
    graph.connect(source, dtv.dvbt_reed_solomon_enc(2, 8, 0x11D, 255, 223, 16, 0, 1), sink)
    graph.run()
    assert sink.data() == WORDS.ravel().tolist()


@pytest.mark.parametrize(
    "options, frames",
    [
        ({}, [0, 1, 2, 5]),
        ({"threshold": 0}, [0, 5]),
        ({"threshold": 0.1}, [0, 1, 2, 3, 4, 5]),
        ({"use_failed": True}, [0, 1, 2, 4, 5]),
    ],
)
@pytest.mark.parametrize("chunk", [500, 8192])
def test_reed_solomon_labels(options, frames, chunk):
    received = WORDS.copy()
    received[1, 5] ^= 1
    received[2, :16] ^= 0x81
    received[3, :16] ^= 0xFF  # It decodes, but with 6 % of its bits changed.
    received[4, :17] ^= 1
    samples = np.arange(7 + 6 * 2040 + 100.0)
    decisions = np.pad(np.unpackbits(received), (7, 100))
    sink, labels = run(dt.reed_solomon_labels(TRELLIS, offset=7, **options), samples, decisions, chunk)
    expected = np.where(np.arange(6)[:, None] == 4, received[:, :223], MESSAGES)
    assert sink.data() == expected.ravel().tolist()
    assert [(tag.offset, str(tag.key)) for tag in sink.tags()] == [(4 * 223, "check_failed")]
    assert [frame for frame, _, _ in labels] == frames
    for frame, values, classes in labels:
        assert np.array_equal(values, 7 + 2040 * frame + np.arange(3, 2040))
        if frame != 4 or "use_failed" in options:
            assert np.array_equal(
                classes, isi_labels(np.unpackbits((received if frame == 4 else WORDS)[frame]))
            )


def test_crc_labels_with_four_points_and_long_complex_frames():
    payloads = [RNG.bytes(3000) for _ in range(3)]
    frames = np.array([list(p + zlib.crc32(p).to_bytes(4, "little")) for p in payloads], np.uint8)
    frames[1, 9] ^= 4
    symbols = (frames[..., None] >> np.array([6, 4, 2, 0]) & 3).reshape(3, -1)
    samples = 1j * np.arange(2 * symbols.size)
    trellis = dt.Trellis.isi([1, 1j, -1, -1j], 2)
    block = dt.crc_labels(trellis, 3004, swap_endianness=True, is_complex=True, samples_per_symbol=2, start=0)
    sink, labels = run(block, samples, symbols)
    assert sink.data() == frames[:, :-4].ravel().tolist() and (block.frames(), block.failed_frames()) == (
        3,
        1,
    )
    assert [frame for frame, _, _ in labels] == [0, 2]
    assert np.array_equal(labels[1][1], samples.reshape(3, -1)[2])
    assert np.array_equal(labels[1][2], np.convolve(symbols[2], [4, 1])[:-1])


@pytest.mark.parametrize("period, chunk", [(20, 7), (50, 13), (50, 8192)])
def test_pilot_labels(period, chunk):
    pilots = RNG.integers(2, size=20)
    block = dt.pilot_labels(TRELLIS, pilots, period, offset=11, max_rate=0)
    _, labels = run(block, np.arange(11.0 + 29 * period + 20), chunk=chunk)
    assert len(labels) == 30
    for frame, values, classes in labels:
        assert np.array_equal(values, 11 + period * frame + np.arange(3, 20))
        assert np.array_equal(classes, isi_labels(pilots))


def test_labels_beyond_the_rate_are_left_out():
    assert len(run(dt.pilot_labels(TRELLIS, [0, 1] * 5, 10, max_rate=1e-9), np.zeros(1000))[1]) == 8


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: dt.reed_solomon_labels(TRELLIS, threshold=2), "threshold"),
        (lambda: dt.reed_solomon_labels(TRELLIS, polynomial=0x11B), "primitive"),
        (lambda: dt.reed_solomon_labels(TRELLIS, root_step=3), "root_step"),
        (lambda: dt.reed_solomon_labels(dt.Trellis.isi([-1, 0, 1], 2)), "whole number"),
        (lambda: dt.reed_solomon_labels(dt.Trellis([[0, 1], [1, 0]], [[0, 1], [2, 3]])), "start state"),
        (lambda: dt.crc_labels(TRELLIS, 4), "longer than its CRC"),
        (lambda: dt.crc_labels(TRELLIS, 40, num_bits=16), "fit in 16 bits"),
        (lambda: dt.pilot_labels(TRELLIS, [0, 1, 1], 10), "memory"),
        (lambda: dt.pilot_labels(TRELLIS, [0, 1] * 9, 10), "period"),
        (lambda: dt.sidecar_client(model_for(TAPS), "somewhere"), "endpoint"),
        (lambda: dt.sidecar_client(model_for(TAPS), stream="a b"), "name"),
        (lambda: dt.sidecar_client(model_for(TAPS), options={"metod": "x"}), "metod"),
        (lambda: dt.sidecar_client("fbnet"), "no trainer"),
    ],
)
def test_wrong_arguments_are_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def piloted_receiver(endpoint, repeat):
    block = labelled(MOVED, count=3000)
    bits = block["labels"] // 8
    graph, decided = gr.top_block(), blocks.vector_sink_b()
    source, pace = blocks.vector_source_f(block["samples"], repeat), blocks.throttle(4, 1e5)
    costs = dt.onnx_likelihood(model_for(TAPS), TRELLIS, frame_length=3000)
    pilots, sidecar = dt.pilot_labels(TRELLIS, bits[:500], 3000), dt.sidecar_client(model_for(TAPS), endpoint)
    graph.connect(source, pace, costs, dt.viterbi_b(TRELLIS, 3000, -1, -1), decided)
    graph.connect(pace, pilots)
    graph.msg_connect(pilots, "labels", sidecar, "labels")
    graph.msg_connect(sidecar, "model", costs, "model")
    graph.swaps, graph.reports, graph.kept = (
        blocks.message_debug(),
        blocks.message_debug(),
        (costs, pilots, sidecar),
    )
    graph.msg_connect(costs, "status", graph.swaps, "store")
    graph.msg_connect(sidecar, "status", graph.reports, "store")
    return graph, sidecar, lambda: (np.reshape(decided.data(), (-1, 3000)) != bits).mean(axis=1)


def test_without_a_sidecar_a_flowgraph_runs_to_its_end(endpoint):
    graph, sidecar, errors = piloted_receiver(endpoint, repeat=False)
    graph.run()
    assert len(errors()) == 1 and not sidecar.status()["connected"]


def test_pilots_mend_a_receiver_at_a_frame_boundary(serving, endpoint):
    graph, sidecar, errors = piloted_receiver(endpoint, repeat=True)
    sidecar.to_basic_block()._post(pmt.intern("labels"), pmt.intern("no PDU"))

    def is_done():
        reported = any(pmt.to_python(report)["version"] > 1 for report in stored(graph.reports))
        swaps = stored(graph.swaps)
        return (
            reported and swaps and graph.kept[1].nitems_read(0) > pmt.to_python(swaps[0])["symbol"] + 60_000
        )

    with serving():
        run_until(graph, is_done)
    swap = pmt.to_python(stored(graph.swaps)[0])
    frame, into = divmod(swap["symbol"], 3000)
    assert into == 0 and swap["version"] > 1
    assert errors()[:frame].min() > 0.05 and errors()[frame:].max() < 0.01


def test_the_example_recovers(tmp_path):
    graph, online, fixed = (
        build_example("online_retraining", tmp_path),
        blocks.vector_sink_f(),
        blocks.vector_sink_f(),
    )
    graph.connect(graph.online_rate, online)
    graph.connect(graph.fixed_rate, fixed)

    def has_recovered():
        """Five words in a row that the fixed receiver loses and the retrained one all but gets right."""
        wins = [
            ours < 0.004 and theirs > 0.03 for ours, theirs in zip(online.data(), fixed.data(), strict=False)
        ]
        return len(wins) >= 5 and np.convolve(wins, np.ones(5), "valid").max() == 5

    run_until(graph, has_recovered, timeout=200)
    assert (
        graph.decoder.frames() - graph.decoder.failed_frames() >= 4 and graph.sidecar.status()["version"] > 1
    )
