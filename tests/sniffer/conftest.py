import os
import subprocess
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def no_network():
    """A prefix that takes the network from a command: radio drivers broadcast to look for devices."""
    for words in (["unshare", "-n"], ["unshare", "-rn"]):
        if subprocess.run([*words, "true"], capture_output=True).returncode == 0:
            return words
    pytest.skip("this user may not make a network namespace")


@pytest.fixture(scope="session")
def replay_environment(tmp_path_factory):
    """An environment in which SoapySDR's only driver is replay_driver.cc, standing in for a HackRF."""
    folder = tmp_path_factory.mktemp("soapy")
    source = Path(__file__).with_name("replay_driver.cc")
    compiler = [os.environ.get("CXX", "c++"), "-std=c++17", "-O1", "-shared", "-fPIC"]
    subprocess.run([*compiler, source, "-o", folder / "libreplay.so", "-lSoapySDR"], check=True)
    return os.environ | {"SOAPY_SDR_PLUGIN_PATH": str(folder), "SOAPY_SDR_ROOT": str(folder)}
