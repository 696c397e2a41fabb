# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that decodes with a network what the formula could not."""

import time
from typing import TYPE_CHECKING, Any

import pmt
from gnuradio import gr

from .. import pdu
from .._ble import DEFAULT_LIST_SIZE
from .._ble_receiver import stretch_kind
from ..ble.network.budget import Budget
from ..ble.network.site import SiteCollector
from ..ble.network.stage import LearnedStage
from ..system import usable_cores

if TYPE_CHECKING:
    from ..sidecar.client import Client

_STREAM, _AWAITED = "ble", pmt.intern("burst_awaited")
_BLOCK_INTERVAL = 0.1  # Seconds between blocks for the sidecar.
_PATIENCE_SECONDS = 3.0  # After this a sidecar that has not answered is absent. One of our own gets longer.
COUNTS = (
    *("learned", "hidden", "learned_after_swap", "shed", "network_failures", "busy_us", "unsearched_us"),
    *("model_version", "model_swaps", "training_rounds", "training_seconds"),
)


def _warn(text: str) -> None:
    gr.logger("ble_learned_decoder").warn(text)


def _live_share(has_sidecar: bool) -> float:
    """Of a core. Taking too much would hold up the finder, which then stops sending the air to search."""
    cores = usable_cores()
    # On one core the formulas need their half. On two a sidecar fills one, and the finder shares the other.
    return 0.5 if cores == 1 else 0.72 if cores == 2 and has_sidecar else 0.9


class ble_learned_decoder(gr.basic_block):
    """Neural network decoder: the last stage of `ble_receiver`, for packets under interference.

    Connect `ble_decoder`'s ports `ok`, `fail` and `air` to port `in`. Good packets pass straight through, and
    failed bursts leave from `ok` or `fail`, all in order of time. Behind a finder with `busy_air`, it also
    finds packets that lie under another signal.

    Args:
        model: An ONNX file in place of the shipped network.
        sidecar: The endpoint of a sidecar that retrains the model, or "own" to start one.
        list_size: The paths that are tried against the CRC in each pass, 1 to 4096.
        live: Keep up with a radio: spend the time on the bursts likeliest to decode, and count the rest.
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
        self._endpoint, self._is_awaited = sidecar, False
        self._finder: Any = None
        self._client: Client | None = None
        self._site = SiteCollector(self._submit, _BLOCK_INTERVAL) if sidecar else None
        budget = Budget(share=_live_share(bool(sidecar)), most_seconds=0.15) if live else None
        self._stage = LearnedStage(model, list_size, budget, self._site, _warn)
        self._counts = dict.fromkeys(COUNTS, 0)
        self._started, self._has_connected, self._trouble = time.monotonic(), False, ""
        if sidecar:
            from ..sidecar import transport

            self._start_model = self._stage.reader.model().file.data
            if sidecar != "own":
                transport.check_endpoint(sidecar, has_keys=transport.keys_folder(None) is not None)
        for port in ("ok", "fail"):
            self.message_port_register_out(pmt.intern(port))
        pdu.handle(self, "in", self._receive)

    def stats(self) -> dict[str, int]:
        """Counts since the block was made.

        Returns:
            Packets `learned`, which are owed to the network; of those, the `hidden` ones that only this block
            found, and those `learned_after_swap`. Work `shed` to keep up. The `busy_us` of air under other
            signals, and the `unsearched_us` of that. The `model_version` from the sidecar (0 at the start),
            the `model_swaps` that led to it, its finished `training_rounds`, and the `training_seconds` of
            the one under way. `network_failures`, whose first cause is logged.
        """
        return self._counts | self._stage.stats()

    def _error(self) -> str:
        return self._stage.error

    def start(self) -> bool:
        """Called by the scheduler: connects to the sidecar."""
        if self._endpoint:
            from ..sidecar.client import Client

            self._started, running = time.monotonic(), self._stage.reader.model().file.data
            self._client = Client(
                self._endpoint, _STREAM, self._start_model, interval=0.25, running=running, notify=self._watch
            )
        return True

    def stop(self) -> bool:
        """Called by the scheduler: leaves the sidecar."""
        self._watch(is_last=True)
        client, self._client = self._client, None
        if client:
            client.close()
        return True

    def _abandon(self) -> None:
        self._stage.abandon()

    def _watch(self, is_last: bool = False) -> None:
        """Logs each change in what is wrong with the sidecar, once."""
        if not (client := self._client):
            return
        status, waited = client.status(), time.monotonic() - self._started
        self._counts |= {"training_rounds": status.rounds, "training_seconds": status.round_seconds}
        self._has_connected |= status.connected
        trouble = status.error.encode("unicode_escape").decode()
        patience = _PATIENCE_SECONDS * (10 if self._endpoint == "own" else 1)
        if not (trouble or status.connected) and (self._has_connected or is_last or waited > patience):
            trouble = f"no sidecar answers at {self._endpoint}, so the model is not being retrained"
        if trouble and trouble != self._trouble:
            _warn(trouble)
        self._trouble = trouble

    def _submit(self, **arrays: object) -> None:
        if client := self._client:
            client.submit(**arrays)

    def _take_update(self) -> None:
        if (client := self._client) and (update := client.poll()):
            try:
                self._stage.reader.swap(update.data)
            except (ValueError, MemoryError) as error:
                _warn(f"kept the old model: {error}")
            else:
                self._counts["model_version"] = update.version
                self._counts["model_swaps"] += 1

    def _serve(self, finder: Any, live: bool) -> None:
        """Tells a finder of the links that are announced in packets that only this block reads."""
        self._finder, self._is_awaited = finder, not live
        if self._is_awaited:
            finder._await()

    def _receive(self, message: pdu.Pmt) -> None:
        if self._stage.is_idle:
            message = pdu.pass_on(self, message, "crc_ok", "in", "ok", unless="burst_awaited")
            if message is None:
                return
        awaited = pmt.dict_ref(pdu.metadata(message), _AWAITED, pmt.PMT_NIL)
        if pmt.is_null(awaited):
            self._decode(message)
            if not self._is_awaited:
                self._announce()
            return
        # On a file, links open only while the finder waits, so that the scheduler decides nothing.
        try:
            if not stretch_kind(message):
                message = pmt.cons(pmt.dict_delete(pmt.car(message), _AWAITED), pmt.cdr(message))
            self._decode(message)
            self._announce()
        finally:
            if self._finder:
                self._finder._done_with(pmt.to_uint64(awaited))

    def _announce(self) -> None:
        for packet in self._stage.take_learned():
            if self._finder:
                self._finder._follow(packet)

    def _decode(self, message: pdu.Pmt) -> None:
        self._take_update()
        before = self._stage.counts["learned"]
        for result in self._stage.feed(message):
            pdu.publish(self, "ok" if pdu.is_set(result, "crc_ok") else "fail", result)
        if self._counts["model_swaps"]:
            self._counts["learned_after_swap"] += self._stage.counts["learned"] - before


class SidecarFeeder(gr.basic_block):
    """Shows the sidecar some of the good packets, whose samples the learned decoder never sees."""

    def __init__(self, decoder: ble_learned_decoder) -> None:
        super().__init__("ble_sidecar_feeder", None, None)
        self._stage, self._budget = decoder._stage, Budget(share=0.03, most_seconds=0.1)
        pdu.handle(self, "in", self._receive)

    def _receive(self, burst: pdu.Pmt) -> None:
        if self._budget.saved() > 0 and not stretch_kind(burst):
            with self._budget.spending():
                self._stage.study(burst)
