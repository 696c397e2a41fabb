# SPDX-License-Identifier: GPL-3.0-or-later
"""The two promises: what was written for a release still runs, and what it stored still opens.

Each folder here holds what one release made. Its files are never edited: a failure is mended in the module.
"""

import contextlib
import csv
import json
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis import cli
from gnuradio.deeptrellis.cli.grc import blocks_folder
from gnuradio.deeptrellis.io.model_file import read_model
from gnuradio.deeptrellis.sidecar.client import Client
from gnuradio.deeptrellis.sim.journal import Journal
from release_surface import breaks, present_surface
from sidecar_support import eventually

FIRST, SECOND = RELEASES = [Path(__file__).with_name(name) for name in ("0.1.0", "80eb736")]
OUTPUTS = {release: json.loads((release / "outputs.json").read_text()) for release in RELEASES}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)

# Changes that harm no program. A wider search for the carrier finds all that the narrow one found.
HARMLESS = {
    f"{name}(max_carrier_offset) has changed its default from 0.05 to 0.25"
    for name in ("demodulate_gfsk", "gfsk_demod")
}


@pytest.fixture
def copy(release, tmp_path, monkeypatch):
    """Works in a copy of the release's files."""
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "copy"))


def assert_holds(now, before, where="the output"):
    """Keys may have been added. A stored None stands for a measurement, of which only the key is promised."""
    if isinstance(before, dict):
        for key, value in before.items():
            assert key in now, f"{where} has lost the key {key}"
            assert_holds(now[key], value, f"{where}[{key!r}]")
    elif isinstance(before, list) and before and isinstance(before[0], dict | str):
        assert len(now) == len(before), where
        for index, value in enumerate(before):
            assert_holds(now[index], value, f"{where}[{index}]")
    elif isinstance(before, list | float):
        np.testing.assert_allclose(np.asarray(now, float), before, rtol=2e-3, atol=2e-3, err_msg=where)
    elif before is not None:
        assert now == before, where


def test_names_arguments_flags_block_parameters_and_settings_remain():
    present = present_surface()
    for release in RELEASES:
        released = json.loads((release / "surface.json").read_text())
        assert sorted(set(breaks(released, present)) - HARMLESS) == [], release.name


@pytest.mark.parametrize(
    ("before", "now", "complaint"),
    [
        ({"f(x)": {}}, {}, "gone"),
        ({"f(x)": {"position": 0}}, {"f(x)": {"position": 1}}, "position"),
        ({"f(x)": {"position": 0}}, {"f(x)": {}}, "position"),
        ({"f(x)": {"default": 1}}, {"f(x)": {"default": 2}}, "default"),
        ({"f(x)": {}}, {"f(x)": {"required": True}}, "default"),
        ({"f": {}}, {"f": {}, "f(y)": {"required": True, "of": "f"}}, "new"),
        ({"--x": {"choices": ["a", "b"]}}, {"--x": {"choices": ["a", "c"]}}, "['b']"),
        ({"Pair": {"fields": ["a", "b"]}}, {"Pair": {"fields": ["a", "b", "c"]}}, "fields"),
    ],
)
def test_each_kind_of_break_is_noticed(before, now, complaint):
    (found,) = breaks(before, now)
    assert complaint in found


@pytest.mark.parametrize(
    ("release", "part"),
    [
        pytest.param(release, part, id=f"{release.name}-{part.__name__}")
        for release in RELEASES
        for part in runpy.run_path(str(release / "program.py"))["PARTS"]
    ],
)
def test_a_python_program_and_its_models_give_what_they_gave(release, part):
    assert_holds(part(), OUTPUTS[release][part.__name__])


