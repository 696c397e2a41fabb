"""Starts the stock GRC tools, which otherwise run the system's Python and see no virtual environment."""

import os
import shutil
import sys
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_TOOLS = {"grc": "gnuradio-companion", "grcc": "grcc"}


def blocks_folder() -> Path:
    """Where this installation keeps its block definitions: share/ under the nearest prefix."""
    for prefix in _PACKAGE.parents:
        folder = prefix / "share/gnuradio/grc/blocks"
        if any(folder.glob("deeptrellis_*.block.yml")):
            return folder
    raise RuntimeError(f"no GRC block definitions are installed above {_PACKAGE}: install the module again")


def pass_through(command: str, words: list[str]) -> int:
    tool = shutil.which(_TOOLS[command])
    if tool is None:
        raise RuntimeError(f"{_TOOLS[command]} is not on PATH: install the gnuradio package")
    environment = dict(os.environ)
    # Of two blocks with one id the later path wins, so ours goes last.
    for name, ours in (("GRC_BLOCKS_PATH", blocks_folder()), ("PYTHONPATH", _PACKAGE.parents[1])):
        environment[name] = os.pathsep.join(filter(None, [environment.get(name), str(ours)]))
    os.execve(sys.executable, [sys.executable, tool, *words], environment)
