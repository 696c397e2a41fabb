# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's last stage, as the block and the function both run it.

It takes the decoder's results and the finder's stretches of busy air, in order of time. Packets that are
found in a stretch wait until the stream has reached them, so they keep that order, and one that the finder
saw too is decoded once.
"""

import bisect
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, NamedTuple

import pmt

from ... import pdu
from ..._ble import Settings, check_list_size
from ..._ble_receiver import Attempt, stop_requested, stretch_kind, with_air
from ...pdu import Pmt
from .budget import Budget
from .reader import Reader

if TYPE_CHECKING:
    from .site import SiteCollector

_SAME_START = 6e-6  # Seconds.
# A good packet's own data comes near its address, but seldom scores this much; noise never does.
_SURE_SCORE = 22
_USUAL_SECONDS = {"1M": 450e-6, "2M": 250e-6, "S8": 3200e-6}  # Of a packet whose length was not read.


def check_detector(detector: str, model: object, sidecar: object = None) -> str:
    """Returns the detector, with "formula" under its older name, "model"."""
    if detector not in ("auto", "formula", "model", "learned"):
        raise ValueError(f"the detector must be auto, formula (or model) or learned, not {detector!r}")
    if detector in ("formula", "model") and (model or sidecar):
        raise ValueError("a model file or a sidecar needs the detector auto or learned")
    return "model" if detector == "formula" else detector


def watching_air(settings: Settings, detector: str, is_learning: bool = False) -> Settings:
    """The settings under which a finder sends the stretches that the last stage wants."""
    return with_air(settings, 0 if detector == "model" else 2 if is_learning else 1)


class _Place(NamedTuple):
    sample: int
    time: float
    channel: int
    access_address: str
    duration: float

    @classmethod
    def of(cls, message: Pmt) -> "_Place":
        keys = pdu.as_dict(message)
        return cls(*(keys.get(name, 0) for name in cls._fields))

    def is_same(self, other: "_Place") -> bool:
        same_link = (self.channel, self.access_address) == (other.channel, other.access_address)
        return same_link and abs(self.time - other.time) < _SAME_START

    def covers(self, other: "_Place") -> bool:
        return self.channel == other.channel and 0 < other.time - self.time < self.duration


class LearnedStage:
    """Keeps the order of time, and hands the rest to a Reader.

    Args:
        model: A file, or None for the shipped model.
        list_size: Paths that meet the CRC in each pass.
        budget: Limits the time taken, if given.
        site: Is shown the air and where its packets are, if given.
        warn: Is told, once, if the network cannot run. What the formulas decoded still passes.
    """

    def __init__(
        self,
        model: str | None,
        list_size: int,
        budget: Budget | None = None,
        site: "SiteCollector | None" = None,
        warn: Callable[[str], None] = warnings.warn,
    ) -> None:
        check_list_size(list_size, 1)
        self.reader = Reader(model, list_size, budget, is_learning=site is not None)
        self._list_size, self._budget, self._site = list_size, budget, site
        self._waiting: list[tuple[_Place, Attempt]] = []
        self._received: deque[_Place] = deque(maxlen=64)
        self._hidden: deque[_Place] = deque(maxlen=8)
        self._learned: deque[Pmt] = deque(maxlen=256)
        self._abandoned = False
        self.raw_bytes = True  # How packets that no burst announced give their `pdu` and `crc`.
        self.counts = {"learned": 0, "hidden": 0, "shed": 0, "network_failures": 0}
        self.error, self._warn = "", warn
        if model or site:
            self.reader.model()
        elif budget:
            with self._working():
                self.reader.model()

    def stats(self) -> dict[str, int]:
        reader = self.reader
        air = {
            "busy_us": round(1e6 * reader.busy_seconds),
            "unsearched_us": round(1e6 * reader.unsearched_seconds),
        }
        return self.counts | air | {"shed": self.counts["shed"] + reader.shed}

    def abandon(self) -> None:
        """From now on, pass everything on without more work. Any thread may call it."""
        self._abandoned = True

    @property
    def is_idle(self) -> bool:
        """Whether good packets may go past without being shown to feed()."""
        return not (self._waiting or self._hidden or self._site)

    def feed(self, message: Pmt) -> Iterator[Pmt]:
        """The packets and the failed bursts that are due, in order of time. Never a stretch."""
        kind, place = stretch_kind(message), _Place.of(message)
        twin = None if kind else self._take_twin(place)
        while self._waiting and self._waiting[0][0].sample <= place.sample:
            yield from self._resolve_hidden(*self._waiting.pop(0))
        while self._hidden and not 0 <= place.time - self._hidden[0].time + _SAME_START < 2 * _SAME_START:
            self._hidden.popleft()
        if kind == "collisions":
            self._search(message, place)
        elif kind == "sample" and self._site and not self.reader.runs_residuals:
            with self._working():
                self._site.add_air(message)
        elif kind is None and not any(map(place.is_same, self._hidden)):
            yield self._resolve_burst(message, place, twin)
        if self._site:
            with self._working():
                self._site.pass_time(place.sample)

    def take_learned(self) -> list[Pmt]:
        """The packets that the network has read since the last call. The finder does not know their links."""
        return [self._learned.popleft() for _ in range(len(self._learned))]

    def study(self, burst: Pmt) -> None:
        """Shows the site's collector a burst of the finder's, which may be a good packet. Any thread may."""
        if self._site and self.reader.runs_residuals:
            from .residual_decoding import decode_residuals

            decode_residuals(burst, self.reader.model(), 1, True, self._site)
        elif self._site:
            self._site.add_burst(burst)

    def _take_twin(self, place: _Place) -> Attempt | None:
        twins = [entry for entry in self._waiting if place.is_same(entry[0])]
        for entry in twins:
            self._waiting.remove(entry)
        return max((attempt for _, attempt in twins), key=lambda each: each.score, default=None)

    def _is_stopping(self) -> bool:
        return self._abandoned or self.reader.is_broken or stop_requested()

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Charges the budget. Whatever fails in here costs no packet that the formulas got."""
        try:
            with self._budget.spending() if self._budget else nullcontext():
                yield
        except Exception as error:  # Libraries that run short of memory raise errors of every kind.
            self.counts["network_failures"] += 1
            if not self.error:
                cause = "memory ran short" if isinstance(error, MemoryError) else f"{error!s:.300}"
                self.error = f"the network failed, so packets under interference are lost: {cause}"
                self._warn(self.error)

    def _search(self, stretch: Pmt, place: _Place) -> None:
        if self._is_stopping() or self.reader.runs_residuals:
            return
        with self._working():
            for attempt in self.reader.search(stretch, place.channel, place.time):
                bisect.insort(
                    self._waiting, (_Place.of(attempt.message), attempt), key=lambda entry: entry[0]
                )

    def _resolve_hidden(self, place: _Place, attempt: Attempt) -> Iterator[Pmt]:
        is_sure = attempt.score > _SURE_SCORE
        if any(other.is_same(place) or (other.covers(place) and not is_sure) for other in self._received):
            return
        packet = None
        with self._working():
            if self._has_time(is_sure):
                packet = self.reader.decode(attempt, place.channel, place.time, True, self.raw_bytes)
        if packet is not None:
            self._count(packet)
            self.counts["hidden"] += 1
            self._hidden.append(self._note(packet))
            yield packet
        elif is_sure and self._site:
            self._site.add_packet(place.channel, place.time, _USUAL_SECONDS[attempt.phy])

    def _resolve_burst(self, burst: Pmt, place: _Place, twin: Attempt | None) -> Pmt:
        is_busy = self.reader.busy_seconds and self.reader.trouble.is_lasting(place.channel, place.time)
        is_interfered = twin or is_busy or pdu.is_set(burst, "burst_interfered")
        if is_interfered and not pdu.is_set(burst, "crc_ok") and self._has_time(True):
            own = None
            with suppress(MemoryError):  # A malformed burst is for the caller to report.
                own = Attempt(burst)
            with self._working():
                if (packet := self._decode_burst(burst, place, own or Attempt(burst), twin)) is not None:
                    self._count(packet)
                    burst = packet
            self.reader.trouble.add(place.channel, place.time, place.duration * (not twin))
        self._note(burst)
        return burst

    def _count(self, packet: Pmt) -> None:
        self.counts["learned"] += 1
        self._learned.append(packet)

    def _note(self, result: Pmt) -> _Place:
        place = _Place.of(result)
        if pdu.is_set(result, "crc_ok"):
            self._received.append(place)
        if self._site:
            self._site.add_packet(place.channel, place.time, place.duration)
        return place

    def _has_time(self, is_counted: bool) -> bool:
        is_shed = self._budget is not None and self._budget.saved() <= 0
        self.counts["shed"] += is_shed and is_counted
        return not (is_shed or self._is_stopping())

    def _decode_burst(self, burst: Pmt, place: _Place, own: Attempt, twin: Attempt | None) -> Pmt | None:
        raw_bytes = pmt.is_u8vector(pmt.dict_ref(pmt.car(burst), pmt.intern("pdu"), pmt.PMT_NIL))
        if self.reader.runs_residuals:
            from .residual_decoding import decode_residuals

            return decode_residuals(burst, self.reader.model(), self._list_size, raw_bytes, self._site)
        # A twin has all the samples, even if the finder misread the length. A much weaker one is what was
        # left when the finder subtracted the packet.
        attempt = twin if twin and twin.amplitude > own.amplitude / 2 else own
        return self.reader.decode(attempt, place.channel, place.time, False, raw_bytes)
