# SPDX-License-Identifier: GPL-3.0-or-later
import contextlib
import csv
import fcntl
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from fuzzing import fuzzed
from gnuradio import deeptrellis as dt
from gnuradio.deeptrellis.cli import main
from gnuradio.deeptrellis.digest import code_digest
from gnuradio.deeptrellis.sim import journal as journal_module
from gnuradio.deeptrellis.sim import tally
from gnuradio.deeptrellis.sim.experiment import load_experiment, parse_experiment, shipped_experiments
from gnuradio.deeptrellis.sim.kinds import uncoded
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

FILE = """\
version: 1
kind: uncoded
x: {setting: ebn0_db, values: [0, 4, 7]}
settings: {bits: 2e3}
curves:
  - {label: "short, $\\\\bad$"}
  - {label: long, bits: 0x1000, panel: other}
stop: {errors: 30, max_batches: 40, round: 2}
plot: [ber, noise_power]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.yaml").write_text(FILE)
    return tmp_path


def table(folder, words=""):
    assert main(["sim", "mine.yaml", "--jobs", "1", *words.split()]) == 0
    return (folder / "results/mine.csv").read_text()


def test_results_agree_with_theory_and_stop_on_errors(folder):
    rows = [row for row in csv.DictReader(table(folder).splitlines()) if row["metric"] == "ber"]
    assert len(rows) == 6
    for row in rows:
        theory = stats.norm.sf((2 * 10 ** (float(row["x"]) / 10)) ** 0.5)
        assert 0.8 * float(row["low"]) < theory < 1.2 * float(row["high"]) and float(row["total"]) >= 30
    assert rows[0]["count"] == "4000" and int(rows[2]["count"]) > 20_000
    assert (folder / "results/mine.png").read_bytes().startswith(b"\x89PNG")


def test_processes_and_dask_give_identical_results(folder, deeptrellis):
    distributed = pytest.importorskip("distributed")
    alone = table(folder)
    deeptrellis("sim", "mine.yaml", "--jobs", 2, "--out", "local")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, processes=False, protocol="tcp", **options
    ) as cluster:
        deeptrellis("sim", "mine.yaml", "--scheduler", cluster.scheduler_address, "--out", "cluster")
    assert (folder / "local/mine.csv").read_text() == (folder / "cluster/mine.csv").read_text() == alone


def test_a_stopped_run_goes_on_where_it_was(folder, monkeypatch):
    calls, real = [], uncoded.run_batch
    monkeypatch.setattr(uncoded, "run_batch", lambda *given: calls.append(given) or real(*given))
    whole, batches, journal = table(folder), len(calls), folder / "results/mine.jsonl"
    lines = journal.read_bytes().splitlines(keepends=True)
    journal.write_bytes(b"".join(lines[:11]) + lines[11][:20])
    assert table(folder) == whole and len(calls) == 2 * batches - 10
    assert table(folder, "--seed 5") != whole


def test_batches_of_other_code_stay_but_do_not_count(folder, monkeypatch, capsys):
    table(folder)
    before = (folder / "results/mine.jsonl").read_text()
    monkeypatch.setattr(journal_module, "code_digest", lambda: "another")
    table(folder)
    after = (folder / "results/mine.jsonl").read_text()
    assert after.startswith(before) and after.count('"batch"') == 2 * before.count('"batch"')
    assert "of other code" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["sim/kinds/uncoded.py", "models/fbnet.onnx", "cpp_sources.sha256"])
def test_the_digest_follows_python_models_and_cpp(folder, name):
    installed, digest = Path(dt.__file__).parent, code_digest.__wrapped__
    copy = shutil.copytree(installed, folder / "copy", ignore=shutil.ignore_patterns("*.so*", "*.pyc"))
    assert digest(copy) == digest()
    (copy / name).write_bytes((installed / name).read_bytes() + b"#")
    assert digest(copy) != digest()


def test_a_journal_that_is_newer_damaged_or_in_use_is_left_alone(folder, capsys):
    (folder / "results").mkdir()
    journal = folder / "results/mine.jsonl"
    for text, cause in (('{"version": 2}\n', "results format 2"), ('{"version": 1}\n[]\n', "--fresh")):
        journal.write_text(text)
        assert main(["sim", "mine.yaml", "--jobs", "1"]) == 2
        assert cause in capsys.readouterr().err and journal.read_text() == text
    with journal.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert main(["sim", "mine.yaml", "--jobs", "1", "--fresh"]) == 2
    assert "another run" in capsys.readouterr().err and journal.read_text() == text


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("bits: 2e3", "bit: 2e3", "line 4: unknown key 'bit'; did you mean 'bits'?"),
        ("stop:", "halt:", "line 8: unknown key 'halt'"),
        ("version: 1", "version: 2\nnovelty: 1", "reads experiment format 1, not 2"),
        ("version: 1", "", "'version' is missing"),
        ("kind: uncoded", "kind: os.path", "unknown kind"),
        ("2e3", "2.5", "whole number"),
        ("2e3", "-1", "bits must be from"),
        ("2e3", "1, bits: 2", "given twice"),
        ("bits: 2e3", "ebn0_db: 1", "swept by x"),
        ("[ber,", "[fer,", "unknown metric"),
        ("[0, 4, 7]", "[]", "at least one"),
        ("[0, 4, 7]", "&a [*a]", "single value"),
        ("[0, 4, 7]", "[" * 600, "not valid YAML"),
        ("2e3", "!!python/name:os.getcwd ''", "whole number"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named(old, new, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        parse_experiment(FILE.replace(old, new), "mine")


@fuzzed(200)
@given(st.integers(0, len(FILE)), st.integers(0, 12), st.text("{}[]:,-&*!?#'\n 019e.ax~\0", max_size=5))
def test_any_edit_is_read_or_refused(place, length, text):
    with contextlib.suppress(ValueError):
        assert parse_experiment(FILE[:place] + text + FILE[place + length :], "mine").points


@pytest.mark.parametrize("name", shipped_experiments())
def test_shipped_experiments_are_valid(name):
    assert 0 < len(load_experiment(name, quick=True).points) <= len(load_experiment(name).points)


def test_independent_trials_get_wilsons_interval():
    for errors in (0, 3, 500):
        expected = stats.binomtest(errors, 1000).proportion_ci(method="wilson")
        assert tally.rate(errors, 1000).interval() == pytest.approx(tuple(expected), rel=1e-3, abs=1e-12)


def test_intervals_cover_bursty_errors():
    rng = np.random.default_rng(0)
    runs = [
        tally.frame_rate(np.repeat(rng.random((100, 10)) < 0.05, 20, axis=1)).interval() for _ in range(300)
    ]
    assert 0.9 < np.mean([low < 0.05 < high for low, high in runs]) < 0.99
