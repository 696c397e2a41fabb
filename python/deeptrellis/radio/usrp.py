# SPDX-License-Identifier: GPL-3.0-or-later
"""Sets up a radio through gr-uhd."""

from typing import Any

from .driver_log import DriverLog
from .request import RadioRequest
from .setup import OpenRadio, antenna_named, import_component, nominal_freq, one_line, opened, set_gains

# A B200's 16 frames of 8 kB last 1.6 ms at 20 Msps. These take 4 MB of the 16 MB that Linux allows for USB.
_RECEIVE_FRAMES = 512
# UHD's limit for USB 2 is 13.3 Msps, and Ettus gives 8 as what hosts sustain.
_USB2_RATE = 8e6


def with_more_frames(args: str) -> str:
    return args if "num_recv_frames" in args else f"{args},num_recv_frames={_RECEIVE_FRAMES}".lstrip(", ")


def _set_rate(block: Any, rate: float) -> float:
    try:
        block.set_samp_rate(rate)  # UHD takes the nearest rate that it can make.
    except (RuntimeError, ValueError) as error:
        raise ValueError(
            f"the radio refused a rate of {rate / 1e6:g} Msps ({one_line(error)}): choose another --samp-rate"
        ) from None
    return float(block.get_samp_rate())


def _choose_rate(block: Any, request: RadioRequest, notes: list[str]) -> float:
    rate = request.samp_rate
    # UHD tells the link's speed only in its log.
    if rate > _USB2_RATE and DriverLog(2).holds("Operating over USB 2"):
        rate = _USB2_RATE if request.rate_may_change else rate
        notes.append(
            f"The radio is on USB 2, which carries about {_USB2_RATE / 1e6:g} Msps: USB 3 carries more."
        )
    rate = _set_rate(block, rate)
    clock = block.get_clock_rate(0)
    decimation = round(clock / rate)
    if decimation > 1 and decimation % 2:
        even = clock / (decimation + 1)
        advice = "" if request.rate_may_change else f": --samp-rate {even / 1e6:.7g}e6 avoids that"
        notes.append(
            f"At {rate / 1e6:.7g} Msps the decimation is odd ({decimation}), which leaves out the radio's "
            f"half-band filter and weakens the edges of the band{advice}."
        )
        rate = _set_rate(block, even) if request.rate_may_change else rate
    return rate


def open_usrp(request: RadioRequest) -> OpenRadio:
    uhd = import_component("uhd")
    try:
        block = uhd.usrp_source(
            with_more_frames(request.args), uhd.stream_args(cpu_format="fc32", channels=[0])
        )
    except (RuntimeError, ValueError, LookupError) as error:
        raise ValueError(
            f"no USRP could be opened ({one_line(error)}): plug it in, close other programs that use it, "
            "check --args with `uhd_find_devices`, and run `uhd_images_downloader` once"
        ) from None
    notes: list[str] = []
    rate = _choose_rate(block, request, notes)
    if request.antenna:
        block.set_antenna(antenna_named(request.antenna, block.get_antennas(0)), 0)
    block.set_center_freq(uhd.tune_request(nominal_freq(request)), 0)

    def limits(*stage: str) -> tuple[float, float]:
        span = block.get_gain_range(*stage, 0)
        return span.start(), span.stop()

    def apply(*setting: Any) -> None:
        block.set_gain(setting[-1], *setting[:-1], 0)

    gains = set_gains(request.gains, block.get_gain_names(0), limits, apply, notes)
    return opened(request, block, rate, block.get_center_freq(0), _name(block), gains)._replace(notes=notes)


def _name(block: Any) -> str:
    try:
        return f"USRP {block.get_usrp_info(0)['mboard_id']}"
    except (RuntimeError, LookupError, TypeError):  # Some builds of gr-uhd cannot return this table.
        return "USRP"
