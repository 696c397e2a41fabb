# SPDX-License-Identifier: GPL-3.0-or-later
"""When a link's events fall: as announced, or as measured."""

import math
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

from .hopping import CLOCK_TOLERANCE, hopping_of, interval_of

# Between two crystals. Subevents lie too close together to be numbered under the worst legal clock.
CRYSTAL_TOLERANCE = 150e-6
_TIMING_TOLERANCE = 40e-6
_COUNTERS = 1 << 16
# The numbers of events at which a measurement is tried. After the last, it begins again.
_ATTEMPTS = (5, 7, 9, 10, 12, 16, 24, 32, 48, 64)
_MOST_DOUBT = 6


@dataclass
class Grid:
    """Event number `event` starts from `anchor` to `anchor + uncertainty`, the others `interval` apart."""

    interval: float
    anchor: float
    event: int = 0
    uncertainty: float = 0.0
    tolerance: float = CRYSTAL_TOLERANCE

    def slack(self, time: float) -> float:
        return _TIMING_TOLERANCE + self.uncertainty / 2 + abs(time - self.anchor) * self.tolerance

    def position(self, time: float) -> tuple[int, float]:
        """The event under way, and the most seconds for which it can have been."""
        events, phase = divmod(time - self.anchor - self.uncertainty / 2 + self.slack(time), self.interval)
        return self.event + int(events), phase

    def locate(
        self, time: float, first: float = 0, step: float = 0, count: int = 1
    ) -> tuple[int, int] | None:
        """The event and the subevent that start at this time, if that is certain; the grid then follows."""
        step, slack = step if count > 1 else self.interval, self.slack(time)
        if not 2 * slack < step:
            return None
        event, phase = self.position(time - first)
        if phase >= count * step or phase % step > 2 * slack:
            return None
        subevent = int(phase // step)
        self.anchor, self.event, self.uncertainty = time - first - subevent * step, event, 0.0
        return event, subevent


@dataclass
class Schedule:
    """Follows a link's events through updates. Where it has no grid, or loses it, it measures one."""

    access_address: int
    grid: Grid | None = None
    counts_events: bool = False  # Whether the grid's numbers are the link's own.
    _update: tuple[float, Grid] | None = None
    _doubt: int = 0
    _heard: list[tuple[float, int]] = field(default_factory=list)
    _measured: dict[str, Any] = field(default_factory=dict)

    def after_event(self, counter: int, interval: float, offset: float, window: float = 0) -> Grid | None:
        """A grid that starts so long after the nearest event with this 16-bit counter."""
        if not (self.grid and self.counts_events and interval) or self._doubt:
            return None
        ahead = (counter - self.grid.event + _COUNTERS // 2) % _COUNTERS - _COUNTERS // 2
        time = self.grid.anchor + ahead * self.grid.interval
        drift = abs(time - self.grid.anchor) * CRYSTAL_TOLERANCE
        return Grid(interval, time + offset - drift, 0, self.grid.uncertainty + window + 2 * drift)

    def update(self, instant: int, interval: float, offset: float, window: float) -> None:
        if grid := self.after_event(instant, interval, offset, window):
            grid.event, grid.tolerance = instant, CLOCK_TOLERANCE
            self._update = grid.anchor - offset - _TIMING_TOLERANCE, grid
        else:
            self._forget()

    def _forget(self) -> None:
        self.grid, self.counts_events, self._update, self._doubt = None, False, None, 0
        self._heard, self._measured = [], {}

    def advance(self, time: float) -> None:
        if self._update and time >= self._update[0]:
            self.grid, self._update, self._heard = self._update[1], None, []

    def _check(self, grid: Grid, time: float) -> None:
        if grid.uncertainty >= grid.interval / 2 and 0 <= time - grid.anchor <= grid.uncertainty:
            grid.anchor, grid.uncertainty = time, 0.0
        # One misfit may be an event whose first packets were missed. Many are a missed update.
        self._doubt = max(0, self._doubt + (-1 if grid.locate(time) else 2))
        if self._doubt >= _MOST_DOUBT:
            self._forget()

    def see_event(self, time: float, channel: int) -> dict[str, Any]:
        """Takes the first packet heard of an event. Returns all that is measured, when that grows."""
        if self.grid:
            self._check(self.grid, time)
        if self.counts_events or "channel_selection" in self._measured or not math.isfinite(time):
            return {}
        self._heard = [*self._heard[: len(self._heard) % _ATTEMPTS[-1]], (time, channel)]
        if len(self._heard) not in _ATTEMPTS:
            return {}
        times, channels = zip(*self._heard, strict=True)
        is_new = self.grid is None
        if self.grid is None:
            if not (interval := interval_of(times, channels)):
                return {}
            self.grid = Grid(interval, time, tolerance=CLOCK_TOLERANCE)
        steps = (round((later - earlier) / self.grid.interval) for earlier, later in pairwise(times))
        events = list(accumulate(steps, initial=0))
        hopping = hopping_of(self.access_address, [event - events[-1] for event in events], channels)
        if "event" in hopping:
            self.grid.event = hopping["event"] - round((time - self.grid.anchor) / self.grid.interval)
            self.counts_events = True
        self._measured = {"interval_ms": round(self.grid.interval * 1e3, 2), **hopping, "measured": True}
        return dict(self._measured) if is_new or hopping else {}
