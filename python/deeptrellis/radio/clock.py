# SPDX-License-Identifier: GPL-3.0-or-later
"""Dates a radio's samples across overflows."""

import math
from collections.abc import Callable

from .ring import Delivery

# The most by which the radio's crystal and the host's may differ.
_DRIFT = 200e-6
# Lateness beyond this that does not clear is a loss. A driver's transfers take up to 7 ms each.
UNREPORTED_LOSS_SECONDS = 0.01


class RadioClock:
    """Counts samples, adding those lost: exactly where the radio has a clock, or else by the host's.

    Samples never arrive early, so the least lateness seen is the host's time of the driver's first sample.
    Samples lost raise it by their duration, which also shows the losses that a driver does not report.
    """

    def __init__(self, samp_rate: float) -> None:
        self.overflows = 0
        self.lost_samples = 0
        self.unreported_samples = 0
        self._samp_rate = samp_rate
        self._lost_by_driver = 0
        self._next_index: int | None = None
        self._device_origin: float | None = None
        self._least_lateness = float("inf")
        self._delivered = 0

    def _loss_by_device(self, delivery: Delivery) -> int | None:
        if delivery.device_time is None:
            return None
        origin = delivery.device_time - (delivery.radio_index + self._lost_by_driver) / self._samp_rate
        if self._device_origin is None:
            self._device_origin = origin
        return round((origin - self._device_origin) * self._samp_rate)

    def _unreported_loss(self, delivery: Delivery, settled_lateness: Callable[[float], float]) -> int:
        limit = self._least_lateness + UNREPORTED_LOSS_SECONDS
        if delivery.lateness < limit or (settled := settled_lateness(limit)) < limit:
            return 0
        return round((settled - self._least_lateness) * self._samp_rate)

    def date(self, delivery: Delivery, settled_lateness: Callable[[float], float]) -> float | None:
        """The time of a delivery that follows a gap, in seconds from the first; None for any other.

        settled_lateness gives the least lateness from here until the driver has handed over its backlog. It
        may return as soon as it has seen one below its argument.
        """
        lost, overflows = self._loss_by_device(delivery), delivery.driver_overflows
        if lost:  # Less than none from a driver that tags an overflow but has no clock.
            overflows = max(overflows, 1)
        gap = 0
        if self._next_index is not None:
            if overflows and (lost is None or lost < 0):
                lost = max(round((settled_lateness(-math.inf) - self._least_lateness) * self._samp_rate), 1)
            elif self._device_origin is None and (lost := self._unreported_loss(delivery, settled_lateness)):
                overflows = 1
                self.unreported_samples += lost
            self._lost_by_driver += lost or 0
            self._least_lateness += (lost or 0) / self._samp_rate
            gap = (lost or 0) + delivery.radio_index - self._next_index
        drift = _DRIFT * delivery.count / self._samp_rate
        self._least_lateness = min(self._least_lateness + drift, delivery.lateness)
        self._next_index = delivery.radio_index + delivery.count
        self.overflows += overflows + delivery.ring_overflows
        self.lost_samples += gap
        time = (self._delivered + self.lost_samples) / self._samp_rate
        self._delivered += delivery.count
        return time if gap else None
