# SPDX-License-Identifier: GPL-3.0-or-later
"""Sets up a radio through gr-soapy."""

import ctypes
import re
from typing import Any

from .request import RadioRequest
from .setup import OpenRadio, antenna_named, import_component, nominal_freq, one_line, opened, set_gains
from .usrp import with_more_frames

_NOT_RADIOS = ("audio", "null")
# The drivers that Debian's soapysdr-module-all holds.
_PACKAGED = (
    "airspy",
    "audio",
    "bladerf",
    "lime",
    "miri",
    "osmosdr",
    "redpitaya",
    "remote",
    "rfspace",
    "rtlsdr",
    "uhd",
)
# SoapyPlutoSDR lists filters up to 10 MHz, but passes on any width, and the AD9363 is specified to 20 MHz.
_PLUTO_WIDEST_FILTER = 56e6
# A Pluto has USB 2 and a slow processor behind it.
_PLUTO_RATE = 5e6
_LIME_HIGH_BAND, _LIME_HIGH_BAND_FROM = "LNAH", 1.5e9


class _Kwargs(ctypes.Structure):
    _fields_ = (
        ("size", ctypes.c_size_t),
        ("keys", ctypes.POINTER(ctypes.c_char_p)),
        ("values", ctypes.POINTER(ctypes.c_char_p)),
    )


def _devices(soapy: Any, args: str) -> list[dict[str, str]]:
    """gr-soapy cannot list devices, so this asks the library that it has loaded."""
    enumerate_devices = ctypes.CDLL(soapy.soapy_python.__file__).SoapySDRDevice_enumerateStrArgs
    enumerate_devices.restype = ctypes.POINTER(_Kwargs)
    count = ctypes.c_size_t()
    found = enumerate_devices(args.encode(errors="surrogateescape"), ctypes.byref(count))
    return [
        {
            each.keys[n].decode(errors="replace"): each.values[n].decode(errors="replace")
            for n in range(each.size)
        }
        for each in (found[index] for index in range(count.value))
    ]


def _choose_device(soapy: Any, request: RadioRequest, notes: list[str]) -> tuple[str, str]:
    """Its driver and its name. Left to itself, SoapySDR takes the first driver by name: the sound card's."""
    named = re.findall(r"driver\s*=\s*([^,\s]+)", request.args)
    if request.kind == "hackrf":
        return named[-1] if named else "hackrf", "HackRF"
    devices = _devices(soapy, request.args)
    radios = [device for device in devices if named or device.get("driver") not in _NOT_RADIOS]
    if named and not radios:
        radios = [{"driver": named[-1]}]  # Opening it will tell what is wrong.
    if not radios:
        raise _not_opened("", "only a sound card was found" if devices else "none was found")
    names = [f"{radio.get('label', 'SoapySDR radio')} (driver={radio['driver']})" for radio in radios]
    if names[1:]:
        notes.append(f"--args can choose another radio: {', '.join(names[1:])}.")
    return radios[0]["driver"], names[0]


def _not_opened(driver: str, cause: str) -> ValueError:
    name, finder = (
        ("HackRF", "hackrf_info") if driver == "hackrf" else ("SoapySDR radio", "SoapySDRUtil --find")
    )
    return ValueError(
        f"no {name} could be opened ({cause}): plug it in, close other programs that use it, and check "
        f"--args, the driver and USB permissions with `{finder}`"
    )


def _failure(driver: str, error: Exception) -> ValueError:
    if "no match" not in str(error) or "make()" not in str(error):
        return _not_opened(driver, one_line(error))
    if driver in ("hackrf", "xtrx", *_PACKAGED):
        source = f"on Debian, soapysdr-module-{'all' if driver in _PACKAGED else driver}"
    elif driver == "plutosdr":
        source = "Debian 12 has no package: build SoapyPlutoSDR, from github.com/pothosware/SoapyPlutoSDR"
    else:
        source = "from the radio's maker, if the name is right"
    return ValueError(
        f"SoapySDR has no driver named {driver}: install it ({source}); `SoapySDRUtil --info` lists "
        "those present"
    )


def _set_rate(block: Any, rate: float) -> float:
    try:
        block.set_sample_rate(0, rate)
    except (RuntimeError, ValueError) as error:
        spans = dict.fromkeys(
            (span.minimum() / 1e6, span.maximum() / 1e6) for span in block.get_sample_rate_range(0)
        )
        offered = ", ".join(f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in spans)
        raise ValueError(
            f"the radio refused a rate of {rate / 1e6:g} Msps: choose another --samp-rate "
            + (f"from {offered} Msps" if offered else f"({one_line(error)})")
        ) from None
    return float(block.get_sample_rate(0))


def _set_filter(block: Any, rate: float, is_pluto: bool) -> float | None:
    """Left alone, a HackRF filters to three quarters of its rate. Returns the width, if there is a filter."""
    widths = [min(max(rate, span.minimum()), span.maximum()) for span in block.get_bandwidth_range(0)]
    if not widths:
        return None
    width = min(rate, _PLUTO_WIDEST_FILTER) if is_pluto else min(widths, key=lambda each: abs(each - rate))
    block.set_bandwidth(0, width)
    return float(block.get_bandwidth(0) or width)


def _set_antenna(block: Any, request: RadioRequest, notes: list[str]) -> None:
    names = block.list_antennas(0)
    if request.antenna:
        block.set_antenna(0, antenna_named(request.antenna, names))
    elif _LIME_HIGH_BAND in names and request.freq >= _LIME_HIGH_BAND_FROM:
        block.set_antenna(0, _LIME_HIGH_BAND)
        notes.append(f"Receiving on the high-band port, {_LIME_HIGH_BAND}: --antenna chooses another.")


def open_soapy(request: RadioRequest) -> OpenRadio:
    soapy = import_component("soapy")
    notes: list[str] = []
    driver, name = _choose_device(soapy, request, notes)
    args = with_more_frames(request.args) if driver == "uhd" else request.args
    try:
        block = soapy.source(f"driver={driver}", "fc32", 1, args, "", [""], [""])
    except (RuntimeError, ValueError) as error:
        raise _failure(driver, error) from None

    is_pluto, rate = "pluto" in f"{driver} {name}".lower(), request.samp_rate
    if is_pluto and rate > _PLUTO_RATE:
        rate = _PLUTO_RATE if request.rate_may_change else rate
        notes.append(f"A Pluto's USB 2 link may lose samples above {_PLUTO_RATE / 1e6:g} Msps.")
    rate = _set_rate(block, rate)
    bandwidth = _set_filter(block, rate, is_pluto)
    _set_antenna(block, request, notes)
    block.set_frequency(0, nominal_freq(request))
    if block.has_gain_mode(0):
        block.set_gain_mode(0, False)  # A gain step inside a burst costs sensitivity.

    def limits(*stage: str) -> tuple[float, float]:
        span = block.get_gain_range(0, *stage)
        return span.minimum(), span.maximum()

    gains = set_gains(request.gains, block.list_gains(0), limits, lambda *to: block.set_gain(0, *to), notes)
    radio = opened(request, block, rate, block.get_frequency(0), name, gains)
    return radio._replace(bandwidth=bandwidth, notes=notes)
