# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-trellis's FSM text files: inputs, states and outputs, the two tables, and then any remarks."""

import os
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .text import read_text

MAX_BYTES = 16 << 20


def _words(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), start=1):
        for word in re.finditer(r"\S+", line):
            yield number, word.group()


def parse_fsm(text: str, source: str, max_branches: int) -> tuple[NDArray[np.int64], NDArray[np.int64], int]:
    """Return the next-state table, the output table and the number of outputs."""
    words = _words(text)

    def numbers(count: int, part: str) -> tuple[list[int], int]:
        found, line = [], 0
        for line, word in words:
            if not re.fullmatch(r"[+-]?[0-9]{1,9}", word):
                raise ValueError(f"{source}, line {line}: {word[:20]!r} in {part} is not a whole number")
            found.append(int(word))
            if len(found) == count:
                return found, line
        raise ValueError(f"{source} ends after {len(found)} of the {count} numbers of {part}")

    (inputs, states, outputs), _ = numbers(3, "the header (inputs, states, outputs)")
    if min(inputs, states, outputs) < 1 or inputs * states > max_branches:
        raise ValueError(
            f"{source}: the header gives {inputs} inputs, {states} states and {outputs} outputs; "
            f"each must be at least 1, and inputs x states at most {max_branches}"
        )
    next_state, _ = numbers(inputs * states, "the next-state table")
    output, last_line = numbers(inputs * states, "the output table")
    line, word = next(words, (0, ""))
    if line == last_line and word.isdigit():
        raise ValueError(f"{source}, line {line}: more numbers than {states} states x {inputs} inputs need")
    return np.reshape(next_state, (states, inputs)), np.reshape(output, (states, inputs)), outputs


def read_fsm(
    path: str | os.PathLike[str], max_branches: int
) -> tuple[NDArray[np.int64], NDArray[np.int64], int]:
    return parse_fsm(read_text(path, max_bytes=MAX_BYTES), str(path), max_branches)
