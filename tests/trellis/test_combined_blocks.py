# SPDX-License-Identifier: GPL-3.0-or-later
"""The wide and combined blocks against those that they replace."""

import time
from contextlib import suppress

import numpy as np
import pytest
from gnuradio import blocks, digital, gr, trellis
from gnuradio import deeptrellis as dt
from trellis_reference import random_trellis

EUCLIDEAN, HARD = digital.TRELLIS_EUCLIDEAN, digital.TRELLIS_HARD_SYMBOL
STEPS = 70
MACHINES = {
    "BPSK ISI": lambda: trellis.fsm(2, 5),
    "4-ary ISI": lambda: trellis.fsm(4, 3),
    "code": lambda: trellis.fsm(1, 3, [0o133, 0o171, 0o165]),
    "irregular": lambda: random_trellis(4, 5, 3, 40).to_fsm(),
}


def run(block, types, *streams):
    """`types` has a letter for the inputs and one for the output, as in the names of the blocks."""
    graph, sink = gr.top_block(), getattr(blocks, f"vector_sink_{types[1]}")()
    for port, stream in enumerate(streams):
        graph.connect(getattr(blocks, f"vector_source_{types[0]}")(stream), (block, port))
    graph.connect(block, sink)
    graph.run()
    return np.array(sink.data())


def draw(kind, count, seed):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, count))
    return {"c": real + 1j * imaginary, "f": real}.get(kind, (3000 * real).astype(int)).tolist()


@pytest.mark.parametrize("output", "si")
def test_wide_outputs(output):
    fsm, costs = trellis.fsm(200, 1), draw("f", 200 * 3 * STEPS, 0)
    ours, stock = (
        run(getattr(module, f"viterbi_{output}")(FSM=fsm, K=STEPS, S0=0, SK=-1), f"f{output}", costs)
        for module in (dt, trellis)
    )
    assert ours.tolist() == stock.tolist() and ours.max() > 127


@pytest.mark.parametrize("types", [samples + output for samples in "cfis" for output in "bsi"])
def test_every_type_with_the_stock_keywords(types):
    fsm = MACHINES["4-ary ISI"]()
    settings = {
        "FSM": fsm,
        "K": STEPS,
        "S0": 0,
        "SK": -1,
        "D": 2,
        "TABLE": draw(types[0], 128, 1),
        "TYPE": EUCLIDEAN,
    }
    ours, stock = (getattr(module, f"viterbi_combined_{types}")(**settings) for module in (dt, trellis))
    samples = draw(types[0], 2 * 9 * STEPS + 1, 2)
    assert run(ours, types, samples).tolist() == run(stock, types, samples).tolist()
    assert (ours.D(), ours.TYPE(), ours.TABLE()) == (2, EUCLIDEAN, pytest.approx(settings["TABLE"]))


@pytest.mark.parametrize("machine", MACHINES)
@pytest.mark.parametrize("metric", [EUCLIDEAN, HARD])
@pytest.mark.parametrize(("frames", "dimensions"), [(1, 3), (29, 1)])
def test_viterbi_combined_finds_as_cheap_a_path(machine, metric, frames, dimensions, simd_target):
    fsm = MACHINES[machine]()
    table, samples = draw("c", fsm.O() * dimensions, 1), draw("c", frames * STEPS * dimensions, 2)
    costs = run(trellis.metrics_c(fsm.O(), dimensions, table, metric), "cf", samples).reshape(
        frames, STEPS, -1
    )

    def path_costs(module):
        inputs = run(module.viterbi_combined_cb(fsm, STEPS, 0, -1, dimensions, table, metric), "cb", samples)
        outputs = dt.Trellis.from_fsm(fsm).encode(inputs.reshape(frames, STEPS))
        return np.take_along_axis(costs, outputs[..., None], 2).sum((1, 2))

    np.testing.assert_allclose(path_costs(dt), path_costs(trellis), rtol=1e-6)


@pytest.mark.parametrize("machine", MACHINES)
@pytest.mark.parametrize(
    ("posts", "kind", "metric"),
    [
        ((True, False), trellis.TRELLIS_MIN_SUM, EUCLIDEAN),
        ((True, True), trellis.TRELLIS_SUM_PRODUCT, EUCLIDEAN),
        ((False, True), trellis.TRELLIS_SUM_PRODUCT, HARD),
    ],
)
def test_siso_combined(machine, posts, kind, metric, simd_target):
    fsm = MACHINES[machine]()
    settings = {
        "FSM": fsm,
        "K": 131,
        "S0": 0,
        "SK": -1,
        "POSTI": posts[0],
        "POSTO": posts[1],
        "d_SISO_TYPE": kind,
    }
    settings |= {"D": 2, "TABLE": draw("f", 2 * fsm.O(), 1), "TYPE": metric}
    streams = draw("f", 3 * 131 * fsm.I(), 3), draw("f", 3 * 131 * 2, 2)
    ours, stock = (run(module.siso_combined_f(**settings), "ff", *streams) for module in (dt, trellis))
    np.testing.assert_allclose(ours, stock, atol=2e-4, rtol=1e-6)


