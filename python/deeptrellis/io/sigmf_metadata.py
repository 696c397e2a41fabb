# SPDX-License-Identifier: GPL-3.0-or-later
"""What a receiver needs from SigMF metadata.

The sigmf package maps or unpacks whole datasets and rejects an odd trailing byte. We stream instead, and
test against that package.
"""

import json
import math
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime, timezone
from typing import Any

from .samples import FORMATS, SampleFormat, format_for
from .text import decode_text

META, DATA, ARCHIVE, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf-collection"
MAX_STREAMS = 64
# How our own files begin their annotations, which come last.
RECORDER, ANNOTATIONS = "gr-deeptrellis", ',\n  "annotations": ['
MAX_METADATA_BYTES = 256 << 20
EXTENSION = {"name": "deeptrellis", "version": "1.0.0", "optional": True}
_HOST_CLOCK_JITTER = 1e-3  # A false gap would cut a packet in two.
_DATATYPE = re.compile(r"([cr])(f32|f64|i32|i16|u32|u16|i8|u8)(?:_([lb])e)?")


@dataclass(frozen=True)
class Capture:
    sample: int
    skipped: int | None  # Its global_index less its sample_start, if it has one.
    unix_time: float | None
    freq: float | None


@dataclass(frozen=True)
class Metadata:
    format: SampleFormat
    samp_rate: float | None
    captures: list[Capture]
    dataset: str | None
    header_bytes: int
    trailing_bytes: int
    streams: int = 1

    def centre(self) -> float | None:
        centres = [capture.freq for capture in self.captures if capture.freq]
        if centres and max(centres) - min(centres) > 1e3:
            raise ValueError(
                f"its captures are tuned from {min(centres) / 1e6:g} to {max(centres) / 1e6:g} MHz: "
                "split it into one recording for each centre"
            )
        return centres[0] if centres else None

    def _losses(self, samp_rate: float) -> list[float]:
        """For each capture, the seconds that were lost before it."""
        losses, lost = [], 0.0
        dated: float | None = None  # The date of the first sample, by the first capture that has a date.
        for capture in self.captures:
            start = None if capture.unix_time is None else capture.unix_time - capture.sample / samp_rate
            if capture.skipped is not None:
                # An omitted global_index equals sample_start.
                lost = max(lost, (capture.skipped - (self.captures[0].skipped or 0)) / samp_rate)
            elif start is not None and dated is not None and start - dated > lost + _HOST_CLOCK_JITTER:
                lost = start - dated
            if dated is None and start is not None:
                dated = start - lost
            losses.append(lost)
        return losses

    def gaps(self, samp_rate: float) -> dict[int, float]:
        """For each sample that follows a gap, its time from the start of the recording."""
        losses = self._losses(samp_rate)
        return {
            capture.sample: capture.sample / samp_rate + lost
            for capture, before, lost in zip(self.captures[1:], losses, losses[1:], strict=False)
            if lost > before
        }

    def unix_time(self, samp_rate: float) -> float | None:
        """Of the first sample. A capture's datetime is that of its own sample_start."""
        for capture, lost in zip(self.captures, self._losses(samp_rate), strict=True):
            if capture.unix_time is not None:
                return capture.unix_time - capture.sample / samp_rate - lost
        return None


def datatype_of(sample_format: SampleFormat) -> str:
    component = sample_format.component
    domain, order = "r" if sample_format.is_real else "c", "_le" if component.itemsize > 1 else ""
    return f"{domain}{component.kind}{8 * component.itemsize}{order}"


def _format(overall: dict[str, Any]) -> SampleFormat:
    datatype = overall.get("core:datatype")
    match = _DATATYPE.fullmatch(str(datatype).strip().lower())
    if not match:
        raise ValueError(
            f"core:datatype is {datatype!r}, which is not a SigMF type such as cf32_le or ci16_le"
        )
    component = f"{'>' if match[3] == 'b' else '<'}{match[2][0]}{int(match[2][1:]) // 8}"
    stored = format_for(component, match[0], is_real=match[1] == "r")
    bits = overall.get("sdrangel:rx_bits") or overall.get("deeptrellis:bits")
    if stored.component.kind == "i" and type(bits) is int and 8 <= bits < 8 * stored.component.itemsize:
        return replace(stored, name=f"{bits}-bit {stored.name}", bits=bits)
    return stored


