"""Sets up a radio through gr-soapy or gr-uhd. Every refusal is a ValueError that says what to do."""

import re
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from .request import OVERALL, RadioRequest

# Noise stays a few steps above the 8-bit floor, and a phone on the desk does not clip.
_HACKRF_GAINS = {"AMP": 0.0, "LNA": 32.0, "VGA": 24.0}
_DEFAULT_SHARE_OF_GAIN = 0.6
_TUNING_TOLERANCE = 0.5e6


class OpenRadio(NamedTuple):
    block: Any
    samp_rate: float
    freq: float
    about: str


def _one_line(error: Exception) -> str:
    return " ".join(str(error).replace("----->", "").split())


def _import(component: str) -> Any:
    try:
        return import_module(f"gnuradio.{component}")
    except ImportError as error:
        raise ValueError(
            f"this GNU Radio lacks gr-{component} ({error}): install a build that has it"
        ) from None


def _set_gains(
    gains: dict[str, float],
    names: list[str],
    limits: Callable[..., tuple[float, float]],
    apply: Callable[..., None],
) -> str:
    """limits and apply take a stage's name first, or none for the overall gain."""
    stages = {name.lower(): name for name in names}
    if unknown := [name for name in gains if name != OVERALL and name.lower() not in stages]:
        raise ValueError(
            f"the radio has no gain named {unknown[0]}: it has {', '.join(names) or 'only an overall one'}"
        )
    wanted = {stages.get(name.lower(), OVERALL): gain for name, gain in gains.items()}
    if OVERALL not in wanted and set(_HACKRF_GAINS) <= set(names):
        wanted = _HACKRF_GAINS | wanted
    elif OVERALL not in wanted and (span := limits())[1] > span[0]:
        wanted[OVERALL] = round(span[0] + _DEFAULT_SHARE_OF_GAIN * (span[1] - span[0]))
    for name, gain in sorted(wanted.items()):  # The overall gain first, for it moves every stage.
        stage = [name] if name else []
        low, high = limits(*stage)
        if not low <= gain <= high:
            raise ValueError(
                f"the {name or 'overall'} gain must be from {low:g} to {high:g} dB, not {gain:g}"
            )
        apply(*stage, gain)
    return ",".join(f"{name}={gain:g}".removeprefix("=") for name, gain in sorted(wanted.items()))


def _antenna(wanted: str, names: list[str]) -> str:
    for name in names:
        if name.lower() == wanted.lower():
            return name
    raise ValueError(f"the radio has no antenna {wanted}: it has {', '.join(names) or 'none to choose'}")


def _nominal_freq(request: RadioRequest) -> float:
    # A HackRF has no frequency correction of its own, so every radio is tuned to make up for the error.
    return request.freq / (1 + request.ppm * 1e-6)


def _opened(
    request: RadioRequest, block: Any, rate: float, nominal_freq: float, name: str, gains: str
) -> OpenRadio:
    freq = nominal_freq * (1 + request.ppm * 1e-6)
    if abs(freq - request.freq) > _TUNING_TOLERANCE:
        raise ValueError(
            f"the radio tuned to {freq / 1e6:g} MHz, not {request.freq / 1e6:g}: use one that covers 2.4 GHz"
        )
    # Drivers round to a hertz or so.
    freq = request.freq if abs(freq - request.freq) < 100 else freq
    rate = request.samp_rate if abs(rate - request.samp_rate) < 1 else rate
    return OpenRadio(block, rate, freq, f"{name}, gain {gains} dB" if gains else name)


def _soapy_failure(request: RadioRequest, error: Exception) -> ValueError:
    named = re.findall(r"driver\s*=\s*([^,\s]+)", request.args)
    driver = named[-1] if named else "hackrf" if request.kind == "hackrf" else None
    if driver and "no match" in str(error) and "make()" in str(error):
        # Debian names some modules after the chip, not the driver.
        package = "soapysdr-module-" + ("hackrf" if driver == "hackrf" else "all")
        return ValueError(
            f"SoapySDR has no driver named {driver}: install it (on Debian, {package}); "
            "`SoapySDRUtil --info` lists those present"
        )
    finder = "hackrf_info" if driver == "hackrf" else "SoapySDRUtil --find"
    return ValueError(
        f"no {'HackRF' if driver == 'hackrf' else 'SoapySDR radio'} could be opened ({_one_line(error)}): "
        f"plug it in, close other programs that use it, and check --args and USB permissions with `{finder}`"
    )


