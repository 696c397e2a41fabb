# SPDX-License-Identifier: GPL-3.0-or-later
"""Who is here: a row for each device that was heard."""

import csv
import io
import math
import re
import statistics
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timezone

from .advertising import FIRST_PRIMARY_CHANNEL
from .ciphers import address_kind
from .lines import printable
from .parser import Packet

MAX_DEVICES = 20_000
CSV_HEADER = (
    b"address,kind,device,name,phys,first_s,last_s,first_utc,last_utc,count,interval_ms,level_db,cfo_hz\r\n"
)
_LINE = "{:<17}  {:<14} {:<11} {:>9} {:>9} {:>7} {:>10} {:>5} {:>5}  {}"
_HEADINGS = ("Address", "Kind", "PHYs", "First (s)", "Last (s)", "Count", "Every (ms)", "dBFS", "kHz", "Name")
_GAPS, _SERIES = 24, 12
_ADVERTISING_DELAY = 10.5e-3  # The most that a device adds to its interval at random.
# Also after a semicolon, where spreadsheets of many countries split a line.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[-=+@])")


def utc(unix_time: float) -> str:
    moment = datetime.fromtimestamp(min(max(unix_time, 0), 2**32), timezone.utc)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _number(value: float, digits: int) -> str:
    return f"{value:.{digits}f}" if math.isfinite(value) else ""


@dataclass(slots=True)
class _Mean:
    total: float = 0.0
    count: int = 0

    def add(self, value: float | None) -> None:
        if value is not None and math.isfinite(value):
            self.total, self.count = self.total + value, self.count + 1

    @property
    def value(self) -> float:
        return self.total / self.count if self.count else math.nan


@dataclass(slots=True)
class Device:
    """first and last are a packet's time and its Unix time, if it has one."""

    first: tuple[float, float | None]
    last: tuple[float, float | None]
    address: str = ""
    kind: str = ""
    device: str = ""
    name: str = ""
    phys: tuple[str, ...] = ()
    count: int = 0
    level: _Mean = field(default_factory=_Mean)
    carrier: _Mean = field(default_factory=_Mean)
    _latest: dict[tuple[object, ...], float] = field(default_factory=dict)
    _gaps: list[float] = field(default_factory=list)

    def add(self, packet: Packet) -> None:
        self.address, self.device = packet["address"], packet.get("device", "")
        if "address_type" in packet:
            self.kind = address_kind(self.address, packet["address_type"])
        # A shortened name does not replace the complete one.
        if not self.name.startswith(name := packet.get("name", "")):
            self.name = name
        if packet["phy"] not in self.phys:
            self.phys = tuple(sorted((*self.phys, packet["phy"])))
        self.count += 1
        self.last = packet["time"], packet.get("unix_time")
        self.level.add(packet.get("level_db"))
        self.carrier.add(packet.get("cfo_hz"))
        if packet["type"].startswith(("ADV_", "AUX_ADV_")):
            self._time_event(packet)

    def _time_event(self, packet: Packet) -> None:
        # An event sends one packet on each primary channel, and one AUX_ADV_IND on any other.
        series = max(packet["channel"], FIRST_PRIMARY_CHANNEL - 1), packet["type"], packet.get("set_id")
        if (gap := packet["time"] - self._latest.get(series, math.inf)) > 0:
            self._gaps = [*self._gaps[1 - _GAPS :], gap]
        if series in self._latest or len(self._latest) < _SERIES:
            self._latest[series] = packet["time"]

    @property
    def interval_ms(self) -> float:
        """The mean time between advertising events, without the gaps in which some were missed."""
        if not self._gaps:
            return math.nan
        short = sorted(self._gaps)[len(self._gaps) // 8]
        reach = min(_ADVERTISING_DELAY, 0.55 * short)
        return 1e3 * statistics.fmean(gap for gap in self._gaps if abs(gap - short) <= reach)

    def csv_cells(self) -> list[str]:
        texts = (_FORMULA.sub(r"\1'", printable(text)) for text in (self.device, self.name))
        return [
            *(self.address, self.kind, *texts, " ".join(self.phys)),
            *(_number(time, 6) for time, _ in (self.first, self.last)),
            *("" if date is None else utc(date) for _, date in (self.first, self.last)),
            str(self.count),
            *(_number(self.interval_ms, 1), _number(self.level.value, 1), _number(self.carrier.value, 0)),
        ]

    def line(self) -> str:
        return _LINE.format(
            *(
                self.address,
                self.kind,
                ",".join(self.phys),
                _number(self.first[0], 1),
                _number(self.last[0], 1),
            ),
            *(self.count, _number(self.interval_ms, 0), _number(self.level.value, 0)),
            _number(self.carrier.value / 1e3, 0),
            printable(f"[{self.device}] {self.name}" if self.device else self.name),
        ).rstrip()


def csv_rows(devices: Iterable[Device]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(device.csv_cells() for device in devices)
    return text.getvalue().encode()


class DeviceTable:
    """A device is an address, or all the addresses that one IRK resolves."""

    def __init__(self) -> None:
        self.devices: OrderedDict[str, Device] = OrderedDict()  # The most recently heard is last.

    def add(self, packet: Packet) -> Device | None:
        """Returns the device that had to make room, if any."""
        if not packet["crc_ok"] or "address" not in packet:
            return None
        key = packet.get("device") or packet["address"]
        if key not in self.devices:
            heard = packet["time"], packet.get("unix_time")
            self.devices[key] = Device(heard, heard)
        self.devices[key].add(packet)
        self.devices.move_to_end(key)
        return self.devices.popitem(last=False)[1] if len(self.devices) > MAX_DEVICES else None

    def lines(self, rows: int = MAX_DEVICES + 2) -> list[str]:
        """At most so many: the devices heard last, in the order in which they were first heard."""
        room = max(rows - 1 - (len(self.devices) >= rows), 0)
        shown = [device for device, _ in zip(reversed(self.devices.values()), range(room), strict=False)]
        lines = [device.line() for device in sorted(shown, key=lambda device: device.first[0])]
        hidden = len(self.devices) - len(shown)
        return [_LINE.format(*_HEADINGS), *lines, *[f"and {hidden:,} more, heard earlier"] * bool(hidden)]
