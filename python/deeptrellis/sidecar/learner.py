# SPDX-License-Identifier: GPL-3.0-or-later
"""One round of learning: retrain on recent blocks, and keep the candidate only if it is no worse."""

import math
from collections import deque
from collections.abc import Iterable

from ..io.model_file import ModelFile
from .backlog import MAX_BYTES
from .protocol import MAX_MODEL_BYTES, Block, byte_count, label_count
from .trainers import BaseTrainer

_MAX_WINDOW_BLOCKS = 4096
# A window that is nearly full counts as full: a whole block more would be staler than it is useful.
_NEARLY = 0.9


class _Window:
    """The fewest newest blocks that hold enough labels."""

    def __init__(self, wanted: int) -> None:
        self._wanted, self._bytes = wanted, 0
        self.blocks: deque[Block] = deque()
        self.labels = self.fresh = 0  # Fresh labels have not been in a round yet.

    def push(self, block: Block) -> int:
        """Returns how many labels left without having been in a round."""
        self.blocks.append(block)
        self._count(block, +1)
        self.fresh += label_count(block)
        while len(self.blocks) > 1 and (
            self.labels - label_count(self.blocks[0]) >= _NEARLY * self._wanted
            or self._bytes > MAX_BYTES
            or len(self.blocks) > _MAX_WINDOW_BLOCKS
        ):
            self._count(self.blocks.popleft(), -1)
        unused = max(self.fresh - self.labels, 0)
        self.fresh -= unused
        return unused

    def is_full(self) -> bool:
        return len(self.blocks) == _MAX_WINDOW_BLOCKS or self._bytes > MAX_BYTES // 2

    def _count(self, block: Block, sign: int) -> None:
        self.labels += sign * label_count(block)
        self._bytes += sign * byte_count(block)


class Learner:
    """Has no thread, socket or file, so experiments run the same code as the sidecar."""

    def __init__(self, trainer: BaseTrainer) -> None:
        self._trainer, self._serial = trainer, 0
        self._taught, self._held = _Window(trainer.window), _Window(trainer.held_window)
        self.labels_used = self.labels_dropped = self.rejected = self.rounds = 0
        self.loss = math.nan

    def add(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            parts = self._trainer.split(block, self._serial)
            self._serial += 1
            for window, part in zip((self._taught, self._held), parts, strict=True):
                if part is not None:
                    self.labels_dropped += window.push(part)

    def improve(self, model: ModelFile) -> ModelFile | None:
        """A successor to the model, or None if it is worse or there is too little that is new."""
        taught, held, trainer = self._taught, self._held, self._trainer
        enough = taught.labels >= min(trainer.minimum, _NEARLY * trainer.window) or taught.is_full()
        if not (enough and taught.fresh and held.blocks):
            return None
        self.labels_used += taught.fresh + held.fresh
        taught.fresh = held.fresh = 0
        candidate = trainer.retrain(model, list(taught.blocks))
        before, after = (float(trainer.loss(each, list(held.blocks))) for each in (model, candidate))
        self.rounds += 1
        if math.isfinite(after) and not after > before and len(candidate.data) <= MAX_MODEL_BYTES:
            self.loss = after
            return candidate
        self.loss = before
        self.rejected += 1
        return None
