# SPDX-License-Identifier: GPL-3.0-or-later
"""The ports `model` and `status`, through which a running block is given another likelihood model."""

import threading
from collections.abc import Callable
from typing import Any

import pmt
from gnuradio import gr

from .. import pdu
from ..io.model_file import MAX_BYTES


class ModelPort:
    """load: makes a model ready for the block, or raises ValueError if it does not fit."""

    def __init__(self, block: gr.basic_block, load: Callable[[Any], Any]) -> None:
        self._block, self._load = block, load
        self._lock, self._swaps = threading.Lock(), 0
        self.waiting: tuple[Any, pdu.Pmt] | None = None
        block.message_port_register_out(pmt.intern("status"))
        pdu.handle(block, "model", self._on_message)

    def offer(self, model: Any, meta: pdu.Pmt | None = None) -> bool:
        """Loads a model on the caller's thread, or else says why not."""
        meta = pmt.make_dict() if meta is None else meta
        try:
            loaded = self._load(model)
        except (ValueError, OSError, MemoryError) as error:
            self._refuse(meta, str(error))
            return False
        with self._lock:
            self.waiting = loaded, meta
        return True

    def take(self, symbol: int) -> tuple[Any, pdu.Pmt] | None:
        """The waiting model, if any, and the report that it takes over at this symbol."""
        with self._lock:
            waiting, self.waiting = self.waiting, None
        if waiting is None:
            return None
        self._swaps += 1
        meta = pdu.extended(waiting[1], symbol=symbol, swaps=self._swaps)
        self._block.message_port_pub(pmt.intern("status"), pdu.extended(meta, ok=True))
        return waiting[0], meta

    def _on_message(self, message: pdu.Pmt) -> None:
        meta, body = pmt.make_dict(), message
        if pmt.is_pair(message):
            meta, body = pmt.car(message) if pmt.is_dict(pmt.car(message)) else meta, pmt.cdr(message)
        if pmt.is_symbol(body):
            self.offer(pmt.symbol_to_string(body), meta)
        elif pmt.is_u8vector(body) and pmt.length(body) <= MAX_BYTES:
            self.offer(pdu.to_python(body).tobytes(), meta)
        else:
            self._refuse(meta, f"a model message is a file's name, or a PDU of up to {MAX_BYTES >> 20} MiB")

    def _refuse(self, meta: pdu.Pmt, cause: str) -> None:
        gr.logger(self._block.alias()).warn(f"kept the old model: {cause}")
        self._block.message_port_pub(pmt.intern("status"), pdu.extended(meta, ok=False, error=cause))
