# SPDX-License-Identifier: GPL-3.0-or-later
"""A queue of blocks that stays small by dropping the oldest."""

from collections import deque
from typing import NamedTuple

from .protocol import Block, byte_count, label_count

MAX_BLOCKS, MAX_BYTES = 64, 32 << 20


class Entry(NamedTuple):
    block: Block
    stamp: float = 0.0  # When it was submitted, on its sender's monotonic clock.
    sender: str = ""


class Backlog:
    """Not locked: its owner does that."""

    def __init__(self) -> None:
        self._entries: deque[Entry] = deque()
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._entries)

    def push(self, entry: Entry) -> int:
        """Returns how many labels had to go."""
        self._entries.append(entry)
        self._bytes += byte_count(entry.block)
        dropped = 0
        while len(self._entries) > MAX_BLOCKS or self._bytes > MAX_BYTES:
            dropped += label_count(self.pop().block)
        return dropped

    def pop(self) -> Entry:
        entry = self._entries.popleft()
        self._bytes -= byte_count(entry.block)
        return entry

    def drain(self) -> list[Entry]:
        return [self.pop() for _ in range(len(self))]
