# SPDX-License-Identifier: GPL-3.0-or-later
"""The manual's programs run, and the commands and files that it names exist."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import manual_pages
import pytest
from manual_pages import blocks_of, compiled
from release_surface import present_surface

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return str(page.relative_to(ROOT))


@cache
def without_network():
    """`doctor` and the radio drivers broadcast when they look for devices."""
    prefix = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
    usable = shutil.which("unshare") and not subprocess.run([*prefix, "true"], capture_output=True).returncode
    return prefix if usable else []


def run_page(page, folder):
    """Returns the exit status and all output. The folder looks like a checkout with `.venv` active."""
    code = "".join(block.code for block in blocks_of(page) if block.is_run)
    if not without_network() and re.search(r"\bdoctor\b|--radio", code):
        pytest.skip("this page looks for radios, and no network namespace can be made here")
    shutil.copytree(ROOT / "examples", folder / "examples")
    (folder / ".venv").symlink_to(sys.prefix)
    with tempfile.TemporaryDirectory() as home, tempfile.TemporaryFile("w+", errors="replace") as output:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
        environment |= {"HOME": home, "XDG_RUNTIME_DIR": home, "MPLBACKEND": "agg"}
        environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        process = subprocess.Popen(
            [*without_network(), sys.executable, manual_pages.__file__, page],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            process.wait(280)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # Whatever the page left in the background.
        output.seek(0)
        return process.returncode, output.read()


@pytest.mark.parametrize("page", [p for p in PAGES if any(b.is_run for b in blocks_of(p))], ids=name_of)
def test_the_programs_of_a_page_run(page, tmp_path):
    status, output = run_page(page, tmp_path)
    print(output)
    assert status == 0


@pytest.mark.parametrize("fault", ["```python\nassert x == 2\n```", "```sh\ntest -f absent\ntrue\n```"])
def test_a_failing_block_fails_its_page(fault, tmp_path):
    page = tmp_path / "tutorials/page.md"
    page.parent.mkdir()
    skipped = "<!-- not run: needs a radio -->\n```sh\nfalse\n```"
    page.write_text(f"```python\nx = 1\n```\n{skipped}\n{fault}\n")
    status, output = run_page(page, tmp_path)
    assert status and re.search(r'page\.md(:|", line )9', output)


@cache
def surface():
    return present_surface()


def unknown_names(text):
    """The subcommands, flags, experiments, benchmarks and files in the text that do not exist."""
    text, unknown = text.replace("\\\n", " "), []
    for line in re.findall(r"(?:^|`|\$ |bin/|\| |&& )deeptrellis ([a-z][^`\n#|>&;]*)", text, re.MULTILINE):
        command, words = "deeptrellis", line.split()
        while words and f"{command} {words[0]}" in surface() and not words[0].startswith("-"):
            command += f" {words.pop(0)}"
        flags = [word.partition("=")[0] for word in words if re.match(r"--[a-z]", word) and word != "--help"]
        wanted = [f"{command} {flag}" for flag in flags if not command.startswith("deeptrellis grc")]
        if words and re.fullmatch(r"[a-z][a-z0-9-]*", words[0]):
            if command == "deeptrellis sim":
                wanted.append(f"shipped experiment {words[0]}")
            elif command in ("deeptrellis", "deeptrellis train"):
                wanted.append(f"{command} {words[0]}")
        unknown += [name for name in wanted if name not in surface()]
    paths = re.findall(r"(?<![\w/.-])(?:examples|tests|tools|bench|docs)/[a-z0-9_/-]+\.[a-z]+\b", text)
    paths += [f"bench/{name}.py" for name in re.findall(r"\./run bench ([a-z_]+)", text)]
    return unknown + [path for path in paths if not (ROOT / path).exists()]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_what_a_page_names_exists(page):
    text = page.read_text(encoding="utf-8")
    assert unknown_names(text) == []
    assert re.findall(r"@[A-Z]+@|^[A-Z]{4,}$|\bTODO\b", text, re.MULTILINE) == [], "left to be filled in"
    for block in blocks_of(page):
        if block.language == "python":
            compiled(page, block)


def test_names_that_do_not_exist_are_noticed():
    good = "`deeptrellis sim uncoded-bpsk --quick`, `deeptrellis train fbnet --out x`, `./run bench marker`"
    bad = "`deeptrellis sim gone`, `deeptrellis train fbnet --gone`, `deeptrellis gone`, examples/gone.py"
    assert unknown_names(good) == [] and len(unknown_names(bad)) == 4
