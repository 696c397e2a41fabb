# SPDX-License-Identifier: GPL-3.0-or-later
"""The files of GNU Radio's File Meta Sink: segments of samples, each described by a header.

A header is a serialised PMT dict. Its few keys are looked up in the bytes, since pmt.deserialize allocates
whatever a damaged file asks for.
"""

import re
import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .samples import SampleFormat, Stretch, format_for

DETACHED = ".hdr"
_FIXED_BYTES, _MAX_HEADER_BYTES = 149, 1 << 24
_START = re.compile(rb"[\x07\x09]\x07\x02\x00.(strt|bytes|cplx|type|size|rx_time|rx_rate|version)", re.DOTALL)
_COMPONENTS = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}
# Key: the PMT's type tags, and the layout of what follows them.
_KEYS = {
    "strt": (b"\x0b", ">Q"),
    "bytes": (b"\x0b", ">Q"),
    "type": (b"\x03", ">i"),
    "cplx": (b"", "B"),
    "rx_rate": (b"\x04", ">d"),
    "rx_time": (b"\x0c\0\0\0\2\x0b", ">Qxd"),
    "rx_freq": (b"\x04", ">d"),
}
_DAMAGED = "a header of GNU Radio's File Meta Sink is damaged or cut short"


class Segment(NamedTuple):
    format: SampleFormat | None  # None if the items are not complex.
    samp_rate: float
    freq: float | None
    time: tuple[int, float]
    size: int


def is_header(start: bytes) -> bool:
    return bool(_START.match(start))


def _value(header: bytes, key: str) -> tuple[Any, ...] | None:
    tags, layout = _KEYS[key]
    _, found, rest = header.partition(b"\x02\x00" + bytes([len(key)]) + key.encode() + tags)
    return struct.unpack_from(layout, rest) if found and len(rest) >= struct.calcsize(layout) else None


def _required(header: bytes, key: str) -> tuple[Any, ...]:
    if (value := _value(header, key)) is None:
        raise ValueError(f"{_DAMAGED}: it has no {key}")
    return value


def read_segment(read: Callable[[int], bytes]) -> Segment | None:
    """The next header, or None where the file ends, be it inside a header."""
    if len(header := read(_FIXED_BYTES)) < _FIXED_BYTES:
        return None
    (length,), (rate,), (seconds, fraction) = (
        _required(header, key) for key in ("strt", "rx_rate", "rx_time")
    )
    if not (_FIXED_BYTES <= length <= _MAX_HEADER_BYTES and 0 < rate < 1e12 and abs(fraction) < 1e12):
        raise ValueError(_DAMAGED)
    (freq,) = _value(read(length - _FIXED_BYTES), "rx_freq") or (0.0,)
    is_complex = _required(header, "cplx") == (0,)  # The tag of PMT_T.
    component = _COMPONENTS.get(_required(header, "type")[0]) if is_complex else None
    sample_format = format_for(component, component) if component else None
    size = _required(header, "bytes")[0]
    return Segment(sample_format, rate, freq if 0 < freq < 1e12 else None, (seconds, fraction), size)


def next_with_samples(read: Callable[[int], bytes], peek: Callable[[int], bytes]) -> Segment | None:
    """Tags that come together leave empty segments. A last one with no size is a sink's that was killed."""
    while (segment := read_segment(read)) and not segment.size and is_header(peek(16)):
        pass
    return segment


def stretches(
    first: Segment, read: Callable[[int], bytes], peek: Callable[[int], bytes], sample_bytes: int
) -> Iterator[Stretch]:
    segment: Segment | None = first
    due = 0.0
    while segment:
        moved = abs((segment.freq or 0) - (first.freq or 0)) if segment.freq and first.freq else 0
        if moved > 1e3 or abs(segment.samp_rate / first.samp_rate - 1) > 1e-6:
            raise ValueError(f"its centre or its rate changes after {due:.3f} s: the rest was not read")
        time = segment.time[0] - first.time[0] + segment.time[1] - first.time[1]
        follows_gap = time > due + 0.5 / first.samp_rate
        yield Stretch(segment.size or None, time if follows_gap else None)
        due = (time if follows_gap else due) + segment.size / sample_bytes / first.samp_rate
        segment = next_with_samples(read, peek)
