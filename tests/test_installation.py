# SPDX-License-Identifier: GPL-3.0-or-later
"""The doctor, the classic failures, and the catalogue of public names and GRC blocks."""

import configparser
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from gnuradio import deeptrellis as dt
from gnuradio import gr
from gnuradio.deeptrellis import cli, extras, system
from gnuradio.deeptrellis.cli import doctor, grc, stock_grc
from gnuradio.deeptrellis.io import onnx_noise

ROOT = Path(__file__).resolve().parents[1]
DEFINITIONS = sorted(ROOT.glob("grc/*.block.yml"))

NO_GNU_RADIO = "sys.modules['gnuradio.gr'] = sys.modules['pmt'] = None"
# As with the real one, what was compiled for NumPy 1 prints a traceback as it loads.
NUMPY_2 = """
import numpy
numpy.__version__ = '2.1.0'
class Compiled:
    def find_spec(self, name, *_):
        if name in ('gnuradio.gr', 'pmt'):
            print('Traceback', file=sys.stderr)
sys.meta_path.insert(0, Compiled())
"""
OTHER_PYBIND11 = """
class Mismatch:
    def find_spec(self, name, *_):
        if name.endswith('._ble_receiver'):
            raise ImportError('generic_type: type "x" referenced unknown base type "gr::block"')
sys.meta_path.insert(0, Mismatch())
"""


def command_after(sabotage, *words):
    program = f"import sys\n{sabotage}\nfrom gnuradio.deeptrellis.cli import main\nsys.exit(main())"
    return subprocess.run([sys.executable, "-c", program, *words], capture_output=True, text=True)


def test_the_doctor_reports_each_part_and_follows_the_extcap(deeptrellis, tmp_path, monkeypatch):
    for name in ("HOME", "XDG_CONFIG_HOME"):
        monkeypatch.setenv(name, str(tmp_path))
    report = deeptrellis("doctor").stdout
    for part in ("GNU Radio", "Python", "SIMD", "ONNX Runtime", "Speed", "PyTorch", "GRC", "USRP"):
        assert f"ok     {part}" in report
    assert "run `deeptrellis extcap`" in report
    assert cli.main(["extcap"]) == 0
    assert doctor._extcap().startswith(str(tmp_path))


@pytest.mark.parametrize(
    ("sabotage", "remedy"),
    [(NO_GNU_RADIO, "--system-site-packages"), (NUMPY_2, "numpy<2"), (OTHER_PYBIND11, "pybind11-dev")],
)
def test_classic_failures_come_with_their_remedy(sabotage, remedy):
    if sabotage is NUMPY_2 and pytest.importorskip("gnuradio.deeptrellis._simd").PYBIND11_VERSION >= (2, 12):
        pytest.skip("this GNU Radio works with NumPy 2")
    failure = command_after(sabotage, "ble-rx", "any.cf32")
    assert failure.returncode == 1 and remedy in failure.stderr and failure.stderr.count("\n") == 1
    report = command_after(sabotage, "doctor")
    assert report.returncode == 1 and remedy in report.stdout and "Traceback" not in report.stderr


@pytest.mark.parametrize(("is_conda", "advice"), [(True, "conda install -c conda-forge b"), (False, " a")])
def test_advice_suits_the_system(is_conda, advice, tmp_path, monkeypatch):
    (tmp_path / ("conda-meta" if is_conda else "lib")).mkdir()
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    assert system.how_to_install(debian="a", conda="b").rstrip("`").endswith(advice)
    assert ("pytorch-cpu" in extras.remedy("torch", "train")) == is_conda


