# SPDX-License-Identifier: GPL-3.0-or-later
"""A radio as a source of dated pieces, also across the times when it is away."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from ..io.samples import FORMATS, Piece, SampleFormat
from .clock import RadioClock
from .driver import POLL_SECONDS, Driver
from .request import RadioRequest

_FIRST_SAMPLE_SECONDS, _SILENCE_SECONDS = 8, 3
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.5, 5.0


class Radio:
    """Open once made, and streaming once pieces() is read.

    Pieces are rounded to sample_format, or else are as the driver gives them. While it opens the radio it
    calls note; what there is to say later waits for news().
    """

    def __init__(
        self,
        request: RadioRequest,
        sample_format: SampleFormat | None = None,
        *,
        reconnect: bool = False,
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.unix_time: float | None = None
        self.antennas, self.is_away, self.outages, self.seconds_away = request.antennas, False, 0, 0.0
        self._request, self._reconnect, self._tell = request, reconnect, note
        self._changes: deque[dict[str, Any]] = deque(maxlen=100)
        self._news: deque[str] = deque(maxlen=100)
        self._driver = Driver(request, self._note)
        try:
            deque(self._driver.opening(), maxlen=0)
        except BaseException:
            self._driver.close()
            raise
        self._tell, self._is_open, facts = self._news.append, True, self._driver.facts
        self._rate: float = facts["samp_rate"]
        self.samp_rate: float | None = self._rate
        self.freq: float | None = facts["freq"]
        self.bandwidth: float | None = facts["bandwidth"]
        self.bits: int = facts["bits"]
        self.notes: list[str] = facts["notes"]
        self.gains: str = facts["gains"]
        self.has_auto_gain = request.auto_gain
        gains = f"auto, from {self.gains}" if request.auto_gain else self.gains
        self.name: str = f"{facts['name']}, gain {gains} dB" if gains else facts["name"]
        self.format = sample_format or FORMATS[facts["format"]]
        self.clock = RadioClock(self._rate, reports_every_loss=facts["reports_every_loss"])
        self.backlog = 0.0  # The share of the ring that waits for the receiver.

    def _note(self, text: str) -> None:
        self._tell(text)

    def news(self) -> list[str]:
        """Notes, and the driver's warnings, since last asked."""
        warnings = [] if self.is_away else self._driver.log.new_warnings()
        notes = [self._news.popleft() for _ in range(len(self._news))]
        return [*(f"The radio's driver says: {warning}" for warning in warnings), *notes]

    def change(self, **settings: Any) -> None:
        """Of the request's: freq, or gains together with auto_gain. For any thread."""
        self._request = replace(self._request, **settings)
        self._changes.append(settings)

    def close(self) -> None:
        """Frees the radio. Reading on opens it again."""
        self._is_open = False
        self._driver.close()

    def _open_again(self) -> Iterator[None]:
        self._driver = Driver(replace(self._request, samp_rate=self._rate, rate_may_change=False), self._note)
        try:
            yield from self._driver.opening()
            if (rate := self._driver.facts["samp_rate"]) != self._rate:
                raise RuntimeError(f"the radio now runs at {rate / 1e6:.7g} Msps")
        except (ValueError, RuntimeError):
            self._driver.close()
            raise
        self._is_open = True

    def _start_clock(self, first_sample: float) -> float | None:
        """Returns the time at which the stream goes on, unless it only begins."""
        date = time.time() - time.monotonic() + first_sample
        if self.unix_time is None:
            self.unix_time = round(date, 6)
            return None
        away = self.clock.restart(date - self.unix_time)
        self.seconds_away += away
        if self.is_away:
            self._note(f"The radio is back, after {away:.1f} s.")
        self.is_away = False
        return self.clock.seconds

    def _stream(self) -> Iterator[Piece | None]:
        driver, stored = self._driver, FORMATS[self._driver.facts["format"]]
        driver.send({})
        position = polls = (
            0  # Counted, not timed, so that a machine that slept is not taken for a radio that left.
        )
        while self._is_open:
            while self._changes:
                driver.send(self._changes.popleft())
            if not driver.deliveries:
                try:
                    polls = 0 if driver.read(POLL_SECONDS) else polls + 1
                    if polls * POLL_SECONDS > (_SILENCE_SECONDS if position else _FIRST_SAMPLE_SECONDS):
                        raise EOFError
                except EOFError:
                    what = "stopped sending samples" if position else "sent no samples"
                    raise RuntimeError(f"the radio {what}{driver.last_words()}") from None
                if not driver.deliveries:
                    yield None
                continue
            delivery = driver.deliveries.popleft()
            resumed = (
                None if position else self._start_clock(delivery.lateness + delivery.radio_index / self._rate)
            )
            after_gap = self.clock.date(delivery, partial(driver.settled_lateness, delivery))
            data = driver.ring.span(position, delivery.count).reshape(-1).view("u1").data
            self.backlog = delivery.count * len(driver.deliveries) / driver.ring.size
            self.gains = driver.facts["gains"]
            yield Piece(
                data if self.format == stored else self.format.encode(stored.decode(data)),
                resumed or after_gap,
            )
            position += delivery.count
            driver.ring.release(position)

    def pieces_or_waits(self) -> Generator[Piece | None, None, None]:
        """Never blocks for long: None stands for a moment without samples."""
        delay, cause = _FIRST_RETRY_SECONDS, ""
        while True:
            try:
                if not self._is_open:
                    yield from self._open_again()
                yield from self._stream()
                continue
            except (ValueError, RuntimeError) as error:
                if not self._reconnect:
                    advice = (
                        "it may be unplugged; check its cable and power, and start again, or use --reconnect"
                    )
                    raise RuntimeError(f"{error}: {advice}" if self._is_open else str(error)) from None
                if not self.is_away:
                    self.outages, delay, cause = self.outages + 1, _FIRST_RETRY_SECONDS, ""
                    self._note(f"At {self.clock.seconds:.1f} s {error}. Reconnecting...")
                elif str(error) != cause:
                    self._note(f"Still trying: {(cause := str(error))}")
            self.is_away, self.backlog = True, 0.0
            self.close()
            for _ in range(round(delay / POLL_SECONDS)):
                time.sleep(POLL_SECONDS)
                yield None
            delay = min(1.5 * delay, _LONGEST_RETRY_SECONDS)

    def pieces(self, stop: threading.Event) -> Iterator[Piece]:
        for piece in self.pieces_or_waits():
            if stop.is_set():
                return
            if piece is not None:
                yield piece
