# SPDX-License-Identifier: GPL-3.0-or-later
"""What a receiver needs from SigMF metadata.

The sigmf package maps or unpacks whole datasets and rejects an odd trailing byte. We stream instead, and
test against that package.
"""

import json
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any

from .samples import SampleFormat, format_for
from .text import decode_text

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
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
    return f"c{component.kind}{8 * component.itemsize}{'_le' if component.itemsize > 1 else ''}"


def _format(datatype: Any) -> SampleFormat:
    match = _DATATYPE.fullmatch(str(datatype).strip().lower())
    if not match:
        raise ValueError(
            f"core:datatype is {datatype!r}, which is not a SigMF type such as cf32_le or ci16_le"
        )
    if match[1] == "r":
        raise ValueError(
            f"core:datatype {datatype} holds real samples, and I and Q are needed: if it is wrong, "
            "give the format"
        )
    return format_for(f"{'>' if match[3] == 'b' else '<'}{match[2][0]}{int(match[2][1:]) // 8}", match[0])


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


def parse_metadata(data: bytes, given: Collection[str] = ()) -> Metadata:
    """given names the keys that the user overrides, of datatype, sample_rate and frequency."""
    try:
        document = json.loads(decode_text(data, "the metadata"), object_hook=_without_annotations)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"the SigMF metadata is not JSON: {error}") from None
    overall = document.get("global") if isinstance(document, dict) else None
    if not isinstance(overall, dict):
        raise ValueError("the SigMF metadata has no global object")
    captures = document.get("captures") or []
    if not isinstance(captures, list) or not all(isinstance(capture, dict) for capture in captures):
        raise ValueError("the SigMF captures must be a list of objects")
    version = re.match(r"v?(\d{1,9})\.", str(overall.get("core:version")))
    if version and int(version[1]) > 1:
        raise ValueError(
            f"SigMF version {overall['core:version']} is newer than the 1.x that this program reads"
        )
    if _count(overall, "num_channels") > 1:
        raise ValueError("it interleaves several streams (core:num_channels): extract one")
    if any(_count(capture, "header_bytes") for capture in captures[1:]):
        raise ValueError("headers between captures (core:header_bytes) are not supported: remove them")
    dataset = overall.get("core:dataset")
    offset = _count(overall, "offset")
    return Metadata(
        format=_format("cf32" if "datatype" in given else overall.get("core:datatype")),
        samp_rate=None if "sample_rate" in given else _number(overall, "sample_rate"),
        captures=sorted((_capture(capture, offset, given) for capture in captures), key=lambda c: c.sample),
        dataset=str(dataset) if dataset else None,
        header_bytes=_count(captures[0], "header_bytes") if captures else 0,
        trailing_bytes=_count(overall, "trailing_bytes"),
    )
