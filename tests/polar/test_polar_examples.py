# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import pmt
from flowgraphs import build_example, run_until, stored
from gnuradio import blocks


def test_blind_equalizer_example_locks_on_each_channel(tmp_path):
    flowgraph = type(build_example("polar_blind_equalizer", tmp_path))
    for channel in range(3):
        graph, errors = flowgraph(), blocks.vector_sink_b()
        graph.set_channel(channel)
        graph.connect(graph.errors, errors)
        run_until(graph, lambda sink=errors: len(sink.data()) >= 26 * 300)
        assert np.mean(errors.data()) < 0.02


def test_sidecar_example_learns_with_no_labels(tmp_path):
    graph, rates = build_example("polar_sidecar", tmp_path), blocks.message_debug()
    graph.msg_connect(graph.failures, "rate", rates, "store")
    # Plain min-sum fails 0.078 of these frames, give or take 0.002.
    run_until(graph, lambda: any(pmt.to_double(pmt.cdr(rate)) < 0.066 for rate in stored(rates)))
    assert graph.sidecar.status()["version"] >= 1


def test_broadcast_example_follows_its_list_size(tmp_path):
    flowgraph = type(build_example("polar_nr_pbch", tmp_path))
    for paths, least, most in (8, 0, 0.025), (1, 0.15, 0.3):
        graph, rates = flowgraph(), blocks.message_debug()
        graph.set_paths(paths)
        graph.msg_connect(graph.failures, "rate", rates, "store")
        run_until(graph, rates.num_messages)
        assert least <= pmt.to_double(pmt.cdr(rates.get_message(0))) < most
