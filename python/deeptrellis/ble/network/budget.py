# SPDX-License-Identifier: GPL-3.0-or-later
"""How a live receiver shares out the little time that it has for the network."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from .allowance import Ranking

_BEST = 0.1  # This share of the headers is read while any time is left, or a search could starve them.


class Budget:
    """A share of the wall clock. Little can be saved up, since packets wait behind the one in hand."""

    def __init__(self, share: float, most_seconds: float) -> None:
        self._share, self._most = share, most_seconds
        self._empty_at = -math.inf
        self._ranking = Ranking()

    def saved(self) -> float:
        """Seconds of work; negative while in debt."""
        now = time.monotonic()
        self._empty_at = max(self._empty_at, now - self._most / self._share)
        return (now - self._empty_at) * self._share

    def spare(self) -> float:
        """Seconds for searching, which leaves a little for the best of what is found."""
        return self.saved() - self._most / 5

    def is_short(self) -> bool:
        return self.saved() < 0.7 * self._most

    def admits(self, prospect: float, step: int) -> bool:
        """Whether to take a step of decoding. The less is saved, the higher it must rank of late.

        Most headers lead nowhere, so all but the best give way before the search does. A packet whose header
        was read gives way last.
        """
        share = self.saved() / self._most
        return self._ranking.share_better(prospect, step) < (
            5 * share if step else max((1.1 * share) ** 3, _BEST * (share > 0))
        )

    @contextmanager
    def spending(self) -> Iterator[None]:
        self.saved()
        began = time.monotonic()
        try:
            yield
        finally:
            self._empty_at += (time.monotonic() - began) / self._share