def _number(section: dict[str, Any], key: str) -> float | None:
    value = section.get(f"core:{key}")
    if value is None:
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or not 0 <= number < 2**63:
        raise ValueError(f"core:{key} must be a number, zero or more, not {value!r:.40}")
    return number


def _count(section: dict[str, Any], key: str) -> int:
    return int(_number(section, key) or 0)


def _unix_time(text: Any) -> float | None:
    try:
        # Before Python 3.11, neither Z nor other than 3 or 6 decimals are read.
        plain = re.sub(r"\.(\d+)", lambda match: f".{match[1]:0<6.6}", re.sub("[Zz]$", "+00:00", text))
        moment = datetime.fromisoformat(plain)
        return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
    except (TypeError, ValueError, OverflowError):
        return None  # Only the date of the packets is lost.


def _capture(section: dict[str, Any], offset: int, given: Collection[str]) -> Capture:
    index, start = _number(section, "global_index"), _count(section, "sample_start")
    return Capture(
        sample=max(start - offset, 0),
        skipped=None if index is None else int(index) - start,
        unix_time=_unix_time(section.get("core:datetime")),
        freq=None if "frequency" in given else _number(section, "frequency"),
    )


def _without_annotations(section: dict[str, Any]) -> dict[str, Any] | None:
    # A long recording has millions, and we need none.
    return None if "deeptrellis:pdu" in section else section


def _section(data: bytes, key: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The document, and that object in it."""
    # Descriptions come in any encoding, and we need none. A Shift-JIS character may end in a backslash.
    text = re.sub(r'\ufffd\\(?!["\\])', "", decode_text(data, "the metadata", errors="replace"))
    try:
        document = json.loads(text, object_hook=_without_annotations)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"the SigMF metadata is not JSON: {error}") from None
    if not (isinstance(document, dict) and isinstance(document.get(key), dict)):
        raise ValueError(f"the SigMF metadata has no {key} object")
    return document, document[key]


def parse_metadata(data: bytes, given: Collection[str] = ()) -> Metadata:
    """given names the keys that the user overrides, of datatype, sample_rate and frequency."""
    document, overall = _section(data, "global")
    captures = document.get("captures") or []
    if not isinstance(captures, list) or not all(isinstance(capture, dict) for capture in captures):
        raise ValueError("the SigMF captures must be a list of objects")
    version = re.match(r"v?(\d{1,9})\.", str(overall.get("core:version")))
    if version and int(version[1]) > 1:
        raise ValueError(
            f"SigMF version {overall['core:version']} is newer than the 1.x that this program reads"
        )
    if _count(overall, "num_channels") > MAX_STREAMS:
        raise ValueError(f"it interleaves more than {MAX_STREAMS} streams (core:num_channels): extract some")
    if any(_count(capture, "header_bytes") for capture in captures[1:]):
        raise ValueError("headers between captures (core:header_bytes) are not supported: remove them")
    dataset = overall.get("core:dataset")
    offset = _count(overall, "offset")
    return Metadata(
        format=FORMATS["cf32"] if "datatype" in given else _format(overall),
        samp_rate=None if "sample_rate" in given else _number(overall, "sample_rate"),
        captures=sorted((_capture(capture, offset, given) for capture in captures), key=lambda c: c.sample),
        dataset=str(dataset) if dataset else None,
        header_bytes=_count(captures[0], "header_bytes") if captures else 0,
        trailing_bytes=_count(overall, "trailing_bytes"),
        streams=_count(overall, "num_channels") or 1,
    )


def parse_collection(data: bytes) -> list[str]:
    """The names of its recordings, without their extensions."""
    streams = _section(data, "collection")[1].get("core:streams")
    if not isinstance(streams, list) or not streams:
        raise ValueError("the SigMF collection lists no recordings (core:streams)")
    names = []
    for stream in streams:
        # SigMF 1.0 has a pair of the name and the hash, and later versions an object.
        name = (
            stream.get("name")
            if isinstance(stream, dict)
            else stream and isinstance(stream, list) and stream[0]
        )
        if not name or not isinstance(name, str):
            raise ValueError("a recording in the SigMF collection has no name")
        names.append(name.removesuffix(META).removesuffix(DATA))
    return names
