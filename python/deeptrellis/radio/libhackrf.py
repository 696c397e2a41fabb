# SPDX-License-Identifier: GPL-3.0-or-later
"""The part of libhackrf's interface that receiving takes."""

import ctypes
import ctypes.util
from collections.abc import Iterator
from contextlib import suppress
from ctypes import POINTER, c_char_p, c_int, c_uint32, c_void_p
from functools import cache

from ..system import how_to_install
from .setup import NotOpenedError

TRANSFER_SAMPLES, TRANSFERS_QUEUED = 131072, 4
HACKRF_PRO = 5  # Its board's id.


class Transfer(ctypes.Structure):
    _fields_ = (("device", c_void_p), ("buffer", c_void_p), ("buffer_length", c_int), ("valid_length", c_int))


class DeviceList(ctypes.Structure):
    _fields_ = (
        ("serial_numbers", POINTER(c_char_p)),
        ("usb_board_ids", c_void_p),
        ("usb_device_index", c_void_p),
        ("count", c_int),
    )


class M0State(ctypes.Structure):
    """Of the core that takes samples from the converter. A shortfall is a run that found no room."""

    _fields_ = (
        ("modes", c_uint32 * 2),
        ("bytes_taken", c_uint32),
        ("bytes_sent", c_uint32),
        ("shortfalls", c_uint32),
        ("longest_shortfall_bytes", c_uint32),
        ("rest", c_uint32 * 26),  # Four words today.
    )


Callback = ctypes.CFUNCTYPE(c_int, POINTER(Transfer))


def _names() -> Iterator[str]:
    yield from ("libhackrf.so.0", "libhackrf.0.dylib")
    yield from filter(None, [ctypes.util.find_library("hackrf")])


@cache
def library() -> ctypes.CDLL:
    for name in _names():
        with suppress(OSError):
            loaded = ctypes.CDLL(name)
            loaded.hackrf_device_list.restype = POINTER(DeviceList)
            loaded.hackrf_error_name.restype = c_char_p
            return loaded
    raise NotOpenedError(
        f"libhackrf is not installed: {how_to_install(debian='libhackrf0', conda='libhackrf0')}"
    )


def library_release() -> str:
    release = library().hackrf_library_release
    release.restype = c_char_p
    return f"libhackrf {release().decode(errors='replace')}"


def call(function: str, *arguments: object) -> None:
    """Raises RuntimeError with the library's own words."""
    if status := getattr(library(), f"hackrf_{function}")(*arguments):
        raise RuntimeError(library().hackrf_error_name(status).decode(errors="replace"))
