# SPDX-License-Identifier: GPL-3.0-or-later
"""Parity-check matrices in MacKay's alist format."""

import os
import re
from collections.abc import Iterator
from itertools import islice

from .text import read_text

MAX_BYTES = 32 << 20
MAX_SIZE = 1 << 16


def read_alist(path: str | os.PathLike[str]) -> tuple[int, list[list[int]]]:
    """Returns the code's length, and the bits of each check, counted from 0."""
    return parse_alist(read_text(path, max_bytes=MAX_BYTES), os.fspath(path))


def parse_alist(text: str, source: str) -> tuple[int, list[list[int]]]:
    try:
        return _parse(_numbers(text))
    except ValueError as error:
        raise ValueError(f"{source} is not a usable alist file: {error}") from None


def _numbers(text: str) -> Iterator[tuple[int, int]]:
    """Each number with its line. `#` starts a comment, and DOS ends files with Ctrl-Z."""
    line = 1
    for found in re.finditer(r"\n|#.*|[^\s#]+", text.rstrip("\x1a")):
        word = found.group()
        if word == "\n":
            line += 1
        elif not word.startswith("#"):
            if not re.fullmatch("[0-9]{1,9}", word):
                raise ValueError(f"line {line} has {word[:20]!r} where a count or an index should be")
            yield int(word), line


def _take(numbers: Iterator[tuple[int, int]], count: int, what: str, least: int, most: int) -> list[int]:
    values = []
    for value, line in islice(numbers, count):
        if not least <= value <= most:
            raise ValueError(f"line {line} has {value} among {what}, which must be from {least} to {most}")
        values.append(value)
    if len(values) < count:
        raise ValueError(f"it ends before {what}")
    return values


def _parse(numbers: Iterator[tuple[int, int]]) -> tuple[int, list[list[int]]]:
    bits, checks = _take(numbers, 2, "the numbers of bits and checks", 1, MAX_SIZE)
    widest_bit, widest_check = _take(numbers, 2, "the largest weights", 1, MAX_SIZE)
    bit_weights = _take(numbers, bits, "the column weights", 0, min(widest_bit, checks))
    check_weights = _take(numbers, checks, "the row weights", 0, min(widest_check, bits))
    if sum(bit_weights) != sum(check_weights):
        raise ValueError(
            f"its column weights sum to {sum(bit_weights)}, its row weights to {sum(check_weights)}"
        )

    # Indices start at 1, so any 0 from here on is padding.
    indices = (number for number in numbers if number[0])
    from_columns: list[list[int]] = [[] for _ in range(checks)]
    for bit, weight in enumerate(bit_weights):
        for check in _take(indices, weight, f"the rows of column {bit + 1}", 1, checks):
            from_columns[check - 1].append(bit)
    for check, (weight, expected) in enumerate(zip(check_weights, from_columns, strict=True), 1):
        listed = sorted(bit - 1 for bit in _take(indices, weight, f"the columns of row {check}", 1, bits))
        if len(set(listed)) < weight:
            raise ValueError(f"row {check} names a column twice")
        if listed != expected:
            raise ValueError(f"its lists by column and by row disagree at row {check}")
    if extra := next(indices, None):
        raise ValueError(f"line {extra[1]} has numbers after the last row")
    return bits, from_columns
