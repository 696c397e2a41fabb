# SPDX-License-Identifier: GPL-3.0-or-later
"""Retraining the polar decoder's weights by a syndrome loss, on blocks of `samples` with no labels."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from ...io.model_file import ModelFile
from ...polar.arguments import find_loss, whole
from ...polar.training import Floats, Recipe, descend, prepare, trained_code
from ...polar.weights import read_weights, weights_model
from ..protocol import Block
from . import BaseTrainer

_HELD_SHARE = 4  # One frame in this many.
_MAX_WINDOW_VALUES = 1 << 22


class Trainer(BaseTrainer):
    """The code, with its CRC and its order of sending, is the one that the starting model was trained for.

    loss: "crc", "frozen" or "both"; by default "crc" up to length 128, and beyond it or with no CRC "frozen".
    window: the frames to learn from, the newest; 0 for as many as hold a million soft bits.
    steps: of Adam in each round, on batches of 400 frames.
    """

    shared = True

    def __init__(
        self,
        model: ModelFile,
        *,
        loss: str | None = None,
        window: int = 0,
        steps: int = 30,
        learning_rate: float = 0.005,
    ) -> None:
        self._code = code = trained_code(model)
        sets = len(read_weights(code, model))
        if loss not in ((None, "crc", "frozen", "both") if code.crc_bits else (None, "frozen")):
            raise ValueError(f"the loss must be frozen, or with a CRC crc or both, not {loss!r:.40}")
        if not 1 <= whole(steps, "steps") <= 1000 or not isinstance(learning_rate, int | float):
            raise ValueError("steps must be from 1 to 1,000, and the learning rate a number")
        iterations = sets if sets > 1 else model.recipe.get("iterations", 5)
        loss = loss or ("crc" if code.crc_bits and code.length <= 128 else "frozen")
        self._recipe = Recipe(loss, iterations, sets == 1, int(steps), 400, "adam", learning_rate)

        most = _MAX_WINDOW_VALUES // max(code.length, code.sent_bits)
        frames = whole(window, "the window") or max(most // 4, 400)
        if not 400 <= frames <= most:
            raise ValueError(f"the window must be 0, or from 400 to {most:,} frames")
        self.held_window = frames // _HELD_SHARE
        self.window = frames - self.held_window
        self.minimum = self.window // 4

    def check(self, block: Block) -> None:
        if set(block) != {"samples"}:
            raise ValueError("a block for the polar decoder holds samples alone")
        samples, length = block["samples"], self._code.sent_bits
        if samples.dtype.kind != "f" or not samples.size or samples.size % length:
            raise ValueError(f"the samples must be real soft bits, in whole frames of {length}")
        if not np.isfinite(samples).all():
            raise ValueError("the samples hold NaN or infinity")

    def split(self, block: Block, serial: int) -> tuple[Block | None, Block | None]:
        frames = block["samples"].reshape(-1, self._code.sent_bits)
        held = (serial + np.arange(len(frames))) % _HELD_SHARE == 0
        # Windows are measured in rows of `labels`, so each frame gets a row with nothing in it.
        taught, held_out = (
            {"samples": part, "labels": np.empty((len(part), 0))} if len(part) else None
            for part in (frames[~held], frames[held])
        )
        return taught, held_out

    def retrain(self, model: ModelFile, blocks: Sequence[Block]) -> ModelFile:
        self._recipe = replace(self._recipe, seed=self._recipe.seed + 1)
        *_, weights = descend(self._code, self._recipe, self._frames(blocks), None, model)
        return weights_model(self._code, weights, asdict(self._recipe), model.command)

    def loss(self, model: ModelFile, blocks: Sequence[Block]) -> float:
        decoder = self._code._decoder(self._recipe.iterations, model)
        return float(decoder.evaluate(find_loss(self._recipe.loss), self._frames(blocks))[0].mean())

    def _frames(self, blocks: Sequence[Block]) -> Floats:
        return prepare(self._code, self._recipe, np.concatenate([b["samples"] for b in blocks]), None)[0]
