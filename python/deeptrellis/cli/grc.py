# SPDX-License-Identifier: GPL-3.0-or-later
"""Starts the stock GRC tools, which otherwise run the system's Python and see no virtual environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from . import stock_grc

_PACKAGE = Path(__file__).resolve().parents[1]
_TOOLS = {"grc": "gnuradio-companion", "grcc": "grcc"}
_OWN_HELP = """\
deeptrellis grc --install   make the stock gnuradio-companion and grcc find the blocks, for this user
deeptrellis grc --remove    undo that
Other arguments go to the stock tool:
"""

# All that GRC loads before it opens its window. Its widgets load only where there is a display.
_LOAD_WINDOW = """
import gi
gi.require_version("Gtk", "3.0")
gi.require_version("PangoCairo", "1.0")
gi.require_foreign("cairo", "Context")
import gnuradio.grc.main, gnuradio.grc.core.platform
from gi.repository import Gdk, PangoCairo
if Gdk.Screen.get_default():
    import gnuradio.grc.gui.Platform, gnuradio.grc.gui.Application
"""


def blocks_folder() -> Path:
    """Where this installation keeps its block definitions: share/ under the nearest prefix."""
    for prefix in _PACKAGE.parents:
        folder = prefix / "share/gnuradio/grc/blocks"
        if any(folder.glob("deeptrellis_*.block.yml")):
            return folder
    raise RuntimeError(f"no GRC block definitions are installed above {_PACKAGE}: install the module again")


def check_window_loads() -> None:
    # In a process of its own, since a broken GTK may abort.
    result = subprocess.run([sys.executable, "-c", _LOAD_WINDOW], capture_output=True, text=True)
    if result.returncode:
        cause = result.stderr.strip().rpartition("\n")[2] or f"status {result.returncode}"
        raise RuntimeError(
            f"GNU Radio Companion cannot load ({cause}): install GTK 3 for Python "
            "(Debian: gir1.2-gtk-3.0 python3-gi python3-gi-cairo)"
        )


def pass_through(command: str, words: list[str]) -> int:
    if words == ["--install"]:
        print(stock_grc.install(blocks_folder(), _PACKAGE))
        return 0
    if words == ["--remove"]:
        print(stock_grc.remove())
        return 0
    if {"--install", "--remove"} & set(words):
        raise ValueError("--install and --remove each go alone")
    if {"-h", "--help"} & set(words):
        print(_OWN_HELP, flush=True)
    tool = shutil.which(_TOOLS[command])
    if tool is None:
        raise RuntimeError(f"{_TOOLS[command]} is not on PATH: install the gnuradio package")
    if command == "grc":
        check_window_loads()
    environment = dict(os.environ)
    # Of two blocks with one id the later path wins, so ours goes last.
    for name, ours in (("GRC_BLOCKS_PATH", blocks_folder()), ("PYTHONPATH", _PACKAGE.parents[1])):
        environment[name] = os.pathsep.join(filter(None, [environment.get(name), str(ours)]))
    os.execve(sys.executable, [sys.executable, tool, *words], environment)
