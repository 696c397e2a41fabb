# SPDX-License-Identifier: GPL-3.0-or-later
"""Dates a radio's samples across overflows."""

import math
import sys
from collections.abc import Callable

from .ring import Delivery

# The most by which the radio's crystal and the host's may differ.
_DRIFT = 200e-6
# Lateness beyond this that does not clear is a loss. A driver's transfers take up to 7 ms each.
_UNREPORTED_LOSS_SECONDS = 0.01
# Where the driver reports every gap, lateness is far more likely to be a backlog or a busy host.
_UNLIKELY_LOSS_SECONDS = 0.25


class RadioClock:
    """Counts samples, adding those lost: exactly where the radio has a clock, or else by the host's.

    Samples never arrive early, so the least lateness seen is the host's time of the driver's first sample.
    Samples lost raise it by their duration, which also shows the losses that a driver does not report.
    A radio's clock is no proof against those: gr-soapy tags its time only after a reported overflow.
    """

    def __init__(self, samp_rate: float, *, reports_every_loss: bool = False) -> None:
        self.overflows = 0
        self.lost_samples = 0
        self.unreported_samples = 0
        self._samp_rate = samp_rate
        self._tolerance = _UNLIKELY_LOSS_SECONDS if reports_every_loss else _UNREPORTED_LOSS_SECONDS
        self._delivered = self._samples_away = 0
        self.restart(0.0)

    @property
    def seconds(self) -> float:
        """The time of the next sample."""
        return (self._delivered + self.lost_samples + self._samples_away) / self._samp_rate

    def restart(self, time: float) -> float:
        """A new stream begins at this time, or at once if that is past. Returns the seconds between."""
        away = max(round((time - self.seconds) * self._samp_rate), 0)
        self._samples_away += away
        self._lost_by_driver = 0
        self._next_index: int | None = None
        self._device_origin: float | None = None
        self._least_lateness = math.inf
        return away / self._samp_rate

    def _loss_by_device(self, delivery: Delivery) -> int | None:
        if delivery.device_time is None:
            return None
        origin = delivery.device_time - (delivery.radio_index + self._lost_by_driver) / self._samp_rate
        if self._device_origin is None:
            self._device_origin = origin
        return round((origin - self._device_origin) * self._samp_rate)

    def _unreported_loss(self, delivery: Delivery, settled_lateness: Callable[[float], float]) -> int:
        limit = self._least_lateness + self._tolerance
        if delivery.lateness < limit or (settled := settled_lateness(limit)) < limit:
            return 0
        return round((settled - self._least_lateness) * self._samp_rate)

    def _reported_loss(self, delivery: Delivery, settled_lateness: Callable[[float], float]) -> int:
        fewest, most = delivery.loss_limits or (1, sys.maxsize)
        if fewest == most:
            return most
        return min(
            max(round((settled_lateness(-math.inf) - self._least_lateness) * self._samp_rate), fewest), most
        )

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
                lost = self._reported_loss(delivery, settled_lateness)
            elif not lost and (lost := self._unreported_loss(delivery, settled_lateness)):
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
        time = self.seconds
        self._delivered += delivery.count
        return time if gap else None
