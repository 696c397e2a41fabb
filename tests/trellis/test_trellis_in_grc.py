# SPDX-License-Identifier: GPL-3.0-or-later
import numpy as np
import yaml
from flowgraphs import EXAMPLES, build_example, run_until
from gnuradio import blocks


def test_example_equalises_from_pilots(tmp_path):
    graph = build_example("viterbi_equalizer", tmp_path)
    sent, found = blocks.vector_sink_b(), blocks.vector_sink_b()
    graph.connect(graph.throttle, sent)
    graph.connect(graph.search, found)
    run_until(graph, lambda: min(len(found.data()), len(sent.data())) >= 20_000)
    assert np.not_equal(found.data()[:20_000], sent.data()[:20_000]).mean() < 0.005


# Each block in each form that its template takes: its parameters, and its stream ports in and out.
FORMS = [
    *[("trellis", {"kind": kind}, "", "") for kind in ("code", "isi", "gfsk", "file", "tables")],
    ("turbo", {"pilots": "[1, 0]"}, "", ""),
    ("cc_decoder_def", {}, "", ""),
    ("cc_decoder_def", {"copies": "2", "mode": "fec.CC_TERMINATED"}, "", ""),
    ("viterbi_b", {"trellis": "block0"}, "f", "b"),
    ("viterbi_stream", {"traceback": "False", "depth": "9"}, "f", "b"),
    ("viterbi_tagged", {}, "f", "b"),
    ("viterbi_pdu", {}, "m", ""),
    ("siso_f", {}, "ff", "f"),
    ("bcjr_f", {}, "f", "f"),
    ("bcjr_f", {"priors": "True", "frame_steps": "50", "target": "'output_bits'"}, "ff", "f"),
    ("gaussian_costs", {"taps": "[1, 0.5]"}, "f", "f"),
    ("poisson_costs_f", {"pilots": "[0, 1, 1, 0, 1, 0]", "frame_steps": "9"}, "f", "f"),
    ("turbo_transmitter", {"link": "block5"}, "b", "b"),
    ("turbo_equalizer", {"link": "block5"}, "f", "b"),
    ("viterbi_x", {"type": "b"}, "f", "b"),
    ("viterbi_combined_xx", {"type": "f", "metric_type": "digital.TRELLIS_HARD_SYMBOL"}, "f", "b"),
    ("siso_combined_f", {}, "ff", "f"),
    ("depuncture_ff", {"puncpat": "0111"}, "f", "f"),
    ("tailbiting_code", {"crc_bits": "0"}, "", ""),
    ("tailbiting_encoder", {"crc_mask": "0x1234"}, "m", ""),
    *[("tailbiting_decoder", {"method": method}, "m", "") for method in ("ml", "lcva", "wcva", "wcvae")],
]


def test_every_block_definition_compiles_and_builds(tmp_path, monkeypatch):
    (tmp_path / "one.fsm").write_text("2 1 2\n0 0\n0 1\n")
    listed, connections = [], []

    def add(name, kind, parameters):
        listed.append({"name": name, "id": kind, "parameters": parameters, "states": {"state": "enabled"}})

    types = {"f": {"type": "float"}, "b": {"type": "byte"}}
    add("imports", "import", {"imports": "import pmt"})
    for number, (kind, parameters, inputs, output) in enumerate(FORMS):
        name = f"block{number}"
        path = {"path": str(tmp_path / "one.fsm")} if kind == "trellis" else {}
        add(name, f"deeptrellis_{kind}", parameters | path)
        for port, letter in enumerate(inputs):
            source = f"{name}_in{port}"
            add(
                source,
                "blocks_message_strobe" if letter == "m" else "blocks_null_source",
                types.get(letter, {}),
            )
            connections.append(
                [source, "strobe", name, "in"] if letter == "m" else [source, "0", name, str(port)]
            )
        if output:
            add(f"{name}_out", "blocks_null_sink", types[output])
            connections.append([name, "0", f"{name}_out", "0"])
    graph = yaml.safe_load((EXAMPLES / "viterbi_equalizer.grc").read_text())
    graph["options"]["parameters"]["id"] = "forms"
    (tmp_path / "forms.grc").write_text(
        yaml.safe_dump(graph | {"blocks": listed, "connections": connections})
    )
    monkeypatch.setattr("flowgraphs.EXAMPLES", tmp_path)
    built = build_example("forms", tmp_path)
    assert [getattr(built, f"block{number}").states for number in range(5)] == [64, 1, 4, 1, 2]
    assert (len(built.block7), built.block8.K(), built.block15.taps()) == (2, 1000, [1, 0.5])
