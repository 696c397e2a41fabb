# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads the code blocks of the manual. As a program, it runs those of one page in the working folder."""

import re
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

_FENCE = re.compile(r"^( *<!-- not run: \S.*-->\n+)?( *)```(\S*).*\n((?:.*\n)*?)\2``` *$", re.MULTILINE)


class Block(NamedTuple):
    language: str
    code: str
    line: int
    is_run: bool


def blocks_of(page):
    """Python is run on every page, and `sh` in tutorials, unless `<!-- not run: WHY -->` comes first."""
    text = page.read_text(encoding="utf-8")
    languages = ("python", "sh") if page.parent.name == "tutorials" else ("python",)
    return [
        Block(
            found[3],
            textwrap.dedent(found[4]),
            text.count("\n", 0, found.start(4)) + 1,
            found[3] in languages and not found[1],
        )
        for found in _FENCE.finditer(text)
    ]


def compiled(page, block):
    """A traceback through it names the page and the line."""
    return compile("\n" * (block.line - 1) + block.code, str(page), "exec")


def run(page):
    namespace = {"__name__": "__main__"}
    sys.path[0] = ""
    for block in (block for block in blocks_of(page) if block.is_run):
        if block.language == "python":
            exec(compiled(page, block), namespace)
        elif status := subprocess.run(["bash", "-e", "-c", block.code]).returncode:
            sys.exit(f"{page}:{block.line}: the commands ended with status {status}")


if __name__ == "__main__":
    run(Path(sys.argv[1]))
