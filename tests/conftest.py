# SPDX-License-Identifier: GPL-3.0-or-later
import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_generate_tests(metafunc):
    if "simd_target" in metafunc.fixturenames:
        from gnuradio.deeptrellis import _simd

        metafunc.parametrize("simd_target", _simd.targets(), indirect=True)


@pytest.fixture
def simd_target(request):
    """Repeats a test on every SIMD target of this machine."""
    from gnuradio.deeptrellis import _simd

    _simd.force_target(request.param)
    yield request.param
    _simd.force_target("")


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared/data"
    if not folder.is_dir():
        pytest.skip("the third-party recordings and matrices are not at ../shared/data")
    return folder


@pytest.fixture(scope="session")
def platform():
    """GRC without its window, with the stock blocks and ours."""
    from gnuradio import gr
    from gnuradio.deeptrellis.cli.grc import blocks_folder
    from gnuradio.grc.core.platform import Platform

    is_new = "install_prefix" in inspect.signature(Platform.Config).parameters
    platform = Platform(
        version=gr.version(), prefs=gr.prefs(), **{"install_prefix": gr.prefix()} if is_new else {}
    )
    platform.build_library([os.path.join(gr.prefix(), "share/gnuradio/grc/blocks"), str(blocks_folder())])
    return platform


@pytest.fixture(scope="session")
def deeptrellis():
    """Runs the installed command and checks its exit status."""

    def run(*words, status=0, **options):
        command = [Path(sys.executable).with_name("deeptrellis"), *map(str, words)]
        result = subprocess.run(command, **{"capture_output": True, "text": True, "timeout": 240, **options})
        assert result.returncode == status, f"{result.stdout}\n{result.stderr}"
        assert "Traceback" not in str(result.stderr)
        return result

    return run
