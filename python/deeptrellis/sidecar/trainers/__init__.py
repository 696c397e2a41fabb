# SPDX-License-Identifier: GPL-3.0-or-later
"""A trainer for each kind of model. The module KIND.py, with underscores for hyphens, defines `Trainer`."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from importlib import import_module
from inspect import signature
from typing import Any

from ...io.model_file import ModelFile
from ..protocol import Block


class BaseTrainer(ABC):
    """Made as Trainer(starting model, **the stream's options), which raises ValueError for either.

    Sizes are in labels: the rows of a block's array `labels`, or 1 for a block that has none.
    """

    window = 32  # retrain() gets the fewest newest blocks that make up this many.
    held_window = 8  # The same for loss().
    minimum = 3  # No round starts with fewer to train on.
    shared = False  # Whether several receivers may feed one stream.

    @abstractmethod
    def check(self, block: Block) -> None:
        """Raise ValueError unless the block is usable: names, shapes, types, finite values."""

    @abstractmethod
    def retrain(self, model: ModelFile, blocks: Sequence[Block]) -> ModelFile:
        """A candidate, from the present model and the recent blocks, oldest first."""

    @abstractmethod
    def loss(self, model: ModelFile, blocks: Sequence[Block]) -> float:
        """How badly the model does on held-out blocks."""

    def split(self, block: Block, serial: int) -> tuple[Block | None, Block | None]:
        """The part to train on and the part to hold out. What is held out is never trained on."""
        return (None, block) if serial % 4 == 3 else (block, None)


def checked_seconds(seconds: float) -> float:
    if not (isinstance(seconds, int | float) and 0 < seconds <= 3600):
        raise ValueError(f"seconds must be above 0 and at most 3600, not {seconds!r:.40}")
    return seconds


def make_trainer(model: ModelFile, options: Mapping[str, Any]) -> BaseTrainer:
    name = str(model.kind).replace("-", "_")
    if name not in {module.name for module in pkgutil.iter_modules(__path__)}:
        raise ValueError(f"the sidecar has no trainer for {model.kind!r:.40} models")
    trainer = import_module(f".{name}", __name__).Trainer
    try:
        signature(trainer).bind(model, **options)
    except TypeError as error:
        raise ValueError(f"the {model.kind} trainer {error}") from None
    return trainer(model, **options)