def test_cpp_programs_compile_against_the_installed_headers():
    include = blocks_folder().parents[3] / "include"
    result = subprocess.run(
        [os.environ.get("CXX", "c++"), "-std=c++17", "-fsyntax-only", f"-I{include}", "-xc++", "-"],
        input="".join(f'#include "{release}/program.cc"\n' for release in RELEASES),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr


def test_ble_rx_keeps_its_output_keys(deeptrellis):
    """Both releases stored the same recording."""
    result = deeptrellis("ble-rx", SECOND / "air.cs8", "--samp-rate", "4M", "--channel", 37, "--jsonl", "-")
    for outputs in OUTPUTS.values():
        assert_holds([json.loads(line) for line in result.stdout.splitlines()], outputs["ble-rx"])


@pytest.mark.parametrize("release", [SECOND], ids=[SECOND.name])
def test_detect_keeps_its_output_keys(release, copy):
    layout = "--preamble preamble.u8 --constellation qpsk --samples-per-symbol 2 --payload-symbols 300"
    assert cli.main(f"detect frames.cs8 {layout} --jsonl frames.jsonl --out symbols.u8".split()) == 0
    lines = Path("frames.jsonl").read_text().splitlines()
    assert_holds([json.loads(line) for line in lines], OUTPUTS[release]["detect"])
    assert_holds(np.fromfile("symbols.u8", np.uint8)[300:340], OUTPUTS[release]["frames"]["symbols"])


def flowgraph(name, platform):
    """From the Python that the release generated or, given a platform, from its .grc file."""
    if platform:
        graph = platform.make_flow_graph(os.path.abspath(f"{name}.grc"))
        graph.rewrite()
        graph.validate()
        assert not [block.name for block in graph.blocks if block.is_dummy_block]
        assert not [error for _, error in graph.iter_error_messages() if "not connected" not in error]
        os.remove(f"{name}.py")
        platform.Generator(graph, os.getcwd()).write()
    return runpy.run_path(f"{name}.py")[name]()


@each_release
@pytest.mark.parametrize("regenerated", [False, True])
def test_flowgraphs_build_and_run(release, copy, platform, regenerated):
    assert isinstance(flowgraph("every_block", regenerated and platform).a_ble_receiver, dt.ble_receiver)
    flowgraph("replay", regenerated and platform).run()
    capture = Path("ble.pcap").read_bytes()
    assert all(bytes.fromhex(packet["pdu"]) in capture for packet in OUTPUTS[release]["ble-rx"])


@pytest.mark.parametrize(
    ("release", "stream", "model"), [(FIRST, "receiver", "mixture"), (SECOND, "predictor", "predictor")]
)
def test_a_store_is_listed_and_rolled_back(release, stream, model, copy, capsys):
    assert cli.main(["sidecar", "status", "--store", "store", "--json"]) == 0
    assert_holds(json.loads(capsys.readouterr().out), OUTPUTS[release]["status"])
    assert cli.main(["sidecar", "rollback", stream, "1", "--store", "store"]) == 0
    costs = OUTPUTS[release]["likelihoods"][model]
    assert_holds(dt.Likelihood(f"store/{stream}/000003.onnx").costs(np.linspace(-2, 2, len(costs))), costs)


@each_release
def test_each_stream_of_a_store_resumes_from_its_newest_model(release, copy):
    with tempfile.TemporaryDirectory() as short, contextlib.ExitStack() as cleanup:
        endpoint = f"ipc://{short}/socket"
        command = [Path(sys.executable).with_name("deeptrellis"), "sidecar", "--quiet", "--store", "store"]
        sidecar = cleanup.enter_context(subprocess.Popen([*command, "--endpoint", endpoint]))
        cleanup.callback(sidecar.terminate)
        for stream in (each["stream"] for each in OUTPUTS[release]["status"]["streams"]):
            folder = release / "store" / stream
            with Client(endpoint, stream, folder / "000001.onnx") as client:
                update = eventually(client.poll, 60)
            assert update.version == 2
            served, stored = read_model(update.data).weights(), read_model(folder / "000002.onnx").weights()
            assert stored and all(np.array_equal(served[name], stored[name]) for name in stored)


@each_release
def test_an_experiment_runs_and_its_results_open_whole(copy):
    table, record = Path("stored_results/experiment.csv"), Path("stored_results/experiment.jsonl")
    rows, lines = list(csv.DictReader(table.read_text().splitlines())), record.read_text()
    metric = rows[0]["metric"]
    with record.open("a+b") as file:
        tallies = [batch[metric] for batch in Journal(file, record, fresh=False).batches.values()]
    for column in ("total", "count"):
        in_table = sum(int(row[column]) for row in rows if row["metric"] == metric)
        assert sum(getattr(tally, column) for tally in tallies) == in_table

    assert cli.main(["sim", "experiment.yaml", "--jobs", "1", "--out", "stored_results"]) == 0
    # Other code made the stored batches, so they stay and each is run again.
    assert record.read_text().startswith(lines)
    assert record.read_text().count('"batch"') == 2 * lines.count('"batch"')
    assert_holds(list(csv.DictReader(table.read_text().splitlines())), rows)
