# SPDX-License-Identifier: GPL-3.0-or-later
"""The generated reference, and the docstrings that it is made from."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.deeptrellis.cli.grc import blocks_folder
from public_api import is_compiled, parameters, public_callables, public_objects

DOCS = Path(__file__).resolve().parents[2] / "docs"
CALLABLES = public_callables()


def docstring(value):
    text = inspect.getdoc(value) or ""
    if inspect.isclass(value):
        # What a class inherits describes its base, and a named tuple's default only lists its fields.
        return (
            ""
            if (vars(value).get("__doc__") or "").startswith(f"{value.__name__}(") or not value.__doc__
            else text
        )
    return text.partition("\n")[2].strip() if is_compiled(value) else text


def described(text):
    """The names that have an entry under Args or Attributes. One may serve several, with commas."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?:(?: .*)?\n)*)", text + "\n", re.MULTILINE)
    entries = re.findall(r"^    (\w[\w, ]*?)(?: \(.*\))?:\s+\S", "".join(sections), re.MULTILINE)
    return {name.strip() for entry in entries for name in entry.split(",")}


def faults(name, value, of_class=frozenset()):
    """`of_class` is what the docstring of a method's class describes."""
    listed = [parameter for parameter in parameters(value) if not parameter.name.startswith("_")]
    if hidden := [p.name for p in listed if p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]:
        return f"hides its arguments in {hidden[0]}"
    # The class's own entry for K also serves K() and set_K(K).
    if name.rpartition(".")[2].removeprefix("set_") in of_class and len(listed) <= 1:
        return None
    if not docstring(value):
        return "has no docstring"
    missing = [parameter.name for parameter in listed if parameter.name not in described(docstring(value))]
    return f"has no entry under Args for {', '.join(missing)}" if missing else None


@pytest.mark.parametrize("name", [name for name in public_objects() if name in CALLABLES])
def test_every_argument_is_listed_and_described(name):
    of_class = described(docstring(CALLABLES[name]))
    found = {
        each: faults(each, value, () if each == name else of_class)
        for each, value in CALLABLES.items()
        if each == name or each.startswith(f"{name}.")
    }
    assert not any(found.values()), "\n".join(f"{each} {fault}" for each, fault in found.items() if fault)


def test_the_check_notices_each_fault():
    def hides(**options):
        """Hides."""

    def omits(first, second, third):
        """Names `third` only in passing.

        Args:
            first, second: are described.
        """

    assert "hides" in faults("hides", hides)
    assert faults("omits", omits).endswith("for third")
    assert "no docstring" in faults("bare", lambda: None)


def test_the_manual_builds_without_warnings_and_lists_everything(tmp_path):
    pytest.importorskip("myst_parser")
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "--keep-going", "-b", "text", DOCS, tmp_path]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    python, blocks = ((tmp_path / f"reference/{page}.txt").read_text() for page in ("python", "blocks"))
    assert [
        name
        for name in CALLABLES
        if f"{name.rpartition('.')[2]}(" not in python and parameters(CALLABLES[name])
    ] == []
    ids = [path.name.removesuffix(".block.yml") for path in blocks_folder().glob("deeptrellis_*.block.yml")]
    assert ids and [each for each in ids if f'"{each}"' not in blocks] == []
