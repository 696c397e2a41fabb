"""What a receiver needs from SigMF metadata.

The sigmf package maps or unpacks whole datasets and rejects an odd trailing byte. We stream instead, and
test against that package.
"""

import json
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from .samples import SampleFormat, format_for
from .text import decode_text

META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
MAX_METADATA_BYTES = 256 << 20
EXTENSION = {"name": "deeptrellis", "version": "1.0.0", "optional": True}
_DATATYPE = re.compile(r"([cr])(f32|f64|i32|i16|u32|u16|i8|u8)(?:_([lb])e)?")


@dataclass(frozen=True)
class Capture:
    sample: int
    global_index: int | None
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

    def gaps(self, samp_rate: float) -> dict[int, float]:
        """For each sample that follows a gap, its time from the start of the recording."""
        gaps: dict[int, float] = {}
        lost = 0.0
        for capture in self.captures[1:]:
            first = self.captures[0]
            if capture.global_index is not None:
                elapsed = (capture.global_index - (first.global_index or 0)) / samp_rate
                resolution = 0.5 / samp_rate
            elif capture.unix_time is not None and first.unix_time is not None:
                # Host clocks jitter, and a false gap would cut a packet in two.
                elapsed, resolution = capture.unix_time - first.unix_time, 1e-3
            else:
                continue
            if elapsed - capture.sample / samp_rate > lost + resolution:
                gaps[capture.sample] = elapsed
                lost = elapsed - capture.sample / samp_rate
        return gaps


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
        raise ValueError(f"core:datatype {datatype} holds real samples, and I and Q are needed")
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
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (TypeError, ValueError, OverflowError):
        return None  # Only the date of the packets is lost.


def _capture(section: dict[str, Any], offset: int) -> Capture:
    index = _number(section, "global_index")
    return Capture(
        sample=max(_count(section, "sample_start") - offset, 0),
        global_index=None if index is None else int(index),
        unix_time=_unix_time(section.get("core:datetime")),
        freq=_number(section, "frequency"),
    )


def _without_annotations(section: dict[str, Any]) -> dict[str, Any] | None:
    # A long recording has millions, and we need none.
    return None if "deeptrellis:pdu" in section else section


def parse_metadata(data: bytes) -> Metadata:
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
        format=_format(overall.get("core:datatype")),
        samp_rate=_number(overall, "sample_rate"),
        captures=sorted((_capture(capture, offset) for capture in captures), key=lambda c: c.sample),
        dataset=str(dataset) if dataset else None,
        header_bytes=_count(captures[0], "header_bytes") if captures else 0,
        trailing_bytes=_count(overall, "trailing_bytes"),
    )
