"""The doctor, the classic failures, and the catalogue of public names and GRC blocks."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from gnuradio import deeptrellis as dt

ROOT = Path(__file__).resolve().parents[1]
DEFINITIONS = sorted(ROOT.glob("grc/*.block.yml"))

NO_GNU_RADIO = "sys.modules['gnuradio.gr'] = sys.modules['pmt'] = None"
NUMPY_2 = "import numpy; numpy.__version__ = '2.1.0'"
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


def test_the_doctor_reports_each_part_and_follows_the_extcap(deeptrellis, tmp_path):
    home = {"env": os.environ | {"HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path)}}
    report = deeptrellis("doctor", **home).stdout
    for part in ("GNU Radio", "Python", "SIMD", "ONNX Runtime", "PyTorch", "GRC", "USRP"):
        assert f"ok     {part}" in report
    assert "run `deeptrellis extcap`" in report
    deeptrellis("extcap", **home)
    assert "ok     extcap" in deeptrellis("doctor", **home).stdout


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
    assert report.returncode == 1 and remedy in report.stdout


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