def _open_soapy(request: RadioRequest) -> OpenRadio:
    soapy = _import("soapy")
    device = "driver=hackrf" if request.kind == "hackrf" else ""
    try:
        block = soapy.source(device, "fc32", 1, request.args, "", [""], [""])
    except (RuntimeError, ValueError) as error:
        raise _soapy_failure(request, error) from None
    try:
        block.set_sample_rate(0, request.samp_rate)
    except (RuntimeError, ValueError) as error:
        spans = dict.fromkeys(
            (span.minimum() / 1e6, span.maximum() / 1e6) for span in block.get_sample_rate_range(0)
        )
        offered = ", ".join(f"{low:g}" if low == high else f"{low:g} to {high:g}" for low, high in spans)
        raise ValueError(
            f"the radio refused a rate of {request.samp_rate / 1e6:g} Msps: choose another --samp-rate "
            + (f"from {offered} Msps" if offered else f"({_one_line(error)})")
        ) from None
    rate = block.get_sample_rate(0)
    # Left alone, a HackRF filters to three quarters of its rate and mutes the outer channels.
    widths = [min(max(rate, span.minimum()), span.maximum()) for span in block.get_bandwidth_range(0)]
    if widths:
        block.set_bandwidth(0, min(widths, key=lambda width: abs(width - rate)))
    if request.antenna:
        block.set_antenna(0, _antenna(request.antenna, block.list_antennas(0)))
    block.set_frequency(0, _nominal_freq(request))
    if block.has_gain_mode(0):
        block.set_gain_mode(0, False)  # A gain step inside a packet costs sensitivity.

    def limits(*stage: str) -> tuple[float, float]:
        span = block.get_gain_range(0, *stage)
        return span.minimum(), span.maximum()

    gains = _set_gains(
        request.gains, block.list_gains(0), limits, lambda *setting: block.set_gain(0, *setting)
    )
    name = "HackRF" if request.kind == "hackrf" else "SoapySDR radio"
    return _opened(request, block, rate, block.get_frequency(0), name, gains)


def _open_usrp(request: RadioRequest) -> OpenRadio:
    uhd = _import("uhd")
    try:
        block = uhd.usrp_source(request.args, uhd.stream_args(cpu_format="fc32", channels=[0]))
    except (RuntimeError, ValueError, LookupError) as error:
        raise ValueError(
            f"no USRP could be opened ({_one_line(error)}): plug it in, close other programs that use it, "
            "check --args with `uhd_find_devices`, and run `uhd_images_downloader` once"
        ) from None
    try:
        block.set_samp_rate(request.samp_rate)  # UHD takes the nearest rate that it can make.
    except (RuntimeError, ValueError) as error:
        raise ValueError(
            f"the radio refused a rate of {request.samp_rate / 1e6:g} Msps ({_one_line(error)}): "
            "choose another --samp-rate"
        ) from None
    if request.antenna:
        block.set_antenna(_antenna(request.antenna, block.get_antennas(0)), 0)
    block.set_center_freq(uhd.tune_request(_nominal_freq(request)), 0)

    def limits(*stage: str) -> tuple[float, float]:
        span = block.get_gain_range(*stage, 0)
        return span.start(), span.stop()

    def apply(*setting: Any) -> None:
        block.set_gain(setting[-1], *setting[:-1], 0)

    gains = _set_gains(request.gains, block.get_gain_names(0), limits, apply)
    return _opened(request, block, block.get_samp_rate(), block.get_center_freq(0), "USRP", gains)


def open_radio(request: RadioRequest) -> OpenRadio:
    try:
        return _open_usrp(request) if request.kind == "usrp" else _open_soapy(request)
    except (RuntimeError, LookupError) as error:
        raise ValueError(
            f"the radio refused a setting ({_one_line(error)}): check the flags and --args"
        ) from None
