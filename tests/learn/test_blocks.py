# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
import pytest
from flowgraphs import build_example, run_until, stored
from gnuradio import blocks, digital, gr, trellis
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import pdu


def run(samples, *chain, sink=None, tags=()):
    source = blocks.vector_source_c if np.iscomplexobj(samples) else blocks.vector_source_f
    graph, sink = gr.top_block(), sink or blocks.vector_sink_f()
    graph.connect(source(samples.ravel(), False, 1, tags), *chain, sink)
    graph.run()
    return np.array(sink.data())


def tag(key, offset):
    return gr.python_to_tag(
        {"offset": offset, "key": pmt.intern(key), "value": pmt.PMT_T, "srcid": pmt.PMT_F}
    )


def test_costs_feed_the_stock_viterbi(isi, send, model):
    sent, _, samples = send(isi, 20_000, seed=1)
    fsm = trellis.fsm(2, 4)
    ours = run(
        samples,
        dt.onnx_likelihood(model, fsm),
        trellis.viterbi_b(fsm, 1000, -1, -1),
        sink=blocks.vector_sink_b(),
    )
    metrics = trellis.metrics_f(16, 1, list(isi.points), digital.TRELLIS_EUCLIDEAN)
    stock = run(samples, metrics, trellis.viterbi_b(fsm, 1000, -1, -1), sink=blocks.vector_sink_b())
    assert (ours != sent).sum() < 1.15 * (stock != sent).sum()


def test_several_complex_samples_a_symbol_keep_their_tags(send):
    machine = dt.Trellis.gfsk(samples_per_symbol=3)
    _, labels, samples = send(machine, 4000)
    model = dt.learn.fit_likelihood(samples, labels, machine.outputs)
    block, sink = (
        dt.onnx_likelihood(model, machine, is_complex=True, samples_per_symbol=3),
        blocks.vector_sink_f(),
    )
    costs = run(samples, block, sink=sink, tags=[tag("mark", 3 * 3000)])
    np.testing.assert_allclose(costs, model.costs(samples).ravel(), rtol=1e-4, atol=1e-3)
    assert [each.offset for each in sink.tags()] == [3000 * machine.outputs]


def test_a_mismatched_model_is_refused_at_construction(model):
    with pytest.raises(ValueError, match="16 classes, and the trellis 8 outputs"):
        dt.onnx_likelihood(model, trellis.fsm(2, 3))
    with pytest.raises(ValueError, match="takes 1 real values a symbol, not 1 complex"):
        dt.onnx_likelihood(model, 16, is_complex=True)


