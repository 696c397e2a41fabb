# SPDX-License-Identifier: GPL-3.0-or-later
"""Starts the stock GRC tools, which otherwise run the system's Python and see no virtual environment."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from ..system import how_to_install
from . import examples, stock_grc

_PACKAGE = Path(__file__).resolve().parents[1]
_TOOLS = {"grc": "gnuradio-companion", "grcc": "grcc"}
_OWN_HELP = """\
deeptrellis grc --examples  list the installed examples
deeptrellis grc NAME        open one of them, or a file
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


def examples_folder() -> Path:
    return blocks_folder().parents[1] / "examples/deeptrellis"


def find_tool(command: str) -> str:
    if tool := shutil.which(_TOOLS[command]):
        return tool
    raise RuntimeError(
        f"{_TOOLS[command]} is not on PATH: {how_to_install(debian='gnuradio', conda='gnuradio-grc')}"
    )


def _check_runs(program: str, fault: str, remedy: str) -> None:
    # In a process of its own, since a broken toolkit may abort.
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    if result.returncode:
        cause = result.stderr.strip().rpartition("\n")[2] or f"status {result.returncode}"
        raise RuntimeError(f"{fault} ({cause}): {remedy}")


def check_window_loads() -> None:
    remedy = how_to_install(debian="gir1.2-gtk-3.0 python3-gi python3-gi-cairo", conda="gnuradio-grc")
    _check_runs(_LOAD_WINDOW, "GNU Radio Companion cannot load", remedy)


def check_plots_load() -> None:
    remedy = how_to_install(debian="gnuradio python3-pyqt5", conda="gnuradio-qtgui")
    _check_runs("import PyQt5.Qt, gnuradio.qtgui", "the examples' windows need Qt, which cannot load", remedy)


def _with_examples_found(words: list[str]) -> list[str]:
    found = []
    for before, word in zip(["", *words], words, strict=False):
        # The stock tools' options that take a value are --output and --log, which may be shortened.
        is_value = before == "-o" or (before.startswith(("--o", "--l")) and "=" not in before)
        is_flowgraph = not is_value and not word.startswith("-")
        found.append(examples.find_flowgraph(word, examples_folder()) if is_flowgraph else word)
    return found


_ACTIONS: dict[str, Callable[[], str]] = {
    "--examples": lambda: examples.listing(examples_folder()),
    "--install": lambda: stock_grc.install(blocks_folder(), _PACKAGE),
    "--remove": stock_grc.remove,
}


def pass_through(command: str, words: list[str]) -> int:
    if own := [word for word in words if word in _ACTIONS]:
        if len(words) > 1:
            raise ValueError(f"{own[0]} goes alone")
        print(_ACTIONS[own[0]]())
        return 0
    if {"-h", "--help"} & set(words):
        print(_OWN_HELP, flush=True)
    words, tool = _with_examples_found(words), find_tool(command)
    if command == "grc":
        check_window_loads()
    environment = dict(os.environ)
    # Of two blocks with one id the later path wins, so ours goes last.
    for name, ours in (("GRC_BLOCKS_PATH", blocks_folder()), ("PYTHONPATH", _PACKAGE.parents[1])):
        environment[name] = os.pathsep.join(filter(None, [environment.get(name), str(ours)]))
    os.execve(sys.executable, [sys.executable, tool, *words], environment)