def test_cores_are_counted_without_affinity(monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    assert system.usable_cores() == os.cpu_count()


def test_every_example_is_installed_listed_and_found_by_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["grc", "--examples"]) == 0
    listed = dict(re.findall(r"^  (\S+) +(\S.*)$", capsys.readouterr().out, re.MULTILINE))
    flowgraphs, programs = (ROOT.glob(f"examples/*.{kind}") for kind in ("grc", "py"))
    assert set(listed) == {path.stem for path in flowgraphs} | {path.name for path in programs}

    started = []
    monkeypatch.setattr(os, "execve", lambda _, words, __: started.append(words[2:]) or sys.exit())
    Path("viterbinet.grc").touch()
    with pytest.raises(SystemExit):
        cli.main(["grcc", "-o", "viterbinet", "viterbinet", "examples/viterbinet.grc", "viterbinet.grc"])
    installed = str(grc.examples_folder() / "viterbinet.grc")
    assert started == [["-o", "viterbinet", installed, installed, "viterbinet.grc"]]
    for word, cause in (("absent", "--examples"), ("make_pilots", "run `python")):
        assert cli.main(["grc", word]) == 2 and cause in capsys.readouterr().err


@pytest.mark.parametrize("name", dt.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(dt, name).__doc__
    assert any(name in page.read_text() for page in ROOT.glob("docs/*.md"))


@pytest.mark.parametrize("path", DEFINITIONS, ids=lambda path: path.name)
def test_grc_blocks_share_one_tree_and_have_help(path):
    block = yaml.safe_load(path.read_text())
    assert path.name == f"{block['id'].removeprefix('variable_')}.block.yml"
    assert block["category"].startswith("[Deep Trellis]/")
    assert len(block["documentation"]) > 80


@pytest.mark.parametrize("listing", ["environment.yml", ".conda/recipe/meta.yaml", "debian/control"])
def test_each_packaging_names_every_dependency(listing):
    block = re.search(r"^dependencies = \[(.*?)\]", (ROOT / "pyproject.toml").read_text(), re.M | re.S)[1]
    names = [name.removeprefix("py") for name in re.findall(r'^ +"([\w-]+)', block, re.MULTILINE)]
    text = (ROOT / listing).read_text()
    assert names and [name for name in names if not re.search(rf"(- (py)?|python3-){name}\b", text)] == []


def test_the_manifest_and_the_debian_package_have_this_version():
    assert yaml.safe_load((ROOT / "MANIFEST.yml").read_text())["version"] == dt.__version__
    assert (ROOT / "debian/changelog").read_text().startswith(f"gr-deeptrellis ({dt.__version__})")


@pytest.mark.parametrize(("module", "remedy"), [("gi", "gir1.2-gtk-3.0"), ("PyQt5", "python3-pyqt5")])
def test_the_doctor_names_a_missing_toolkit(module, remedy, tmp_path, monkeypatch, capsys):
    (tmp_path / f"{module}.py").write_text("raise ValueError('Toolkit not available')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(doctor, "_CHECKS", [check for check in doctor._CHECKS if check[0] == "GRC"])
    assert cli.main(["doctor"]) == 0
    report = capsys.readouterr().out
    assert report.startswith("absent GRC") and "Toolkit not available" in report and remedy in report
    if module == "gi":
        assert cli.main(["grc"]) == 1 and remedy in capsys.readouterr().err


@pytest.mark.parametrize(("pybind11", "added"), [("2.10.3", ["numpy<2"]), ("2.13.6", []), ("3.0.1", [])])
def test_a_wheel_limits_numpy_by_the_installed_gnu_radio(pybind11, added, tmp_path, monkeypatch):
    program = tmp_path / "gnuradio-config-info"
    program.write_text(f"#!/bin/sh\necho {pybind11}\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    plugin = runpy.run_path(str(ROOT / "tools/numpy_limit.py"))
    assert plugin["dynamic_metadata"]({}, {}) == {"dependencies": added}


def test_fec_classes_compile_against_both_forms_of_generic_work(tmp_path):
    """GNU Radio 3.10.11 made the input const. The build checks one form, and this the other."""
    (tmp_path / "gnuradio/fec").mkdir(parents=True)
    for name in ("gnuradio/fec/generic_decoder.h", "gnuradio/fec/generic_encoder.h"):
        header, count = re.subn(
            r"generic_work\((const )?void\*",
            lambda found: "generic_work(void*" if found[1] else "generic_work(const void*",
            Path(gr.prefix(), "include", name).read_text(),
        )
        assert count == 1
        (tmp_path / name).write_text(header)
    sources = [path for path in sorted(ROOT.glob("lib/blocks/*.cc")) if "generic_work" in path.read_text()]
    assert sources
    flags = subprocess.check_output(
        ["pkg-config", "--cflags", "gnuradio-runtime", "spdlog"], text=True
    ).split()
    folders = [f"-I{folder}" for folder in (tmp_path, ROOT / "include", ROOT / "lib")]
    result = subprocess.run(
        ["c++", "-std=c++17", "-fsyntax-only", *folders, *flags, "-xc++", "-"],
        input="".join(f'#include "{path}"\n' for path in sources),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr


def test_one_command_shows_the_blocks_to_the_stock_grcc_and_another_undoes_it(deeptrellis, tmp_path):
    kept = ("PATH", "LANG", "QT_QPA_PLATFORM")
    home = {"env": {name: os.environ[name] for name in kept if name in os.environ} | {"HOME": str(tmp_path)}}
    ask = (
        "from gnuradio import gr; print(gr.paths.userconf() if hasattr(gr, 'paths') else gr.userconf_path())"
    )
    settings = Path(
        subprocess.check_output([sys.executable, "-c", ask], text=True, **home).strip(), "config.conf"
    )
    settings.parent.mkdir(parents=True, exist_ok=True)
    mine = "# Mine.\n[grc]\nlocal_blocks_path = /opt/overruled\n[log]\nlog_level = warn\n"
    mine += "[grc]\nlocal_blocks_path = /opt/blocks\ncanvas_font_size = 9\n[grc]\nxterm_executable = xterm\n"
    settings.write_text(mine)
    stock_python = Path(sys.base_prefix, "bin/python3")

    def stock(*words):
        return subprocess.run([stock_python, *words], capture_output=True, text=True, cwd=tmp_path, **home)

    use = "from gnuradio import deeptrellis as dt; dt.ble_receiver, dt.onnx_likelihood; import onnxruntime"
    if stock("-c", use).returncode == 0:
        pytest.skip("the system has its own copy of the module")
    for _ in range(2):
        deeptrellis("grc", "--install", **home)
    assert settings.read_text().count("deeptrellis") == 1 and "/opt/blocks:" in settings.read_text()
    result = stock(shutil.which("grcc"), "-o", tmp_path, ROOT / "examples/ble_file_replay.grc")
    assert "deeptrellis.ble_receiver" in (tmp_path / "ble_file_replay.py").read_text(), result.stdout
    assert (result := stock("-c", use)).returncode == 0, result.stderr

    deeptrellis("grc", "--remove", **home)
    assert settings.read_text() == mine and not list(tmp_path.rglob("deeptrellis*"))
    assert "Nothing was installed" in deeptrellis("grc", "--remove", **home).stdout


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[log]\nlog_level = warn",
        "[grc]",
        "[GRC]\r\na = 1\r\n",
        "[x]\nlocal_blocks_path = /x\n[grc]\n# a\n",
    ],
)
def test_settings_files_keep_what_they_had(text):
    before, after = configparser.ConfigParser(), configparser.ConfigParser()
    before.read_string(text.lower())
    after.read_string(stock_grc._with_paths(text, ["/a", "/b"]).lower())
    assert after["grc"].pop("local_blocks_path") == "/a:/b"
    assert all(dict(after[name]) == dict(before[name]) for name in before)


def test_only_the_schema_errors_of_debians_onnx_runtime_are_dropped(capfd, monkeypatch):
    monkeypatch.setattr(onnx_noise, "_done", False)
    noise = b"Schema error: Trying to register schema Abs, but it is already registered from file a\n\n"
    with onnx_noise.without_schema_errors():
        os.write(2, noise + b"kept\n" + noise)
    os.write(2, b"after\n")
    assert capfd.readouterr().err == "kept\nafter\n"
