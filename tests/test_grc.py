# SPDX-License-Identifier: GPL-3.0-or-later
"""What grcc lets through: unknown blocks, names that break the window, and broken templates."""

import runpy

import pytest
import yaml
from flowgraphs import EXAMPLES, application, kept
from gnuradio import gr
from PyQt5 import Qt

DEFINITIONS = {
    definition["id"]: definition
    for path in sorted((EXAMPLES.parent / "grc").glob("*.block.yml"))
    for definition in [yaml.safe_load(path.read_text())]
}

# What a user must fill in. Every other parameter stays at its default.
MINIMAL = {
    "recording_source": {"origin": "demo"},
    "oltd_costs": {"pilots": "[0, 1, 1, 0, 1, 0, 0, 0, 1, 1, 1] * 9"},
    "oltd_detector": {"pilots": "[0, 1, 1, 0, 1, 0, 0, 0, 1, 1, 1] * 9"},
    **{
        name: {"code": "a_polar_code"}
        for name in ("blind_equalizer", "polar_bp_decoder_def", "polar_encoder_def", "polar_pdu_decoder")
    },
}


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.grc")), ids=lambda path: path.stem)
def test_examples_hold_known_blocks_and_parameters(platform, path):
    listed = yaml.safe_load(path.read_text())["blocks"]
    assert "note" in [block["id"] for block in listed]
    graph = platform.make_flow_graph()
    for block in listed:
        assert block["id"] in platform.blocks
        if block["id"] in DEFINITIONS:
            known = graph.new_block(block["id"]).params
            assert set(block["parameters"]) <= set(known)
        if block["id"] == "qtgui_number_sink":
            inputs = range(1, int(block["parameters"].get("nconnections", 1)) + 1)
            assert all(block["parameters"].get(f"label{n}", "").strip("'\"") for n in inputs), "reads Data 0"
        # Each block becomes an attribute of the window.
        assert not hasattr(Qt.QWidget, block["name"]) and not hasattr(gr.top_block, block["name"])


def test_every_definition_constructs(platform, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    application()
    graph = platform.make_flow_graph()
    graph.options_block.params["id"].set_value("every")
    graph.options_block.params["generate_options"].set_value("qt_gui")
    rate = graph.new_block("variable")
    rate.params["id"].set_value("samp_rate")
    rate.params["value"].set_value("4e6")
    names = []
    for key in DEFINITIONS:
        block, short = graph.new_block(key), key.removeprefix("deeptrellis_")
        names.append(f"a_{short}")
        for parameter, value in {"id": names[-1], **MINIMAL.get(short, {})}.items():
            block.params[parameter].set_value(value)
    graph.rewrite()
    graph.validate()
    errors = [
        (str(element), message)
        for element, message in graph.iter_error_messages()
        if "not connected" not in message
    ]
    assert not errors, errors
    # It would open a radio. tests/sniffer builds and runs it on a stand-in.
    graph.get_block("a_hackrf_source").state = "disabled"
    names.remove("a_hackrf_source")
    platform.Generator(graph, str(tmp_path)).write()
    built = kept(runpy.run_path(str(tmp_path / "every.py"))["every"]())
    assert all(getattr(built, name) is not None for name in names)
