# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes the stock gnuradio-companion and grcc find this installation, for one user.

They need the block definitions, which a link named in GNU Radio's config.conf gives them. They also run the
system's Python, which a small module in the user's site-packages leads to this package. Other programs
see no change, since that module does nothing until gnuradio.deeptrellis is imported.
"""

import os
import re
import site
import sys
import sysconfig
from importlib import import_module
from pathlib import Path
from typing import Any

from ..io.atomic import write_atomically

_MARK = "# Written by `deeptrellis grc --install`. `deeptrellis grc --remove` deletes it.\n"
_FORWARDER = """import importlib.util
import os
import site
import sys

start, folders = {start!r}, {folders!r}
if not os.path.exists(start):
    raise ImportError(f"{{start}} is gone: run `deeptrellis grc --install` again, or delete {{__file__}}")
sys.path[:0] = [folder for folder in folders if folder not in sys.path]
for folder in folders:
    site.addsitedir(folder)
spec = importlib.util.spec_from_file_location(__name__, start)
sys.modules[__name__] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[__name__])
"""
_SECTION = re.compile(r"^[ \t]*\[grc\][^\n]*\n?((?:(?![ \t]*\[)[^\n]*\n?)*)", re.MULTILINE | re.IGNORECASE)
_SETTING = re.compile(r"^[ \t]*local_blocks_path[ \t]*=([^\n#]*)[^\n]*\n?", re.MULTILINE | re.IGNORECASE)


def _gr() -> Any:
    return import_module("gnuradio.gr")


def _settings_folder() -> Path:
    gr = _gr()
    return Path(gr.paths.userconf() if hasattr(gr, "paths") else gr.userconf_path())


def _forwarder_path() -> Path:
    return Path(site.getusersitepackages(), "gnuradio/deeptrellis.py")


def _searched(setting: str) -> list[str]:
    return [path for path in _gr().prefs().get_string("grc", setting, "").split(os.pathsep) if path]


def _is_among(folder: Path, paths: list[str]) -> bool:
    return folder.resolve() in [Path(path).resolve() for path in paths]


def _system_paths() -> list[str]:
    """GNU Radio 3.10.5 names these in its settings, and 3.10.12 derives them from its prefix."""
    prefixes = [prefix := _gr().prefix(), *["/usr/local"] * (Path(prefix) == Path("/usr"))]
    return _searched("global_blocks_path") or [f"{each}/share/gnuradio/grc/blocks" for each in prefixes]


def _with_paths(text: str, paths: list[str]) -> str:
    """The text of a config.conf with this local_blocks_path, and all else as it was."""
    line = f"local_blocks_path = {os.pathsep.join(paths)}\n" if paths else ""
    sections = list(_SECTION.finditer(text))
    if settings := [found for section in sections for found in _SETTING.finditer(text, *section.span(1))]:
        # GNU Radio obeys the last, so that one must stay to hide any before it.
        line = line or "local_blocks_path =\n" * (len(settings) > 1)
        return text[: settings[-1].start()] + line + text[settings[-1].end() :]
    if not line:
        return text
    head, tail = (text[: sections[0].start(1)], text[sections[0].start(1) :]) if sections else (text, "")
    return head + "\n" * (head[-1:] not in "\n") + "[grc]\n" * (not sections) + line + tail


def _set_paths(paths: list[str]) -> None:
    # The file may be a link into the user's own collection of settings.
    path = (_settings_folder() / "config.conf").resolve()
    text = _with_paths(os.fsdecode(path.read_bytes()) if path.exists() else "", paths)
    if text.strip() in ("", "[grc]"):
        path.unlink(missing_ok=True)
    else:
        write_atomically(path, os.fsencode(text))


def _is_foreign(forwarder: Path) -> bool:
    return forwarder.exists() and not forwarder.read_bytes().startswith(_MARK.encode())


def finds(blocks: Path) -> bool:
    """Whether the stock GRC looks in this folder."""
    return _is_among(blocks, _searched("local_blocks_path") + _system_paths())


def install(blocks: Path, package: Path) -> str:
    """Returns what was done."""
    link, forwarder = _settings_folder() / "deeptrellis-blocks", _forwarder_path()
    if _is_among(blocks, _system_paths()):
        return f"The stock GRC already looks in {blocks}."
    if set(str(link)) & {"#", os.pathsep}:
        raise ValueError(f"GNU Radio's settings cannot name {link}: start GRC with `deeptrellis grc`")
    for path, foreign in (
        (forwarder, _is_foreign(forwarder)),
        (link, link.exists() and not link.is_symlink()),
    ):
        if foreign:
            raise ValueError(f"{path} is not ours: move it away")

    folders = [str(package.parents[1])]
    if sys.prefix != sys.base_prefix and sysconfig.get_path("purelib") not in folders:
        folders.append(sysconfig.get_path("purelib"))
    program = _MARK + _FORWARDER.format(start=str(package / "__init__.py"), folders=folders)
    forwarder.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(forwarder, program.encode())
    link.parent.mkdir(parents=True, exist_ok=True)
    link.unlink(missing_ok=True)
    link.symlink_to(blocks)
    if str(link) not in (paths := _searched("local_blocks_path")):
        _set_paths([*paths, str(link)])
    return (
        f"Wrote {forwarder} and {link}, and named the second in {link.with_name('config.conf')}.\n"
        "gnuradio-companion and grcc now find the blocks. `deeptrellis grc --remove` undoes this."
    )


def remove() -> str:
    """Returns what was done."""
    link, forwarder = _settings_folder() / "deeptrellis-blocks", _forwarder_path()
    paths = _searched("local_blocks_path")
    if str(link) in paths:
        _set_paths([path for path in paths if path != str(link)])
    ours = [link] * link.is_symlink() + [forwarder] * (forwarder.exists() and not _is_foreign(forwarder))
    for path in [*ours, *forwarder.parent.glob("__pycache__/deeptrellis.*.pyc")]:
        path.unlink()
    return f"Removed {' and '.join(map(str, ours))}." if ours else "Nothing was installed for the stock GRC."
