# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs clang-tidy on the C++ sources, skipping those whose object file is unchanged since they passed.

usage: .venv/bin/python tools/tidy.py [PART_OF_PATH...]
"""

import hashlib
import json
import os
import re
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from gnuradio.deeptrellis.system import usable_cores

ROOT = Path(__file__).resolve().parents[1]
PASSED = ROOT / "build/tidy-passed"
GCC_ONLY = {"-fcx-limited-range"}

Entry = dict[str, str]


def sources(entry: Entry) -> list[Path]:
    """The compiled file, or those that it combines."""
    path = Path(entry["file"])
    combined = re.findall(r'#include "(/.*\.cc)"', path.read_text())
    return [Path(name) for name in combined] or [path]


def stamp(entry: Entry) -> Path:
    words = shlex.split(entry["command"])
    built = Path(entry["directory"], words[words.index("-o") + 1])
    inputs = (built, *sources(entry), ROOT / ".clang-tidy")
    return PASSED / hashlib.sha256(b"".join(path.read_bytes() for path in inputs)).hexdigest()


def findings(entry: Entry) -> str:
    words = shlex.split(entry["command"])
    flags = [word for word in words[1 : words.index("-o")] if word not in GCC_ONLY]
    # One Highway target shows every line of a kernel.
    command = ["clang-tidy", "--quiet", entry["file"], "--", *flags, "-DHWY_COMPILE_ONLY_STATIC"]
    result = subprocess.run(command, cwd=entry["directory"], capture_output=True, text=True)
    if result.returncode:
        return f"{result.stdout}{result.stderr}clang-tidy ended with status {result.returncode}\n"
    stamp(entry).touch()
    return ""


def main(patterns: list[str]) -> int:
    PASSED.mkdir(exist_ok=True)
    chosen = [
        entry
        for entry in json.loads((ROOT / "build/compile_commands.json").read_text())
        if entry["file"].endswith(".cc")
        and any(part in str(path) for path in sources(entry) for part in patterns or [""])
    ]
    changed = [entry for entry in chosen if not stamp(entry).exists()]
    failures = 0
    with ThreadPoolExecutor(usable_cores()) as pool:
        jobs = {pool.submit(findings, entry): entry for entry in changed}
        for count, job in enumerate(as_completed(jobs), 1):
            name = os.path.relpath(jobs[job]["file"], ROOT)
            print(f"{job.result()}[{count}/{len(jobs)}] clang-tidy {name}", flush=True)
            failures += bool(job.result())
    print(f"clang-tidy: {len(chosen)} files, {failures} with findings")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
