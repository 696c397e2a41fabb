# SPDX-License-Identifier: GPL-3.0-or-later
"""What SDRangel puts before its samples, and what other recorders put in their files' names."""

import os
import re
import struct
import zlib
from typing import NamedTuple

import numpy as np

from .samples import FORMATS, SampleFormat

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
