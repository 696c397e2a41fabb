# SPDX-License-Identifier: GPL-3.0-or-later
"""What SDRangel puts before its samples, and what other recorders put beside them or in their names."""

import math
import os
import re
import struct
import zlib
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .samples import FORMATS, SampleFormat
from .text import decode_text, read_bytes

SDRIQ_HEADER_BYTES = 32
_SDRIQ_FORMATS = {16: FORMATS["cs16"], 24: SampleFormat("24-bit sdriq", np.dtype("<i4"), bits=24)}
# SDRangel once dated its files in seconds, and now does in milliseconds. In seconds, this is the year 5138.
_MILLISECONDS_FROM = 1e11

_GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d+)_(\d+)_fc")
# SDR++ and SDR# write "_2426000000Hz_", HDSDR "_2426000kHz_", and URH "-2_426GHz-4MSps-".
_URH = re.compile(r"-(\d+(?:_\d+)?)([kKMG]?)Hz-(\d+(?:_\d+)?)([kKMG]?)Sps")
_CENTRE = re.compile(r"_(\d{4,})(k?)Hz[_.]")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}


class SdriqHeader(NamedTuple):
    format: SampleFormat
    samp_rate: float
    freq: float
    unix_time: float


def read_sdriq_header(start: bytes) -> SdriqHeader | None:
    """None unless the bytes are such a header, with a good CRC."""
    if len(start) < SDRIQ_HEADER_BYTES:
        return None
    rate, centre, date, bits, _, crc = struct.unpack_from("<IQQIII", start)
    if bits not in _SDRIQ_FORMATS or zlib.crc32(start[: SDRIQ_HEADER_BYTES - 4]) != crc:
        return None
    unix_time = date / 1e3 if date > _MILLISECONDS_FROM else float(date)
    return SdriqHeader(_SDRIQ_FORMATS[bits], float(rate), float(centre), unix_time)


def portapack_notes_of(path: str) -> list[str]:
    """Where the text that goes with a PortaPack's capture may be."""
    stem, extension = os.path.splitext(path)
    return [stem + ending for ending in (".TXT", ".txt")] if extension.lower() in (".c16", ".c8") else []


def read_portapack_notes(
    path: str, freq: float | None, samp_rate: float | None
) -> tuple[float | None, float | None]:
    """The centre and the sample rate in Hz. Those given are not read."""
    text = decode_text(read_bytes(path, max_bytes=1 << 16), path, errors="replace")
    stated = {
        key.strip().lower(): value.strip()
        for key, _, value in (line.partition("=") for line in text.split("\n"))
    }

    def number(key: str) -> float | None:
        if key not in stated:
            return None
        with suppress(ValueError):
            if 0 < float(stated[key]) < math.inf:
                return float(stated[key])
        raise ValueError(f"{key} in {path} must be a number of hertz, not {stated[key]!r:.40}")

    return freq or number("center_frequency"), samp_rate or number("sample_rate")


def _hertz(number: str, prefix: str) -> float:
    return round(float(number.replace("_", ".")) * _PREFIXES[prefix.lower()], 3)


def tuning_in_name(path: str) -> tuple[float | None, float | None]:
    """The centre and the sample rate in Hz, where the file's name gives them."""
    name = os.path.basename(path)
    if match := _GQRX.search(name):
        return float(match[1]), float(match[2])
    if match := _URH.search(name):
        return _hertz(match[1], match[2]), _hertz(match[3], match[4])
    if match := _CENTRE.search(name):
        return _hertz(match[1], match[2]), None
    return None, None
