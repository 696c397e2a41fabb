# SPDX-License-Identifier: GPL-3.0-or-later
"""The Sidecar block."""

import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import pdu
from ..io.model_file import ModelSource, read_model
from ..learn.likelihood import Likelihood
from ..sidecar.client import DEFAULT_INTERVAL, Client, check_link, starting_model
from ..sidecar.status import Status
from ..sidecar.trainers import make_trainer
from ..sidecar.transport import Folder

_STATUS_SECONDS, _WARNING_SECONDS = 0.25, 5.0


class sidecar_client(gr.basic_block):
    """Online retraining: sends the PDUs on `labels` to a sidecar, and passes its models on to `model`.

    It never waits. `status` sends status() when that changes, with `ok` in place of `error`, which is logged.

    Args:
        model: the one that the receiver starts with. It may be your own likelihood network, which the sidecar
            trains with PyTorch. Write one that needs a window or a stated output with Likelihood.save first.
        endpoint: "own" starts and stops a private sidecar. Otherwise "default", ipc://PATH or tcp://HOST:PORT.
        stream: this receiver's name in the sidecar.
        options: for the trainer of the model's kind.
        interval: the least mean time between models, in seconds.
        keys: a folder of CURVE keys, which any address beyond loopback needs.
        store: the folder in which a private sidecar keeps its models.
        print_every: seconds between status lines in the terminal, or 0 for none.
    """

    def __init__(
        self,
        model: ModelSource,
        endpoint: str = "own",
        *,
        stream: str = "receiver",
        options: Mapping[str, Any] | None = None,
        interval: float = DEFAULT_INTERVAL,
        keys: Folder | None = None,
        store: Folder | None = None,
        print_every: float = 0.0,
    ) -> None:
        gr.basic_block.__init__(self, "sidecar_client", None, None)
        if read_model(model, allow_foreign=True).kind is None:
            model = Likelihood(model)._described().data
        start = starting_model(model)
        # The client is made when the flowgraph starts, which is too late for a clear error.
        check_link(endpoint, stream, interval, keys, store)
        make_trainer(read_model(start), options or {})
        self._connect = partial(
            Client, endpoint, stream, start, options=options, interval=interval, keys=keys, store=store
        )
        self._client: Client | None = None
        self._running, self._print_every = start, print_every
        self._last, self._told = Status(stream), ""
        self._status_due = self._print_due = self._warning_due = 0.0
        self._warned = ""
        for port in ("model", "status"):
            self.message_port_register_out(pmt.intern(port))
        pdu.handle(self, "labels", self._on_labels)

    def status(self) -> dict[str, Any]:
        """The link and the training as they stand: connected, version, loss, labels_used, error and more."""
        client = self._client
        return (client.status() if client else self._last)._asdict()

    def start(self) -> bool:
        try:
            self._client = self._client or self._connect(running=self._running, notify=self._on_news)
        except (ValueError, OSError) as error:
            gr.logger(self.alias()).error(f"receiving without a sidecar: {error}")
        return True

    def stop(self) -> bool:
        if client := self._client:
            client.close()
            self._last, self._client = client.status(), None
        return True

    def _on_labels(self, message: pdu.Pmt) -> None:
        labels = pmt.dict_ref(pdu.metadata(message), pmt.intern("labels"), pmt.PMT_NIL)
        block = {"samples": pdu.to_python(pmt.cdr(message))}
        if not pmt.is_null(labels):
            block["labels"] = pdu.to_python(labels)
        if client := self._client:
            client.submit(**block)

    def _on_news(self) -> None:
        if not (client := self._client):
            return
        if update := client.poll():
            self._running = update.data
            meta = pdu.extended(pmt.make_dict(), version=update.version, label_time=update.label_time)
            self.message_port_pub(pmt.intern("model"), pdu.make(meta, np.frombuffer(update.data, np.uint8)))
        if (now := time.monotonic()) >= self._status_due:
            self._status_due = now + _STATUS_SECONDS
            self._report(client.status(), now)

    def _report(self, status: Status, now: float) -> None:
        if status.line() != self._told:
            self._told = status.line()
            fields = status._asdict()
            fields["ok"] = not fields.pop("error")
            self.message_port_pub(pmt.intern("status"), pdu.extended(pmt.make_dict(), **fields))
        if status.error not in ("", self._warned) and now >= self._warning_due:
            self._warned, self._warning_due = status.error, now + _WARNING_SECONDS
            gr.logger(self.alias()).warn(status.line())
        if self._print_every > 0 and now >= self._print_due:
            if self._print_due:
                gr.logger(self.alias()).info(status.line())
            self._print_due = now + self._print_every
