# SPDX-License-Identifier: GPL-3.0-or-later
"""viterbi_b and siso_f against the blocks that they replace."""

import numpy as np
import pmt
import pytest
from flowgraphs import run_until
from gnuradio import blocks, gr, pdu, trellis
from gnuradio import deeptrellis as dt
from trellis_reference import as_pdu, random_trellis, through

MACHINES = {
    "8 states": lambda: trellis.fsm(1, 2, [0o17, 0o13]),
    "64 states": lambda: trellis.fsm(1, 2, [0o133, 0o171]),
    "4-ary ISI": lambda: trellis.fsm(4, 3),
    "irregular": lambda: random_trellis(4, 5, 3, 40).to_fsm(),
}


def draw(*shape, seed=0):
    return np.random.default_rng(seed).exponential(3, shape).astype(np.float32)


@pytest.mark.parametrize("machine", MACHINES)
@pytest.mark.parametrize("ends", [(0, -1), (0, 0), (-1, 1)])
def test_viterbi_b(machine, ends):
    fsm = MACHINES[machine]()
    costs = draw(7 * 150 + 3, fsm.O())
    ours, stock = (through(module.viterbi_b(fsm, 150, *ends), costs) for module in (dt, trellis))
    assert len(ours) == 7 * 150
    # With an unknown start, first inputs that send the same symbols tie.
    assert (ours == stock).reshape(7, 150)[:, 6 * (ends[0] < 0) :].all()


@pytest.mark.parametrize("machine", MACHINES)
@pytest.mark.parametrize("kind", [trellis.TRELLIS_MIN_SUM, trellis.TRELLIS_SUM_PRODUCT])
@pytest.mark.parametrize(("ends", "posts"), [((0, 0), (1, 1)), ((-1, -1), (1, 0)), ((0, -1), (0, 1))])
def test_siso_f(machine, kind, ends, posts):
    fsm = MACHINES[machine]()
    streams = draw(5 * 130, fsm.I(), seed=1), draw(5 * 130, fsm.O())
    arguments = fsm, 130, *ends, *map(bool, posts), kind
    ours, stock = (through(module.siso_f(*arguments), *streams, dtype=float) for module in (dt, trellis))
    np.testing.assert_allclose(ours, stock, atol=2e-4, rtol=1e-6)


def test_parallel_streams():
    fsm, graph = MACHINES["8 states"](), gr.top_block()
    block, costs, sinks = dt.viterbi_b(fsm, 50, 0, -1), draw(2, 50, 4), []
    for port in range(2):
        sinks.append(blocks.vector_sink_b())
        graph.connect(blocks.vector_source_f(costs[port].ravel()), (block, port), sinks[port])
    graph.run()
    assert [sink.data() for sink in sinks] == dt.viterbi(fsm, costs, 0).tolist()


def test_setters_change_the_search_and_a_refusal_changes_nothing():
    fsm = MACHINES["64 states"]()
    block = dt.viterbi_b(MACHINES["8 states"](), 10, 0, 0)
    block.set_FSM(fsm)
    block.set_K(90)
    block.set_S0(40)
    block.set_SK(-1)
    with pytest.raises(ValueError, match="start state 40"):
        block.set_FSM(MACHINES["8 states"]())
    assert (block.FSM().NS(), block.K(), block.S0(), block.SK()) == (fsm.NS(), 90, 40, -1)
    costs = draw(180, 4)
    assert (through(block, costs) == through(trellis.viterbi_b(fsm, 90, 40, -1), costs)).all()


def test_one_frame_goes_through_without_waiting_for_more():
    block, sink, graph = (
        dt.viterbi_b(MACHINES["8 states"](), 20, 0, -1),
        blocks.vector_sink_b(),
        gr.top_block(),
    )
    source = pdu.pdu_to_tagged_stream(gr.types.float_t, "packet_len")
    graph.connect(source, block, sink)
    source.to_basic_block()._post(pmt.intern("pdus"), as_pdu(draw(20, 4)))
    run_until(graph, lambda: len(sink.data()) == 20)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda fsm: dt.viterbi_b(fsm, 0, 0, 0), "K must be 1 to"),
        (lambda fsm: dt.viterbi_b(fsm, 2**30, 0, 0), "K must be 1 to"),
        (lambda fsm: dt.viterbi_b(fsm, 10, 8, 0), "start state 8"),
        (lambda fsm: dt.siso_f(fsm, 10, 0, 0, False, False, trellis.TRELLIS_MIN_SUM), "cannot both be false"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make(MACHINES["8 states"]())
