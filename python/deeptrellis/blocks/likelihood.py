"""The ONNX Likelihood block."""

import threading
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import ArrayLike

from .. import pdu
from ..io.model_file import MAX_BYTES, ModelSource
from ..learn.likelihood import Likelihood
from ..learn.model import LikelihoodModel
from ..trellis.tables import as_trellis
from .buffers import keep_large_buffer

# Each call into Python costs tens of microseconds, so calls must be long.
_BUFFER_COSTS = 1 << 18


class _Swap(NamedTuple):
    likelihood: Likelihood
    meta: pdu.Pmt


class onnx_likelihood(gr.basic_block):
    """Samples in; out, a stream of floats with one cost for each class of each symbol, as gr-trellis takes.

    model, output, label_prior, tabulate: as for Likelihood.
    trellis: a Trellis, a trellis.fsm or a number of classes. The model must have that many.
    frame_length: a new model takes over at the next multiple of this many symbols.

    A message on `model` swaps the model: a file's name, a pair of any key and a name, or the file's bytes as
    a PDU. The new model's first cost gets the tag `model_swap`, a dict of `symbol`, `swaps` and the PDU's
    metadata. `status` sends that dict with `ok` true, or with `ok` false and `error` if the old model stays.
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
    ) -> None:
        gr.basic_block.__init__(
            self, "onnx_likelihood", [np.complex64 if is_complex else np.float32], [np.float32]
        )
        if samples_per_symbol < 1 or frame_length < 1:
            raise ValueError("samples_per_symbol and frame_length must be at least 1")
        self._classes, self._is_complex = count_classes(trellis), bool(is_complex)
        self._samples, self._frame_length = int(samples_per_symbol), int(frame_length)
        self._options: dict[str, Any] = {"output": output, "label_prior": label_prior, "tabulate": tabulate}
        self._likelihood = self._load(model)
        self._lock, self._swaps = threading.Lock(), 0
        self._waiting: _Swap | None = None

        self.set_output_multiple(self._classes)
        self.set_relative_rate(self._classes, self._samples)
        self.set_min_output_buffer(0, _BUFFER_COSTS)
        self.message_port_register_out(pmt.intern("status"))
        pdu.handle(self, "model", self._on_model)

    def start(self) -> bool:
        keep_large_buffer(self)
        return True

    def set_model(self, model: ModelSource | LikelihoodModel) -> bool:
        """Load a model on the caller's thread and swap to it, or else say why not and keep the old one."""
        return self._offer(model, pmt.make_dict())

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
                f"not {self._samples} {kind} sample(s)"
            )
        if self._is_complex and likelihood._is_complex is False and likelihood.features > 2:
            raise ValueError(f"{name} was trained on real samples")
        if not self._is_complex and likelihood._is_complex:
            raise ValueError(f"{name} was trained on complex samples")
        return likelihood

    def _on_model(self, message: pdu.Pmt) -> None:
        meta, body = pmt.make_dict(), message
        if pmt.is_pair(message):
            meta, body = pmt.car(message) if pmt.is_dict(pmt.car(message)) else meta, pmt.cdr(message)
        if pmt.is_symbol(body):
            self._offer(pmt.symbol_to_string(body), meta)
        elif pmt.is_u8vector(body) and pmt.length(body) <= MAX_BYTES:
            self._offer(pdu.to_python(body).tobytes(), meta)
        else:
            self._refuse(meta, f"a model message is a file's name, or a PDU of up to {MAX_BYTES >> 20} MiB")

    def _offer(self, model: ModelSource | LikelihoodModel, meta: pdu.Pmt) -> bool:
        try:
            swap = _Swap(self._load(model), meta)
        except (ValueError, OSError, MemoryError) as error:
            self._refuse(meta, str(error))
            return False
        with self._lock:
            self._waiting = swap
        return True

    def _refuse(self, meta: pdu.Pmt, cause: str) -> None:
        gr.logger(self.alias()).warn(f"kept the old model: {cause}")
        self.message_port_pub(pmt.intern("status"), pdu.extended(meta, ok=False, error=cause))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._samples]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count = min(len(input_items[0]) // self._samples, len(output_items[0]) // self._classes)
        if self._waiting is not None:
            symbol = self.nitems_written(0) // self._classes
            if remaining := -symbol % self._frame_length:
                count = min(count, remaining)
            else:
                self._swap(symbol)
        features = (
            input_items[0][: count * self._samples].view(np.float32).reshape(count, self._likelihood.features)
        )
        costs = output_items[0][: count * self._classes].reshape(count, self._classes)
        try:
            self._likelihood._fill(features, costs)
        except ValueError as error:
            gr.logger(self.alias()).warn(f"erased {count} symbols: {error}")
            costs[:] = 0
        self.consume(0, count * self._samples)
        return costs.size

    def _swap(self, symbol: int) -> None:
        with self._lock:
            swap, self._waiting = self._waiting, None
        assert swap is not None
        self._likelihood, self._swaps = swap.likelihood, self._swaps + 1
        meta = pdu.extended(swap.meta, symbol=symbol, swaps=self._swaps)
        self.add_item_tag(0, symbol * self._classes, pmt.intern("model_swap"), meta)
        self.message_port_pub(pmt.intern("status"), pdu.extended(meta, ok=True))


def count_classes(trellis: Any) -> int:
    if isinstance(trellis, int | np.integer):
        return int(trellis)
    return as_trellis(trellis).outputs
