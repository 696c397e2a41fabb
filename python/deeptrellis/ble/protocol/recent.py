# SPDX-License-Identifier: GPL-3.0-or-later
"""The bounded table behind everything that is remembered of the air."""

from collections import OrderedDict
from typing import TypeVar

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")

MAX_LINKS = 4096


def remember(table: "OrderedDict[_Key, _Value]", key: _Key, value: _Value) -> None:
    """Keeps the MAX_LINKS most recent entries."""
    table[key] = value
    table.move_to_end(key)
    if len(table) > MAX_LINKS:
        table.popitem(last=False)
