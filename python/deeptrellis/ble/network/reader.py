# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's networks, and the decisions on what they are run for."""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from ..._ble_receiver import Attempt, search_stretch, stretch_extent
from ...pdu import Pmt
from .allowance import Account, Allowance, Pool, Trouble
from .budget import Budget
from .contract import BLUETOOTH_MODEL, SHIPPED_MODEL

if TYPE_CHECKING:
    from .model import SymbolModel
    from .residual_model import ResidualModel

# Each pool's CPU seconds and its income, by the kind of work and by whether the channel's trouble lasts.
# Chance collisions are common, and seldom yield. A search pays for headers that turn out to be no packet's.
_POOLS = {
    ("search", True): (0.08, 0.02),
    ("packets", True): (0.25, 0.015),
    ("second model", True): (0.25, 0.01),
    ("search", False): (0.012, 0.008),
    ("packets", False): (0.045, 0.008),
    ("second model", False): (0.045, 0.004),
}
# A user who brings a model or a sidecar has an interferer to beat, and wants it searched.
_OWN_MODEL_INCOME = 5


class Reader:
    """Most runs never meet interference, so the shipped model and its libraries load on first use.

    A model forgets some of what its ancestors knew, so the shipped ones stay beside it. On each channel and
    PHY the one that read the last packet goes first.
    """

    def __init__(self, source: str | None, list_size: int, budget: Budget | None, is_learning: bool) -> None:
        self._source, self._list_size, self._budget = source or SHIPPED_MODEL, list_size, budget
        more = _OWN_MODEL_INCOME if source or is_learning else 1
        self._pools = {kind: Pool(full, more * income) for kind, (full, income) in _POOLS.items()}
        self._model: SymbolModel | ResidualModel | None = None
        self._ancestors: tuple[str, ...] = ()
        self._opened: dict[str, SymbolModel] = {}
        self._first: dict[Hashable, str] = {}  # An ancestor, or "" for the model itself.
        self._accounts: dict[Hashable, Account] = defaultdict(Account)
        self.trouble = Trouble()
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
        from .model import open_model, open_shipped

        if source == SHIPPED_MODEL:
            model: SymbolModel | ResidualModel = open_shipped(SHIPPED_MODEL)
            self._ancestors = (BLUETOOTH_MODEL,)
        else:
            model = open_model(source)
            is_retrained = "retrained_cpu_seconds" in model.file.recipe
            self._ancestors = (BLUETOOTH_MODEL, SHIPPED_MODEL) if is_retrained else ()
        self._first.clear()
        self._model = model
        # What the last model failed to read says little about this one.
        for pool in self._pools.values():
            pool.balance = pool.full

    @property
    def runs_residuals(self) -> bool:
        return self._model is not None and not hasattr(self._model, "advance")

    def search(self, stretch: Pmt, channel: int, time: float) -> list[Attempt]:
        """The packets that may be hidden in a stretch, on the PHYs that can afford the search."""
        seconds, phys, addresses = stretch_extent(stretch)
        self.trouble.add(channel, time, seconds)
        work = seconds * addresses * len(phys)
        accounts = {phy: self._allowance("search", (channel, phy), time) for phy in phys}
        accounts = {phy: account for phy, account in accounts.items() if account.can_search(work)}
        if self._budget and self._budget.is_short():
            accounts = {phy: each for phy, each in accounts.items() if each.account.earned} or accounts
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
        self.model()
        first = self._first.get(place, "")
        packet, is_real = self._read(attempt.copy(), first, self._list_size, payer, packets, raw_bytes)
        # The shipped models read headers alike. A retrained one may have forgotten even that.
        others = [name for name in ("", *self._ancestors) if name != first]
        if packet is None and others and (is_real or len(others) > 1):
            other = self._allowance("second model", place, time)
            # Together they try half as many paths, which the bound on false packets allows for.
            paths = max(self._list_size // (2 * len(others)), 1)
            for name in others:
                if packet is None and self._admits(attempt, 0, other):
                    packet, _ = self._read(attempt.copy(), name, paths, other, other, raw_bytes)
                    if packet is not None:
                        other.reward()
                        self._first[place] = name
        if packet is not None:
            # Where the network has read one packet, others may be hidden.
            packets.reward()
            self._allowance("search", place, time).reward()
        return packet

    def _allowance(self, kind: str, place: tuple[int, str], time: float) -> Allowance:
        pool = self._pools[kind, self.trouble.is_lasting(place[0], time)]
        pool.pass_time(time)
        return Allowance(self._accounts[kind, place], pool)

    def _admits(self, attempt: Attempt, step: int, account: Allowance) -> bool:
        if attempt.is_finished or not account.admits(attempt.prospect, step, attempt.wanted_symbols):
            return False
        is_shed = self._budget is not None and not self._budget.admits(attempt.prospect, step)
        self.shed += is_shed
        return not is_shed

    def _named(self, name: str) -> Any:
        from .model import open_shipped

        if name and name not in self._opened:
            self._opened[name] = open_shipped(name)
        return self._opened[name] if name else self._model

    def _read(
        self,
        attempt: Attempt,
        name: str,
        list_size: int,
        payer: Allowance,
        packets: Allowance,
        raw_bytes: bool,
    ) -> tuple[Pmt | None, bool]:
        """Also tells whether the header was read. If not, the payer bears its cost."""
        model, symbols = self._named(name), attempt.wanted_symbols
        model.advance(attempt, list_size)
        is_real = not attempt.is_finished
        (packets if is_real else payer).pay_for_step(symbols)
        if self._admits(attempt, 1, packets):
            packets.pay_for_step(attempt.wanted_symbols)
            model.advance(attempt, list_size)
        return attempt.result(raw_bytes), is_real
