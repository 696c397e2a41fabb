# SPDX-License-Identifier: GPL-3.0-or-later
import os
import subprocess
from pathlib import Path

import pytest
from ble_air import json_lines
from gnuradio.deeptrellis import cli


@pytest.fixture(scope="session")
def no_network():
    """A prefix that takes the network from a command: radio drivers broadcast to look for devices."""
    for words in (["unshare", "-n"], ["unshare", "-rn"]):
        if subprocess.run([*words, "true"], capture_output=True).returncode == 0:
            return words
    pytest.skip("this user may not make a network namespace")


@pytest.fixture(scope="session")
def replay_environment(tmp_path_factory):
    """An environment in which SoapySDR's only driver and libhackrf replay what REPLAY_ARGS names."""
    folder, here = tmp_path_factory.mktemp("soapy"), Path(__file__).parent
    (folder / "lib").mkdir()
    compiler = [os.environ.get("CXX", "c++"), "-std=c++17", "-O1", "-shared", "-fPIC", "-o"]
    subprocess.run([*compiler, folder / "libreplay.so", here / "replay_driver.cc", "-lSoapySDR"], check=True)
    subprocess.run([*compiler, folder / "lib/libhackrf.so.0", here / "replay_libhackrf.cc"], check=True)
    libraries = os.pathsep.join(filter(None, [str(folder / "lib"), os.environ.get("LD_LIBRARY_PATH")]))
    places = {
        "SOAPY_SDR_PLUGIN_PATH": str(folder),
        "SOAPY_SDR_ROOT": str(folder),
        "LD_LIBRARY_PATH": libraries,
    }
    return os.environ | places


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder: starting Python costs more than the rest."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", dict(os.environ))

    def run(*words, status=0):
        try:
            result = cli.main(list(map(str, words)))
        except SystemExit as exit:
            result = exit.code
        output = capfd.readouterr()
        assert result == status, output.err
        return output

    return run


@pytest.fixture
def receive(run, tmp_path):
    def receive(*words, status=0):
        output = run("ble-rx", *words, "--jsonl", "out.jsonl", status=status)
        return json_lines(tmp_path / "out.jsonl"), output

    return receive
