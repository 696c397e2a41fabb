# SPDX-License-Identifier: GPL-3.0-or-later
"""Spending on the network in proportion to what it has been yielding.

Work is counted in CPU seconds of a typical core, by a fixed model, and time is that of the air. So a
recording gives the same packets on any machine.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field

_SEARCH_SECONDS = 0.12  # For each second of air, PHY and access address.
_STEP_SECONDS, _SYMBOL_SECONDS = 5e-4, 1.2e-5  # For each run of the network, and for each symbol in it.
_PACKET_SECONDS, _MOST_SECONDS = 0.25, 1.5  # What a packet earns, and what can be saved up.
_KEPT_BACK, _REMEMBERED = 0.2, 64
_LASTING_SHARE, _TROUBLE_MEMORY = 0.15, 0.1  # Of the last so many seconds.


class Pool:
    """What all channels and PHYs may spend on one kind of work before it has yielded anything.

    full: The balance at first, and at most. With under half, only the better prospects are taken.
    income: For each second of air.
    """

    def __init__(self, full: float, income: float) -> None:
        self.full, self.balance, self._income = full, full, income
        self._time: float | None = None

    def pass_time(self, time: float) -> None:
        if self._time is not None:
            self.balance = min(self.balance + max(time - self._time, 0) * self._income, self.full)
        self._time = time


class Ranking:
    """Where a prospect stands among the recent ones at the same step of decoding."""

    def __init__(self) -> None:
        self._recent: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))

    def share_better(self, prospect: float, step: int) -> float:
        recent = self._recent[step]
        better = sum(other > prospect for other in recent) / max(len(recent), 1)
        recent.append(prospect)
        return better


@dataclass
class Account:
    """What one channel and PHY has earned for a kind of work."""

    earned: float = 0.0
    ranking: Ranking = field(default_factory=Ranking)


@dataclass(frozen=True)
class Allowance:
    """An account, and the pool that it draws on once its earnings are spent."""

    account: Account
    pool: Pool

    def can_search(self, seconds: float) -> bool:
        """It keeps something back for the best of what a search finds."""
        return self._plenty() - _SEARCH_SECONDS * seconds / self.pool.full > _KEPT_BACK

    def admits(self, prospect: float, step: int, symbols: int) -> bool:
        """Whether to take a step of decoding."""
        is_affordable = self._plenty() * self.pool.full >= _SYMBOL_SECONDS * symbols
        return self.account.ranking.share_better(prospect, step) < 2 * self._plenty() and is_affordable

    def pay_for_search(self, seconds: float) -> None:
        self._pay(_SEARCH_SECONDS * seconds)

    def pay_for_step(self, symbols: int) -> None:
        self._pay(_STEP_SECONDS + _SYMBOL_SECONDS * symbols)

    def reward(self) -> None:
        self.account.earned = min(self.account.earned + _PACKET_SECONDS, _MOST_SECONDS)

    def _plenty(self) -> float:
        return (self.account.earned + max(self.pool.balance, 0)) / self.pool.full

    def _pay(self, seconds: float) -> None:
        own = min(seconds, self.account.earned)
        self.account.earned -= own
        self.pool.balance -= seconds - own


class Trouble:
    """The share of the recent time in which each channel was interfered with."""

    def __init__(self) -> None:
        self._channels: dict[int, tuple[float, float]] = {}  # A time, and the recent seconds by then.
        self._first: float | None = None

    def add(self, channel: int, time: float, seconds: float) -> None:
        self._first = time if self._first is None else self._first
        self._channels[channel] = time, self._recent(channel, time) + seconds

    def is_lasting(self, channel: int, time: float) -> bool:
        """The first trouble of a run gets the benefit of the doubt."""
        known = 0.0 if self._first is None else min(abs(time - self._first), _TROUBLE_MEMORY)
        return self._recent(channel, time) >= _LASTING_SHARE * known

    def _recent(self, channel: int, time: float) -> float:
        then, seconds = self._channels.get(channel, (time, 0.0))
        return seconds * math.exp(-abs(time - then) / _TROUBLE_MEMORY)
