# SPDX-License-Identifier: GPL-3.0-or-later
"""Each row of docs/conventions.md, against the stock block that it agrees with."""

import numpy as np
import pmt
import pytest
from flowgraphs import run_until
from gnuradio import blocks, digital, fec, gr, pdu, trellis
from gnuradio import deeptrellis as dt
from trellis_reference import tag, through

BITS = np.random.default_rng(0).integers(2, size=200, dtype=np.uint8)
CODE = dt.Trellis.convolutional([0o133, 0o171])


def fec_encoded(polys):
    return through(fec.encoder(fec.cc_encoder_make(200, 7, 2, polys, 0, fec.CC_TRUNCATED), 1, 1), BITS)


def test_costs_are_laid_out_as_gr_trellis_metrics():
    samples = np.random.default_rng(1).normal(size=40).astype(np.float32)
    block = trellis.metrics_f(4, 2, CODE.points.ravel().tolist(), digital.TRELLIS_EUCLIDEAN)
    ours = dt.gaussian_costs(CODE, samples, noise_var=0.5) - np.log(np.pi)
    np.testing.assert_allclose(ours.ravel(), through(block, samples, dtype=float), atol=1e-4)


def test_soft_bits_are_positive_for_one_as_in_gr_fec():
    costs = dt.bit_costs(2.0 * fec_encoded([109, 79]) - 1, 2)
    soft = dt.bcjr(CODE, costs, None, 0, on="output_bits").clip(-1, 1)
    stock = fec.extended_decoder(fec.cc_decoder.make(200, 7, 2, [109, 79], 0, -1, fec.CC_TRUNCATED), None)
    assert (through(stock, soft) == BITS)[:190].all()


def test_polynomials_are_gr_trellis_octal():
    assert (
        CODE.encode(BITS) == through(trellis.encoder_bb(trellis.fsm(1, 2, [0o133, 0o171]), 0), BITS)
    ).all()
    assert CODE.to_fsm().NS() == trellis.fsm(1, 2, [0o133, 0o171]).NS()


@pytest.mark.parametrize("sign", [1, -1])
def test_gr_fec_reverses_polynomials(sign):
    code = dt.Trellis.convolutional([0o133, sign * 0o171])
    assert (fec_encoded([109, sign * 79]) == (code.points[code.encode(BITS)].ravel() > 0)).all()


@pytest.mark.parametrize(("size", "length"), [(2, 4), (3, 3), (4, 2)])
def test_isi_is_numbered_as_fsm_of_m_and_l(size, length):
    ours, stock = dt.Trellis.isi(np.arange(size), length).to_fsm(), trellis.fsm(size, length)
    assert (ours.NS(), ours.OS()) == (stock.NS(), stock.OS())


def test_minus_one_is_an_unknown_state_as_in_gr_trellis():
    costs = np.random.default_rng(2).random((50, 4), np.float32)
    stock = through(trellis.viterbi_b(CODE.to_fsm(), 50, -1, -1), costs)
    assert (dt.viterbi(CODE, costs) == stock).all()
    assert (dt.viterbi(CODE, costs, -1, -1) == stock).all()


def test_packets_are_the_pdus_of_gr_pdu():
    costs, graph, found = (
        dt.bit_costs(2.0 * fec_encoded([109, 79]) - 1, 2),
        gr.top_block(),
        blocks.message_debug(),
    )
    source = blocks.vector_source_f(costs.ravel(), False, 1, [tag(0, "length", 800), tag(0, "sender", 7)])
    packets, search = pdu.tagged_stream_to_pdu(gr.types.float_t, "length"), dt.viterbi_pdu(CODE, start=0)
    graph.connect(source, packets)
    graph.msg_connect(packets, "pdus", search, "in")
    graph.msg_connect(search, "out", found, "store")
    run_until(graph, found.num_messages)
    metadata, bits = pmt.to_python(found.get_message(0))
    assert metadata == {"sender": 7, "list_rank": 1, "path_cost": 0}
    assert (bits == BITS).all()
