# SPDX-License-Identifier: GPL-3.0-or-later
"""The ONNX Likelihood block."""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import ArrayLike

from .. import _link
from ..io.model_file import ModelSource
from ..learn.likelihood import Likelihood
from ..learn.model import LikelihoodModel
from ..trellis.tables import as_trellis
from .buffers import keep_large_buffer
from .model_port import ModelPort

# Each call into Python costs tens of microseconds, so calls must be long.
_BUFFER_COSTS = 1 << 18
# Kept for the model that may come next, whose context is not yet known.
_LEAST_HISTORY = 256


class onnx_likelihood(gr.basic_block):
    """Branch costs from an ONNX model: samples in, and a float for each class of each symbol out.

    A message on `model` swaps the model: a file's name, a pair of any key and a name, or the file's bytes as
    a PDU. The new model's first cost gets the tag `model_swap`, a dict of `symbol`, `swaps` and the PDU's
    metadata. `status` sends that dict with `ok` true, or with `ok` false and `error` if the old model stays.

    A model that sees neighbouring samples gives the costs that Likelihood.costs gives for the whole stream.

    Args:
        model, output, label_prior, tabulate, window, lookahead: as for Likelihood.
        trellis: a Trellis, a trellis.fsm or a number of classes. The model must have that many.
        is_complex: whether the samples are complex, and not real.
        samples_per_symbol: how many samples the stream has for each symbol. It is not a model's window.
        frame_length: a new model takes over at the next multiple of this many symbols.
    """

    def __init__(
        self,
        model: ModelSource | LikelihoodModel,
        trellis: Any,
        *,
        is_complex: bool = False,
        samples_per_symbol: int = 1,
        output: str = "auto",
        label_prior: ArrayLike | None = None,
        tabulate: bool = True,
        frame_length: int = 1,
        window: int | None = None,
        lookahead: int | None = None,
    ) -> None:
        gr.basic_block.__init__(
            self, "onnx_likelihood", [np.complex64 if is_complex else np.float32], [np.float32]
        )
        if samples_per_symbol < 1 or frame_length < 1:
            raise ValueError("samples_per_symbol and frame_length must be at least 1")
        self._classes, self._is_complex = count_classes(trellis), bool(is_complex)
        self._samples, self._frame_length = int(samples_per_symbol), int(frame_length)
        self._options: dict[str, Any] = {"output": output, "label_prior": label_prior, "tabulate": tabulate}
        self._options |= {"window": window, "lookahead": lookahead}
        self._likelihood = self._load(model)
        if self._samples > 1 and self._likelihood._may_be_window:
            gr.logger(self.alias()).warn(self._likelihood._regrouping(self._samples))
        self._models = ModelPort(self, self._load)
        # The symbols that have come in: some that have their costs, and then `_pending` that have not.
        self._held, self._pending = np.zeros((0, self._likelihood.features), np.float32), 0

        self.set_output_multiple(self._classes)
        self.set_relative_rate(self._classes, self._samples)
        self.set_min_output_buffer(0, _BUFFER_COSTS)

    def start(self) -> bool:
        keep_large_buffer(self)
        return True

    def set_model(self, model: ModelSource | LikelihoodModel) -> bool:
        """Load a model on the caller's thread and swap to it, or else say why not and keep the old one."""
        return self._models.offer(model)

    def _load(self, model: ModelSource | LikelihoodModel) -> Likelihood:
        likelihood = Likelihood(model, **self._options)
        name, kind = likelihood._source, "complex" if self._is_complex else "real"
        if likelihood.classes != self._classes:
            raise ValueError(
                f"{name} has {likelihood.classes} classes, and the trellis {self._classes} outputs"
            )
        if likelihood.features != self._samples * (1 + self._is_complex):
            raise ValueError(
                f"{name} takes {likelihood.features} real values a symbol, "
                f"not {self._samples} {kind} sample(s){likelihood._hint(self._is_complex, self._samples)}"
            )
        if self._is_complex and likelihood._is_complex is False and likelihood.features > 2:
            raise ValueError(f"{name} was trained on real samples")
        if not self._is_complex and likelihood._is_complex:
            raise ValueError(f"{name} was trained on complex samples")
        if "receiver" in likelihood._file.shapes:
            raise ValueError(f"{name} was trained behind the synchroniser: give it to a Frame Detector")
        return likelihood

    def _has_ended(self) -> bool:
        return _link.input_ended(self.to_basic_block(), self._samples)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        is_ready = self._pending > self._likelihood._after or (self._pending and self._has_ended())
        return [0 if is_ready else self._samples]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        room = len(output_items[0]) // self._classes
        if self._models.waiting is not None:
            symbol = self.nitems_written(0) // self._classes
            if remaining := -symbol % self._frame_length:
                room = min(room, remaining)
            elif swap := self._models.take(symbol):
                self._likelihood = swap[0]
                self.add_item_tag(0, symbol * self._classes, pmt.intern("model_swap"), swap[1])
        likelihood = self._likelihood
        taken = max(min(len(input_items[0]) // self._samples, room + likelihood._after - self._pending), 0)
        fresh = input_items[0][: taken * self._samples].view(np.float32).reshape(taken, likelihood.features)
        held, self._pending = np.concatenate([self._held, fresh]), self._pending + taken
        self.consume(0, taken * self._samples)
        waiting = likelihood._after if likelihood._after and not self._has_ended() else 0
        count = max(min(self._pending - waiting, room), 0)
        costs = output_items[0][: count * self._classes].reshape(count, self._classes)
        try:
            likelihood._fill(held, costs, len(held) - self._pending)
        except ValueError as error:
            gr.logger(self.alias()).warn(f"erased {count} symbols: {error}")
            costs[:] = 0
        self._pending -= count
        self._held = held[-(self._pending + max(likelihood._history, _LEAST_HISTORY)) :]
        return costs.size


def count_classes(trellis: Any) -> int:
    if isinstance(trellis, int | np.integer):
        return int(trellis)
    return as_trellis(trellis).outputs
