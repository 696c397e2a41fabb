"""Runs clang-tidy on the C++ sources, skipping those whose object file is unchanged since they passed."""

import hashlib
import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PASSED = ROOT / "build/tidy-passed"
GCC_ONLY = {"-fcx-limited-range"}


def check(entry: dict[str, str]) -> bool:
    words = shlex.split(entry["command"])
    output_at = words.index("-o")
    built = Path(entry["directory"], words[output_at + 1])
    inputs = (built, Path(entry["file"]), ROOT / ".clang-tidy")
    stamp = PASSED / hashlib.sha256(b"".join(path.read_bytes() for path in inputs)).hexdigest()
    if stamp.exists():
        return True
    flags = [word for word in words[1:output_at] if word not in GCC_ONLY]
    # One Highway target shows every line of a kernel.
    command = ["clang-tidy", "--quiet", entry["file"], "--", *flags, "-DHWY_COMPILE_ONLY_STATIC"]
    result = subprocess.run(command, cwd=entry["directory"], capture_output=True, text=True)
    if result.returncode:
        print(result.stdout, result.stderr, sep="", flush=True)
        return False
    stamp.touch()
    return True


def main(patterns: list[str]) -> int:
    PASSED.mkdir(exist_ok=True)
    entries = json.loads((ROOT / "build/compile_commands.json").read_text())
    chosen = [entry for entry in entries if any(part in entry["file"] for part in patterns or [""])]
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        failures = list(pool.map(check, chosen)).count(False)
    print(f"clang-tidy: {len(chosen)} files, {failures} with findings")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
