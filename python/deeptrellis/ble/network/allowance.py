# SPDX-License-Identifier: GPL-3.0-or-later
"""Spending on the network in proportion to what it has been yielding.

Work is counted in CPU seconds of a typical core, by a fixed model, and time is that of the air. So a
recording gives the same packets on any machine.
"""

from collections import defaultdict, deque

_SEARCH_SECONDS = 0.12  # For each second of air, PHY and access address.
_STEP_SECONDS, _SYMBOL_SECONDS = 5e-4, 1e-5  # For each run of the network, and for each symbol in it.
_PACKET_SECONDS, _MOST_SECONDS = 0.25, 1.5  # What a packet earns, and what can be saved up.
_KEPT_BACK, _REMEMBERED = 0.2, 64


class Pool:
    """What all channels and PHYs may spend on one kind of work before it has yielded anything.

    full: The balance at first, and at most. With less, only the better prospects are taken.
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


class Allowance:
    """What one channel and PHY has earned for a kind of work. Once that is spent, it draws on the pool."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._earned, self._ranking = pool, 0.0, Ranking()

    def can_search(self, seconds: float) -> bool:
        """It keeps something back for the best of what a search finds."""
        return self._plenty() - _SEARCH_SECONDS * seconds / self._pool.full > _KEPT_BACK

    def admits(self, prospect: float, step: int) -> bool:
        """Whether to take a step of decoding."""
        return self._ranking.share_better(prospect, step) < self._plenty()

    def pay_for_search(self, seconds: float) -> None:
        self._pay(_SEARCH_SECONDS * seconds)

    def pay_for_step(self, symbols: int) -> None:
        self._pay(_STEP_SECONDS + _SYMBOL_SECONDS * symbols)

    def reward(self) -> None:
        self._earned = min(self._earned + _PACKET_SECONDS, _MOST_SECONDS)

    def _plenty(self) -> float:
        return (self._earned + max(self._pool.balance, 0)) / self._pool.full

    def _pay(self, seconds: float) -> None:
        own = min(seconds, self._earned)
        self._earned -= own
        self._pool.balance -= seconds - own
