# SPDX-License-Identifier: GPL-3.0-or-later
"""Retrains the Bluetooth receiver's residual model on windows of good packets."""

from collections.abc import Sequence

import numpy as np

from ...ble.network.residual_model import BINS, ResidualModel, network_file
from ...io.model_file import ModelFile
from ...learn.network import Schedule
from ..protocol import Block
from . import BaseTrainer

_SCHEDULE = Schedule(epochs=8, batch=64, learning_rate=0.003, anneal=True)


def _joined(blocks: Sequence[Block]) -> tuple[np.ndarray, np.ndarray]:
    return np.vstack([block["features"] for block in blocks]), np.vstack(
        [block["labels"] for block in blocks]
    )


class Trainer(BaseTrainer):
    window, held_window, minimum = 4000, 1000, 60
    shared = True

    def __init__(self, model: ModelFile) -> None:
        ResidualModel(model).network()

    def check(self, block: Block) -> None:
        if set(block) != {"features", "labels"} or any(array.dtype.kind != "f" for array in block.values()):
            raise ValueError("a block holds the real arrays features and labels")
        features, shares = block["features"], block["labels"]
        if shares.shape[1:] != (BINS,) or features.shape != (len(shares), 2) or not len(shares):
            raise ValueError(f"features must be [windows, 2], and labels [windows, {BINS}]")
        if not (
            (abs(features) < 50).all() and (shares >= 0).all() and (abs(shares.sum(axis=1) - 1) < 1e-3).all()
        ):
            raise ValueError("features must be finite, and each row of labels a distribution")

    def retrain(self, model: ModelFile, blocks: Sequence[Block]) -> ModelFile:
        network = (
            ResidualModel(model).network().trained(*_joined(blocks), _SCHEDULE, np.random.default_rng(0))
        )
        return network_file(network, model.recipe | {"retrained": True}, model.command)

    def loss(self, model: ModelFile, blocks: Sequence[Block]) -> float:
        return ResidualModel(model).loss(*_joined(blocks))
