# SPDX-License-Identifier: GPL-3.0-or-later
"""Sets up a radio through gr-soapy."""

import ctypes
import re
from contextlib import suppress
from typing import Any

from ..system import how_to_install
from . import hackrf
from .block_stream import BlockStream
from .gains import Gains
from .request import RadioRequest, joined_args, parse_args
from .setup import (
    NotOpenedError,
    OpenRadio,
    antenna_named,
    import_component,
    nominal_freq,
    one_line,
    one_receiver,
    true_freq,
    true_rate,
)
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
_MODULES = {"lime": "lms7", "miri": "mirisdr"}
# SoapyPlutoSDR lists filters up to 10 MHz, but passes on any width, and the AD9363 is specified to 20 MHz.
_PLUTO_WIDEST_FILTER = 56e6
# A Pluto has USB 2 and a slow processor behind it.
_PLUTO_RATE = 5e6
_LIME_HIGH_BAND, _LIME_HIGH_BAND_FROM = "LNAH", 1.5e9
# A bladeRF's own 32 buffers of 4,096 samples last 6.5 ms at 20 Msps, and these 0.2 s.
_STREAM_ARGS = {"bladerf": {"buffers": "256", "buflen": "16384", "transfers": "32"}}
_TWO_ANTENNA_STREAM_ARGS = {"bladerf": {"meta": "meta"}, "lime": {"alignPhase": "true"}}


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


def _not_opened(driver: str, cause: str) -> NotOpenedError:
    name, finder = (
        ("HackRF", "hackrf_info") if driver == "hackrf" else ("SoapySDR radio", "SoapySDRUtil --find")
    )
    return NotOpenedError(
        f"no {name} could be opened ({cause}): plug it in, close other programs that use it, and check "
        f"--args, the driver and USB permissions with `{finder}`"
    )


def _failure(driver: str, error: Exception) -> NotOpenedError:
    if "no match" not in str(error) or "make()" not in str(error):
        return _not_opened(driver, one_line(error))
    if driver in ("hackrf", "xtrx", *_PACKAGED):
        module = f"soapysdr-module-{_MODULES.get(driver, driver)}"
        cure = how_to_install(debian=module, conda=module)
    elif driver == "plutosdr":
        cure = "install soapysdr-module-plutosdr, or on Debian 12, which has no package, build SoapyPlutoSDR"
    else:
        cure = "install it from the radio's maker, if the name is right"
    return NotOpenedError(
        f"SoapySDR has no driver named {driver}: {cure}; `SoapySDRUtil --info` lists those present"
    )


def _open_block(soapy: Any, driver: str, name: str, request: RadioRequest) -> Any:
    args = with_more_frames(request.args) if driver == "uhd" else request.args
    ours = _STREAM_ARGS.get(driver, {}) | (
        _TWO_ANTENNA_STREAM_ARGS.get(driver, {}) if request.antennas > 1 else {}
    )
    theirs, blanks = parse_args(request.stream_args), [""] * request.antennas
    while True:
        try:
            stream_args = joined_args(ours | theirs)
            return soapy.source(
                f"driver={driver}", "fc32", request.antennas, args, stream_args, blanks, blanks
            )
        except (RuntimeError, ValueError) as error:
            if "Unsupported number of channels" in str(error):
                raise one_receiver(name) from None
            if not (refused := re.search(r"Unsupported stream argument (\S+)", str(error))):
                raise _failure(driver, error) from None
            if (
                refused[1] in theirs or ours.pop(refused[1], None) is None
            ):  # An older driver lacks some of ours.
                raise ValueError(f"the driver {driver} takes no {refused[1]}: check --stream-args") from None


def _set_rate(block: Any, rate: float, channels: range) -> float:
    try:
        for channel in channels:
            block.set_sample_rate(channel, rate)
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


def _set_filter(block: Any, width: float, is_exact: bool, channels: range) -> float | None:
    """Takes the nearest that the driver lists, unless is_exact. Returns the width, if there is a filter."""
    widths = [min(max(width, span.minimum()), span.maximum()) for span in block.get_bandwidth_range(0)]
    if not widths:
        return None
    width = width if is_exact else min(widths, key=lambda each: abs(each - width))
    for channel in channels:
        block.set_bandwidth(channel, width)
    return float(block.get_bandwidth(0) or width)


def _set_antennas(block: Any, request: RadioRequest, notes: list[str]) -> None:
    wanted = request.antenna
    if not wanted and _LIME_HIGH_BAND in block.list_antennas(0) and request.freq >= _LIME_HIGH_BAND_FROM:
        wanted = _LIME_HIGH_BAND
        notes.append(f"Receiving on the high-band port, {_LIME_HIGH_BAND}: --antenna chooses another.")
    for channel in range(request.antennas if wanted else 0):
        block.set_antenna(channel, antenna_named(wanted, block.list_antennas(channel), channel))


def _gains(block: Any, channels: range) -> Gains:
    def limits(stage: str) -> tuple[float, float]:
        span = block.get_gain_range(0, *filter(None, [stage]))
        return span.minimum(), span.maximum()

    def apply(stage: str, gain: float) -> float:
        for channel in channels:
            block.set_gain(channel, *filter(None, [stage]), gain)
        # SoapyHackRF reads back what it was told, or its negative.
        return gain if gains.is_hackrf else float(block.get_gain(0, *filter(None, [stage])))

    for channel in channels:
        if block.has_gain_mode(channel):
            block.set_gain_mode(channel, False)  # A gain step inside a burst costs sensitivity.
    gains = Gains(block.list_gains(0), limits, apply)
    return gains


def open_soapy(request: RadioRequest) -> OpenRadio:
    soapy = import_component("soapy")
    notes: list[str] = []
    driver, name = _choose_device(soapy, request, notes)
    if driver == "hackrf" and request.kind != "hackrf" and "remote" not in parse_args(request.args):
        with suppress(NotOpenedError):
            return hackrf.open_hackrf(request)
    block, channels = _open_block(soapy, driver, name, request), range(request.antennas)
    gains = _gains(block, channels)

    def tune(freq: float) -> None:
        for channel in channels:
            block.set_frequency(channel, nominal_freq(freq, request.ppm))

    is_pluto, rate = "pluto" in f"{driver} {name}".lower(), request.samp_rate
    if is_pluto and rate > _PLUTO_RATE:
        rate = _PLUTO_RATE if request.rate_may_change else rate
        notes.append(f"A Pluto's USB 2 link may lose samples above {_PLUTO_RATE / 1e6:g} Msps.")
    rate = true_rate(request, _set_rate(block, rate, channels))
    width = request.bandwidth or min(request.span or rate, rate)
    if gains.is_hackrf:
        width = hackrf.filter_width(request, rate, notes)
        notes.append("Through SoapySDR, a HackRF may repeat earlier samples unnoticed when USB is late.")
    bandwidth = _set_filter(
        block, min(width, _PLUTO_WIDEST_FILTER) if is_pluto else width, is_pluto, channels
    )
    if request.bandwidth and not bandwidth:
        notes.append("The radio has no filter to set: --bandwidth is ignored.")
    _set_antennas(block, request, notes)
    tune(request.freq)
    notes += gains.set(request.gains)
    stream, freq = BlockStream(block, rate, request.antennas), true_freq(request, block.get_frequency(0))
    return OpenRadio(
        stream, name, rate, freq, gains, tune, notes, bandwidth, bits=8 if gains.is_hackrf else 12
    )
