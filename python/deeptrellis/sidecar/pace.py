# SPDX-License-Identifier: GPL-3.0-or-later
"""How many frames a receiver labels."""

import math
import time

from ..system import usable_cores

_BURST = 8
_LEAST_SHARE, _LOAD_SECONDS = 0.25, 0.25


class Pace:
    """Up to max_rate frames a second, or all if that is 0.

    Each label, and the model that it leads to, costs the receiver some milliseconds. So the rate falls with
    the share of its cores that the process leaves idle, to a quarter when it has none to spare.
    """

    def __init__(self, max_rate: float) -> None:
        self.set_max_rate(max_rate)
        self._allowance, self._share = float(_BURST), 1.0
        self._topped_up = self._load_since = time.monotonic()
        self._cpu_before = time.process_time()

    def set_max_rate(self, max_rate: float) -> None:
        if not 0 <= max_rate < math.inf:
            raise ValueError(f"max_rate must be 0 or more frames a second, not {max_rate}")
        self._max_rate = max_rate

    def allowed(self, wanted: int) -> int:
        if not self._max_rate:
            return wanted
        now = time.monotonic()
        if now >= self._load_since + _LOAD_SECONDS:
            cpu = time.process_time()
            load = (cpu - self._cpu_before) / (now - self._load_since) / usable_cores()
            self._share, self._load_since, self._cpu_before = max(1 - load, _LEAST_SHARE), now, cpu
        self._allowance = min(
            self._allowance + (now - self._topped_up) * self._max_rate * self._share, _BURST
        )
        self._topped_up, count = now, min(wanted, int(self._allowance))
        self._allowance -= count
        return count
