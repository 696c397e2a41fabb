# SPDX-License-Identifier: GPL-3.0-or-later
"""Installs the module as a user would, and uses it from another folder.

usage: .venv/bin/python tools/check_install.py [wheel] [git] [prefix]
       python tools/check_install.py --installed

`git` takes the last commit, and fetches what it needs with pip. The others reach no network: they borrow the
Python dependencies from .venv/. `--installed` installs nothing, and uses the module in this Python's prefix.
"""

import json
import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SYSTEM_PYTHON = Path(sys.base_prefix, "bin/python3")


def run(*command: object, folder: Path = ROOT, **variables: str) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | variables
    result = subprocess.run(
        list(map(str, command)), cwd=folder, env=environment, capture_output=True, text=True
    )
    if result.returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}\n{result.stdout[-4000:]}{result.stderr[-4000:]}")
    return result.stdout


def require(condition: object, complaint: str) -> None:
    if not condition:
        sys.exit(f"failed: {complaint}")


def make_environment(folder: Path, *, borrow: bool) -> Path:
    run(SYSTEM_PYTHON, "-m", "venv", "--system-site-packages", *["--without-pip"] * borrow, folder)
    if borrow:
        (packages,) = folder.glob("lib/python*/site-packages")
        for entry in Path(sysconfig.get_path("purelib")).iterdir():
            if entry.name != "gnuradio" and not entry.name.startswith(("torch", "__pycache__")):
                (packages / entry.name).symlink_to(entry)
    return folder / "bin/python"


def from_wheel(prefix: Path) -> None:
    wheels = prefix.with_name("wheels")
    options = ["--no-deps", "--no-build-isolation", "--config-settings=build-dir=build-wheel"]
    # Under the name that CMake gives the compiler, ccache already has every object.
    run(
        sys.executable,
        "-m",
        "pip",
        "wheel",
        *options,
        "--wheel-dir",
        wheels,
        ROOT,
        CXX=os.environ.get("CXX", "c++"),
    )
    python = make_environment(prefix, borrow=True)
    run(python, "-m", "pip", "install", "--no-deps", "--no-index", *wheels.glob("*.whl"))


def from_git(prefix: Path) -> None:
    commit = run("git", "rev-parse", "HEAD").strip()
    run(make_environment(prefix, borrow=False), "-m", "pip", "install", f"git+{ROOT.as_uri()}@{commit}")


def from_cmake(prefix: Path) -> None:
    python, build = make_environment(prefix.with_name("python"), borrow=True), ROOT / "build-prefix"
    run("cmake", "-S", ROOT, "-B", build, f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPython_EXECUTABLE={python}")
    run("cmake", "--build", build, "--parallel", os.cpu_count())
    run("cmake", "--install", build)

    program = prefix.with_name("program")
    run("cmake", "-S", ROOT / "examples/cpp", "-B", program, f"-DCMAKE_PREFIX_PATH={prefix}")
    run("cmake", "--build", program)
    run(prefix / "bin/deeptrellis", "ble-tx", program / "air.cf32", "--count=3", "--snr=15")
    require(
        "3 packets" in run(program / "count_packets", program / "air.cf32"), "the C++ program lost packets"
    )


def use(prefix: Path, scratch: Path) -> None:
    folder, command = scratch / "my café", prefix / "bin/deeptrellis"
    folder.mkdir()
    report = run(command, "doctor", folder=folder)
    lines = {line[7:21].strip(): line for line in report.splitlines()}
    require(
        all(str(prefix) in lines[name] for name in ("deeptrellis", "GRC")),
        f"another copy is in use\n{report}",
    )
    require("shipped models load" in lines["ONNX Runtime"], report)

    run(command, "ble-tx", "air.sigmf-meta", "--phy=1M,2M,S2,S8", "--count=4", "--snr=15", folder=folder)
    for detector in ("model", "learned"):
        heard = run(command, "ble-rx", "air.sigmf-meta", f"--detector={detector}", "--jsonl=-", folder=folder)
        phys = [json.loads(line)["phy"] for line in heard.splitlines()]
        require(phys == ["1M", "2M", "S2", "S8"], f"the {detector} detector heard {phys}")
    require(
        "ble_file_replay" in run(command, "grc", "--examples", folder=folder), "no examples are installed"
    )
    run(command, "grcc", "-o", folder, "ble_file_replay", folder=folder)
    require("ble_receiver" in (folder / "ble_file_replay.py").read_text(), "GRC did not find the blocks")


def main(names: list[str]) -> None:
    if names == ["--installed"]:
        with tempfile.TemporaryDirectory() as scratch:
            use(Path(sys.prefix), Path(scratch))
        print(f"the installation in {sys.prefix}: ok")
        return
    ways = {"wheel": from_wheel, "git": from_git, "prefix": from_cmake}
    require(set(names) <= set(ways), f"choose from {', '.join(ways)}")
    for name in names or ways:
        with tempfile.TemporaryDirectory() as scratch:
            prefix = Path(scratch).resolve() / "prefix"
            ways[name](prefix)
            use(prefix, prefix.parent)
        print(f"install from {name}: ok", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
