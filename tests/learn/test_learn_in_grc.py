# SPDX-License-Identifier: GPL-3.0-or-later
"""The blocks that no example holds, compiled from their GRC definitions and run."""

import runpy

import yaml

CASES = {
    "onnx_likelihood": ("float", "float", {}),
    "bcjrnet": ("float", "float", {}),
    "oltd_detector": (
        "complex",
        "byte",
        {"pilots": "[0, 1, 1, 0, 1, 0, 0, 0, 1, 1, 1] * 9", "recipe": "mixture"},
    ),
    "isi_channel": ("complex", "complex", {"type": "complex", "noise": "alpha-stable", "taps": "[1, 0.5j]"}),
    "poisson_channel": ("float", "float", {}),
    "pam_interferer": ("complex", "complex", {"phase": "1"}),
    "block_fading_channel": ("float", "float", {}),
}


def test_each_block_runs_from_its_definition(deeptrellis, tmp_path):
    def block(name, kind, **parameters):
        return {"name": name, "id": kind, "parameters": parameters, "states": {"state": "enabled"}}

    blocks, connections = [], []
    for name, (taken, given, parameters) in CASES.items():
        chain = [
            block(f"{name}_source", "analog_noise_source_x", type=taken),
            block(f"{name}_head", "blocks_head", type=taken, num_items="3000"),
            block(name, f"deeptrellis_{name}", **parameters),
            block(f"{name}_sink", "blocks_vector_sink_x", type=given),
        ]
        blocks += chain
        connections += [[a["name"], "0", b["name"], "0"] for a, b in zip(chain, chain[1:], strict=False)]
    options = {"parameters": {"id": "every", "generate_options": "no_gui"}, "states": {"state": "enabled"}}
    document = {
        "options": options,
        "blocks": blocks,
        "connections": connections,
        "metadata": {"file_format": 1},
    }
    (tmp_path / "every.grc").write_text(yaml.safe_dump(document))
    deeptrellis("grcc", "-o", tmp_path, tmp_path / "every.grc")
    graph = runpy.run_path(str(tmp_path / "every.py"))["every"]()
    graph.run()
    lengths = {name: len(getattr(graph, f"{name}_sink").data()) for name in CASES}
    assert lengths == dict.fromkeys(CASES, 3000) | {"onnx_likelihood": 16 * 3000, "oltd_detector": 2 * 1024}
