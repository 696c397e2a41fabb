# SPDX-License-Identifier: GPL-3.0-or-later
"""The installed examples, which `deeptrellis grc` lists and opens by name."""

import ast
from pathlib import Path

import yaml


def listing(folder: Path) -> str:
    flowgraphs = {path.stem: _title(path) for path in sorted(folder.glob("*.grc"))}
    # Running a flowgraph leaves a program of its name beside it.
    programs = {
        path.name: _summary(path) for path in sorted(folder.glob("*.py")) if path.stem not in flowgraphs
    }
    width = max(map(len, flowgraphs | programs), default=0)
    lines = []
    for heading, entries in (
        ("Flowgraphs, which `deeptrellis grc NAME` opens:", flowgraphs),
        (f"Python programs, which lie with them in {folder}:", programs),
    ):
        lines += [heading, *(f"  {name:<{width}}  {text}" for name, text in entries.items())]
    return "\n".join(lines)


def find_flowgraph(word: str, folder: Path) -> str:
    """The file itself if it exists, or else the example that NAME, NAME.grc or examples/NAME.grc means."""
    if Path(word).is_file():
        return word
    name = word.removeprefix("examples/").removesuffix(".grc").removesuffix(".py")
    if "/" not in name:
        if (flowgraph := folder / f"{name}.grc").is_file():
            return str(flowgraph)
        if (program := folder / f"{name}.py").is_file():
            raise ValueError(f"{word} is no flowgraph: run `python {program}`")
    raise ValueError(f"{word} is neither a file nor an example (see `deeptrellis grc --examples`)")


def _title(flowgraph: Path) -> str:
    return str(yaml.safe_load(flowgraph.read_bytes())["options"]["parameters"].get("title", ""))


def _summary(program: Path) -> str:
    return (ast.get_docstring(ast.parse(program.read_bytes())) or "").partition("\n")[0]