@pytest.mark.parametrize("metric", [EUCLIDEAN, HARD])
@pytest.mark.parametrize("frames", [1, 16])
def test_samples_that_are_not_finite_are_erased(metric, frames):
    code = dt.Trellis.convolutional([0o133, 0o171])
    sent = np.random.default_rng(0).integers(2, size=(frames, STEPS))
    samples = code.points[code.encode(sent)].reshape(frames, -1)
    samples[:, [10, 40, 70, 100]] = np.nan, np.inf, -np.inf, 1e30
    block = dt.viterbi_combined_fb(code, STEPS, 0, -1, 2, code.points, metric)
    assert run(block, "fb", samples.ravel().tolist()).tolist() == sent.ravel().tolist()


def test_setters_in_the_order_of_grc_may_enlarge_the_trellis():
    block = dt.viterbi_combined_fb(trellis.fsm(2, 2), STEPS, 0, -1, 1, [1, 2, 3, 4], HARD)
    fsm, table, samples = MACHINES["4-ary ISI"](), draw("f", 128, 1), draw("f", 4 * STEPS, 2)
    block.set_FSM(fsm)
    block.set_D(2)
    block.set_TABLE(table)
    block.set_TYPE(EUCLIDEAN)
    with pytest.raises(ValueError, match="D must be"):
        block.set_D(0)
    stock = trellis.viterbi_combined_fb(fsm, STEPS, 0, -1, 2, table, EUCLIDEAN)
    assert run(block, "fb", samples).tolist() == run(stock, "fb", samples).tolist()


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        ((2, [1, 2, 3, 4], EUCLIDEAN), "TABLE needs D entries for each output symbol, which is 8, not 4"),
        ((-1, [1, 2, 3, 4], EUCLIDEAN), "D must be 1 to"),
        ((1, [1, 2, 3, np.nan], EUCLIDEAN), "TABLE must be finite"),
        ((1, [1, 2, 3, 4j], EUCLIDEAN), "TABLE must be real"),
        ((1, [1, 2, 3, 4], digital.TRELLIS_HARD_BIT), "TYPE must be"),
    ],
)
def test_bad_arguments_are_refused(metric, message):
    with pytest.raises(ValueError, match=message):
        dt.viterbi_combined_fb(trellis.fsm(2, 2), STEPS, 0, -1, *metric)


def running(block, inputs=1):
    """Starts the block on endless zeros. Also returns what waits until it has given many more items."""
    graph = gr.top_block()
    for port in range(inputs):
        graph.connect(blocks.null_source(gr.sizeof_float), (block, port))
    size = block.output_signature().sizeof_stream_item(0)
    graph.connect(block, blocks.null_sink(size))
    graph.start()

    def goes_on():
        wanted, deadline = block.nitems_written(0) + 3_000_000, time.monotonic() + 60
        while block.nitems_written(0) < wanted:
            assert time.monotonic() < deadline, "the block has stopped"
            time.sleep(0.005)

    return graph, goes_on


@pytest.mark.parametrize(
    ("name", "setter", "value"),
    [
        ("viterbi_combined_fb", "set_K", 1_000_000),
        ("viterbi_combined_fb", "set_D", 60_000),
        ("viterbi_b", "set_K", 1_000_000),
        ("viterbi_b", "set_FSM", trellis.fsm(2, 14)),
        ("siso_combined_f", "set_K", 1_000_000),
    ],
)
def test_a_running_block_refuses_frames_that_outgrow_its_buffers(name, setter, value):
    siso = (True, False, trellis.TRELLIS_MIN_SUM) if "siso" in name else ()
    table = (1, [-2, 0, 0, 2], EUCLIDEAN) if "combined" in name else ()
    block = getattr(dt, name)(trellis.fsm(2, 2), 100, -1, -1, *siso, *table)
    graph, goes_on = running(block, 2 if siso else 1)
    try:
        goes_on()
        with pytest.raises(ValueError, match="do not fit the running flowgraph's buffers"):
            getattr(block, setter)(value)
        assert block.K() == 100
        block.set_K(20_000)
        goes_on()
    finally:
        graph.stop()
        graph.wait()


def test_a_longer_frame_needs_a_stop_and_not_a_lock():
    block = dt.viterbi_combined_fb(trellis.fsm(2, 2), 100, -1, -1, 1, [-2, 0, 0, 2], EUCLIDEAN)
    graph, goes_on = running(block)
    try:
        goes_on()
        graph.lock()
        with suppress(ValueError):  # The block's thread may not have stopped yet.
            block.set_K(1_000_000)
        graph.unlock()
        goes_on()
        assert block.K() == 100
        graph.stop()
        graph.wait()
        block.set_K(1_000_000)
        graph.start()
        goes_on()
        assert block.K() == 1_000_000
    finally:
        graph.stop()
        graph.wait()
