"""The block that decodes failed Bluetooth bursts with learned costs."""

import math
import time

import pmt
from gnuradio import gr

from .. import pdu
from .._ble import DEFAULT_LIST_SIZE
from ..ble.learned_stage import LearnedStage, is_worth_learning


class _TimeBudget:
    """A share of the wall clock. Little can be saved up, since packets wait behind the one in hand."""

    def __init__(self, share: float, most_seconds: float) -> None:
        self._share, self._most = share, most_seconds
        self._empty_at = -math.inf

    def deadline(self) -> float | None:
        """When work that starts now should end, or None if there is no time for it."""
        now = time.monotonic()
        self._empty_at = max(self._empty_at, now - self._most / self._share)
        return now + (now - self._empty_at) * self._share if now > self._empty_at else None

    def spend(self, since: float) -> None:
        self._empty_at += (time.monotonic() - since) / self._share


class ble_learned_decoder(gr.basic_block):
    """Takes ble_decoder's `fail` bursts on port `in`, and sends each on from `ok` or `fail`.

    Good packets pass straight through, so connecting the decoder's `ok` too keeps all in order of time.
    `model` is an ONNX file in place of the shipped one, and `sidecar` the endpoint that retrains it.
    With `live`, the block keeps to a time budget and counts the bursts that it sheds.
    """

    def __init__(
        self,
        *,
        model: str | None = None,
        sidecar: str | None = None,
        list_size: int = DEFAULT_LIST_SIZE,
        live: bool = False,
    ) -> None:
        super().__init__("ble_learned_decoder", None, None)
        self._stage = LearnedStage(model, list_size, sidecar)
        self._budget = _TimeBudget(share=0.3, most_seconds=0.012) if live else None
        self._counts = {"learned": 0, "shed": 0}
        if live:
            self._stage.model()
        for port in ("ok", "fail"):
            self.message_port_register_out(pmt.intern(port))
        pdu.handle(self, "in", self._receive)

    def stats(self) -> dict[str, int]:
        """Packets `learned`, bursts `shed`, and the `model_version` from the sidecar (0 at the start)."""
        return self._counts | {"model_version": self._stage.model_version}

    def start(self) -> bool:
        self._stage.connect()
        return True

    def stop(self) -> bool:
        self._stage.disconnect()
        return True

    def _receive(self, message: pdu.Pmt) -> None:
        burst = pdu.pass_on(self, message, "crc_ok", "in", "ok")
        if burst is None:
            return
        if is_worth_learning(burst) and (packet := self._decode(burst)) is not None:
            self._counts["learned"] += 1
            pdu.publish(self, "ok", packet)
        else:
            pdu.publish(self, "fail", burst)

    def _decode(self, burst: pdu.Pmt) -> pdu.Pmt | None:
        if self._budget is None:
            return self._stage.decode(burst)
        began, deadline = time.monotonic(), self._budget.deadline()
        packet = None if deadline is None else self._stage.decode(burst, deadline)
        self._budget.spend(began)
        self._counts["shed"] += packet is None and time.monotonic() > (deadline or 0)
        return packet


class SidecarFeeder(gr.basic_block):
    """Shows the sidecar some of the ordinary packets too, which the learned decoder never sees."""

    def __init__(self, decoder: ble_learned_decoder) -> None:
        super().__init__("ble_sidecar_feeder", None, None)
        self._stage, self._budget = decoder._stage, _TimeBudget(share=0.05, most_seconds=0.1)
        pdu.handle(self, "in", self._receive)

    def _receive(self, burst: pdu.Pmt) -> None:
        if self._budget.deadline() is not None:
            began = time.monotonic()
            self._stage.study(burst)
            self._budget.spend(began)
