# SPDX-License-Identifier: GPL-3.0-or-later
"""Retrains the Bluetooth receiver's network on the air that the receiver sends."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...ble.network.contract import ROW, SYMBOLS
from ...ble.network.model import SymbolModel
from ...ble.network.site import MOST_ROWS
from ...extras import import_torch
from ...io.model_file import ModelFile
from ..protocol import Block
from . import BaseTrainer, checked_seconds

if TYPE_CHECKING:
    from ...ble.network.retraining import Retrainer

_ARRAYS = {"air": ("c", ROW), "samples": ("c", ROW), "bits": ("u", SYMBOLS), "phases": ("f", SYMBOLS)}


class Trainer(BaseTrainer):
    """`seconds` is the CPU time of a round. The loss is the share of held-out packets that are lost."""

    window, held_window = 64, 16  # Blocks, of 4 to 16 ms of air.
    shared = True

    def __init__(self, model: ModelFile, seconds: float = 5.0) -> None:
        SymbolModel(model)
        self._seconds = checked_seconds(seconds)
        self._retrainer: Retrainer | None = None
        self._known: tuple[bytes, ...] = ()  # The models from which the retrainer may go on.

    def check(self, block: Block) -> None:
        if set(block) not in ({"air"}, set(_ARRAYS)):
            raise ValueError("a block holds air, and may hold samples, bits and phases")
        for name, values in block.items():
            kind, width = _ARRAYS[name]
            rows = len(block["air" if name == "air" else "bits"].reshape(-1)) // (
                width if name == "air" else SYMBOLS
            )
            if values.dtype.kind != kind or values.shape != (rows, width) or rows > MOST_ROWS:
                raise ValueError(
                    f"{name} must be [up to {MOST_ROWS} rows, {width}], of NumPy's kind {kind!r}"
                )
            if not (abs(values) <= {"air": 1e18, "bits": 1}.get(name, 1e3)).all():
                raise ValueError(f"{name} holds values that are out of range, or not finite")

    def retrain(self, model: ModelFile, blocks: Sequence[Block]) -> ModelFile:
        import_torch()  # Here, since it takes longer than a receiver waits for an answer.
        from ...ble.network.retraining import Retrainer, Site

        # A rejected candidate is trained on, or chance in the check would throw its progress away.
        if self._retrainer is None or model.data not in self._known:
            self._retrainer = Retrainer(model)
        candidate = self._retrainer.retrained(Site(blocks), self._seconds)
        self._known = (model.data, candidate.data)
        return candidate

    def loss(self, model: ModelFile, blocks: Sequence[Block]) -> float:
        from ...ble.network.retraining import Site, lost_share

        return lost_share(model, Site(blocks))
