import numpy as np
from flowgraphs import build_example, run_until
from gnuradio import blocks


def test_blind_equalizer_example_locks_on_each_channel(tmp_path):
    flowgraph = type(build_example("polar_blind_equalizer", tmp_path))
    for channel in range(3):
        graph, errors = flowgraph(), blocks.vector_sink_b()
        graph.set_channel(channel)
        graph.connect(graph.errors, errors)
        run_until(graph, lambda sink=errors: len(sink.data()) >= 26 * 300)
        assert np.mean(errors.data()) < 0.02