def test_swaps_lose_nothing_and_failed_ones_keep_the_old_model(foreign, tmp_path):
    def constant(number, classes=2):
        return foreign([[1] * classes], [0, number, 0][:classes])

    (tmp_path / "second.onnx").write_bytes(constant(2))
    messages = [
        pmt.intern(str(tmp_path / "second.onnx")),
        pmt.intern(str(tmp_path / "missing.onnx")),
        pdu.make(pmt.make_dict(), np.frombuffer(constant(9, classes=3), np.uint8)),
        pmt.from_long(3),
        pdu.make(pdu.extended(pmt.make_dict(), version=7), np.frombuffer(constant(3), np.uint8)),
    ]
    block = dt.onnx_likelihood(constant(1), 2, output="costs", tabulate=False, frame_length=100)
    graph, sink, status = gr.top_block(), blocks.vector_sink_f(), blocks.message_debug()
    ramp = np.arange(37.0)
    graph.connect(blocks.vector_source_f(ramp, True), blocks.throttle(4, 20_000), block, sink)
    graph.msg_connect(block, "status", status, "store")
    posted = []

    def done():
        if len(posted) == status.num_messages() < len(messages) and sink.data():
            posted.append(block.to_basic_block()._post(pmt.intern("model"), messages[len(posted)]))
        return len(sink.tags()) == 2 and status.num_messages() == len(messages)

    run_until(graph, done)
    assert [pmt.to_python(each)["ok"] for each in stored(status)] == [True, False, False, False, True]
    costs, tags = np.reshape(sink.data(), (-1, 2)), sink.tags()
    np.testing.assert_array_equal(costs[:, 0], np.resize(ramp, len(costs)))
    symbols = [each.offset // 2 for each in tags]
    expected = 1 + np.searchsorted(symbols, np.arange(len(costs)), side="right")
    np.testing.assert_array_equal(costs[:, 1] - costs[:, 0], expected)
    assert [symbol % 100 for symbol in symbols] == [0, 0]
    assert pmt.to_python(tags[1].value) == {"symbol": symbols[1], "swaps": 2, "version": 7}


def test_viterbinet_and_bcjrnet_match_the_functions(isi, send, model):
    _, _, samples = send(isi, 30_001, seed=1)
    costs = model.costs(samples)
    hard = run(samples, dt.viterbinet(model, isi), sink=blocks.vector_sink_b())
    assert (hard != dt.viterbi(isi, costs)).sum() <= 4
    soft = run(samples, dt.bcjrnet(model, isi))
    np.testing.assert_allclose(soft, dt.bcjr(isi, costs, on="input_bits")[:, 0], rtol=0.01, atol=0.05)


def oltd_frames(count, payload, gap=0):
    """GFSK frames, each through a channel of its own."""
    rng = np.random.default_rng(0)
    pilots, payloads = rng.integers(2, size=256), rng.integers(2, size=(count, payload))
    frames = []
    for bits in payloads:
        machine = dt.Trellis.gfsk(taps=np.exp(2j * np.pi * rng.random(2)) * [1, 0.5])
        clean = machine.points[machine.encode(np.r_[pilots, bits])]
        frames.append(dt.channels.add_noise(np.pad(clean, (gap, 0)), 0.15, seed=rng))
    return pilots, payloads, np.array(frames)


def test_oltd_learns_each_frame_afresh_and_outlives_a_dead_one():
    pilots, payloads, frames = oltd_frames(4, 20_000)
    frames[1] = 0
    frames[2, 50] = np.nan
    detector = dt.oltd_detector(dt.Trellis.gfsk(taps=2), pilots, 20_000)
    detected = run(np.r_[frames.ravel(), frames[0, :300]], detector, sink=blocks.vector_sink_b())
    np.testing.assert_array_equal(detected.reshape(4, -1)[[0, 2, 3]], payloads[[0, 2, 3]])


def test_oltd_follows_frame_tags():
    pilots, payloads, frames = oltd_frames(3, 100, gap=77)
    # The first tag is a false start, which the next cuts short.
    tags = [tag("frame", offset) for offset in (5, *(77 + frames.shape[1] * np.arange(3)).tolist())]
    detector = dt.oltd_detector(dt.Trellis.gfsk(taps=2), pilots, 100, frame_tag_key="frame", recipe="mixture")
    np.testing.assert_array_equal(
        run(frames, detector, sink=blocks.vector_sink_b(), tags=tags), payloads.ravel()
    )


def error_rates(name, folder, count, *sources):
    graph = build_example(name, folder)
    sinks = [blocks.vector_sink_b() for _ in sources]
    for source, sink in zip(sources, sinks, strict=True):
        graph.connect(getattr(graph, source), sink)
    run_until(graph, lambda: min(sink.nitems_read(0) for sink in sinks) >= count)
    sent, *detected = (np.array(sink.data()[:count]) for sink in sinks)
    return [(each != sent).mean() for each in detected]


def test_the_viterbinet_example(tmp_path):
    learned, sliced = error_rates("viterbinet", tmp_path, 30_000, "sent", "detector", "slicer")
    assert learned < 0.02 and sliced > 0.15


def test_the_oltd_turbo_example(tmp_path):
    once, turbo = error_rates("oltd_turbo", tmp_path, 509 * 12, "sent", "once", "turbo")
    assert once > 0.01 and turbo < once / 5


def test_a_second_run_keeps_the_large_buffer(capfd):
    graph, sink = gr.top_block(), blocks.vector_sink_f()
    costs = dt.onnx_likelihood("viterbinet-demo", 16)
    source = blocks.vector_source_f([0.5] * 100)
    graph.connect(source, costs, sink)
    for _ in range(2):
        source.rewind()
        graph.run()
    assert len(sink.data()) == 2 * 100 * 16
    assert "output buffer" not in "".join(capfd.readouterr())
