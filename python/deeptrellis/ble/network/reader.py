# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's networks, and the decisions on what they are run for."""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from ..._ble_receiver import Attempt, search_stretch, stretch_extent
from ...pdu import Pmt
from .allowance import Allowance, Pool
from .budget import Budget

if TYPE_CHECKING:
    from .model import SymbolModel
    from .residual_model import ResidualModel

SHIPPED_MODEL = "ble"
# Each pool's CPU seconds, and its income. A search pays for the headers of what turns out to be no packet.
# The last is for the second of two models.
_POOLS = {"search": (0.08, 0.02), "packets": (0.15, 0.015), "second": (0.25, 0.01)}
# A user who brings a model or a sidecar has an interferer to beat, and wants it searched.
_OWN_MODEL_INCOME = 5
_BUSY_SHARE, _BUSY_MEMORY = 0.08, 0.05  # Of the last so many seconds.


class Reader:
    """Most runs never meet interference, so the shipped model and its libraries load on first use.

    A retrained model forgets some of what the shipped one knows, so that one stays beside it. On each
    channel and PHY the one that read the last packet goes first.
    """

    def __init__(self, source: str | None, list_size: int, budget: Budget | None, is_learning: bool) -> None:
        self._source, self._list_size, self._budget = source or SHIPPED_MODEL, list_size, budget
        more = _OWN_MODEL_INCOME if source or is_learning else 1
        self._pools = {kind: Pool(full, more * income) for kind, (full, income) in _POOLS.items()}
        self._model: SymbolModel | ResidualModel | None = None
        self._shipped: SymbolModel | None = None
        self._prefers_shipped: set[Hashable] = set()
        self._allowances: dict[Hashable, Allowance] = {}
        self._collisions: dict[int, tuple[float, float]] = {}  # A time, and the recent seconds by then.
        self.is_broken, self.shed = False, 0
        self.busy_seconds = self.unsearched_seconds = 0.0

    def model(self) -> "SymbolModel | ResidualModel":
        if self._model is None:
            # A library that fails to load would fail again for each burst, and slowly.
            self.is_broken = True
            self.swap(self._source)
            self.is_broken = False
        assert self._model is not None
        return self._model

    def swap(self, source: str | bytes) -> None:
        """Raises ValueError, and keeps the model in use, if the new one is unusable."""
        from .model import SymbolModel, open_model

        model = open_model(source)
        if (
            isinstance(model, SymbolModel)
            and "retrained_cpu_seconds" in model.file.recipe
            and not self._shipped
        ):
            shipped = open_model(SHIPPED_MODEL)
            assert isinstance(shipped, SymbolModel)
            self._shipped = shipped
        self._model = model
        # What the last model failed to read says little about this one.
        for pool in self._pools.values():
            pool.balance = pool.full

    @property
    def runs_residuals(self) -> bool:
        return self._model is not None and not hasattr(self._model, "advance")

    def is_busy(self, channel: int, time: float) -> bool:
        """Whether a channel has had so many collisions of late that any failure may be owed to one."""
        return self._recent_collisions(channel, time) > _BUSY_SHARE * _BUSY_MEMORY

    def _recent_collisions(self, channel: int, time: float) -> float:
        then, seconds = self._collisions.get(channel, (time, 0.0))
        return seconds * math.exp(-abs(time - then) / _BUSY_MEMORY)

    def search(self, stretch: Pmt, channel: int, time: float) -> list[Attempt]:
        """The packets that may be hidden in a stretch, on the PHYs that can afford the search."""
        seconds, phys, addresses = stretch_extent(stretch)
        self._collisions[channel] = time, self._recent_collisions(channel, time) + seconds
        work = seconds * addresses * len(phys)
        accounts = {phy: self._allowance("search", (channel, phy), time) for phy in phys}
        accounts = {phy: account for phy, account in accounts.items() if account.can_search(work)}
        spare = self._budget.spare() if self._budget else math.inf
        attempts, searched = search_stretch(stretch, list(accounts), spare) if accounts else ([], 0.0)
        for account in accounts.values():
            account.pay_for_search(searched * addresses)
        self.busy_seconds += seconds
        self.unsearched_seconds += seconds - searched
        self.shed += bool(accounts) and searched < 0.99 * seconds
        return attempts

    def decode(
        self, attempt: Attempt, channel: int, time: float, is_hidden: bool, raw_bytes: bool
    ) -> Pmt | None:
        """The packet's message, if a network reads it."""
        place = channel, "S8" if attempt.phy == "S2" else attempt.phy
        packets = self._allowance("packets", place, time)
        payer = self._allowance("search", place, time) if is_hidden else packets
        if not self._admits(attempt, 0, payer):
            return None
        first, second = self.model(), self._shipped
        if second and place in self._prefers_shipped:
            first, second = second, first  # type: ignore[assignment]
        packet = self._read(attempt.copy(), first, self._list_size, payer, packets, raw_bytes)
        if packet is None and second:
            other = self._allowance("second", place, time)
            if self._admits(attempt, 0, other):
                packet = self._read(
                    attempt.copy(), second, max(self._list_size // 2, 1), other, other, raw_bytes
                )
            if packet is not None:
                other.reward()
                self._prefers_shipped ^= {place}
        if packet is not None:
            # Where the network has read one packet, others may be hidden.
            packets.reward()
            self._allowance("search", place, time).reward()
        return packet

    def _allowance(self, kind: str, place: tuple[int, str], time: float) -> Allowance:
        self._pools[kind].pass_time(time)
        if (kind, place) not in self._allowances:
            self._allowances[kind, place] = Allowance(self._pools[kind])
        return self._allowances[kind, place]

    def _admits(self, attempt: Attempt, step: int, account: Allowance) -> bool:
        if attempt.is_finished or not account.admits(attempt.prospect, step):
            return False
        is_shed = self._budget is not None and not self._budget.admits(attempt.prospect, step)
        self.shed += is_shed
        return not is_shed

    def _read(
        self,
        attempt: Attempt,
        model: Any,
        list_size: int,
        payer: Allowance,
        packets: Allowance,
        raw_bytes: bool,
    ) -> Pmt | None:
        """The payer bears a header that leads nowhere. One that is read belongs to a real packet."""
        symbols = attempt.wanted_symbols
        model.advance(attempt, list_size)
        (payer if attempt.is_finished else packets).pay_for_step(symbols)
        if self._admits(attempt, 1, packets):
            packets.pay_for_step(attempt.wanted_symbols)
            model.advance(attempt, list_size)
        return attempt.result(raw_bytes)
