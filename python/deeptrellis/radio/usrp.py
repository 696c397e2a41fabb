# SPDX-License-Identifier: GPL-3.0-or-later
"""Sets up a radio through gr-uhd."""

import re
from typing import Any

from .block_stream import BlockStream
from .driver_log import DriverLog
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
    rate, usb2_rate = request.samp_rate, _USB2_RATE / request.antennas
    # UHD tells the link's speed only in its log.
    if rate > usb2_rate and DriverLog(2).holds("Operating over USB 2"):
        rate = usb2_rate if request.rate_may_change else rate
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


def _open_block(uhd: Any, request: RadioRequest) -> Any:
    stream = parse_args(request.stream_args)
    wire = stream.pop("otw_format", "")
    stream_args = uhd.stream_args("fc32", wire, joined_args(stream), list(range(request.antennas)))
    try:
        block = uhd.usrp_source(with_more_frames(request.args), stream_args)
        block.get_antennas(request.antennas - 1)
    except (RuntimeError, ValueError, LookupError) as error:
        if request.antennas > 1 and re.search(r"channel 1 out of range", str(error)):
            raise one_receiver("USRP") from None
        raise NotOpenedError(
            f"no USRP could be opened ({one_line(error)}): plug it in, close other programs that use it, "
            "check --args with `uhd_find_devices`, and run `uhd_images_downloader` once"
        ) from None
    return block


def _gains(block: Any, channels: range) -> Gains:
    def limits(stage: str) -> tuple[float, float]:
        span = block.get_gain_range(*filter(None, [stage]), 0)
        return span.start(), span.stop()

    def apply(stage: str, gain: float) -> float:
        for channel in channels:
            block.set_gain(gain, *filter(None, [stage]), channel)
        return float(block.get_gain(*filter(None, [stage]), 0))

    return Gains(block.get_gain_names(0), limits, apply)


def open_usrp(request: RadioRequest) -> OpenRadio:
    uhd = import_component("uhd")
    block, channels = _open_block(uhd, request), range(request.antennas)
    notes: list[str] = []

    def tune(freq: float) -> None:
        for channel in channels:
            block.set_center_freq(uhd.tune_request(nominal_freq(freq, request.ppm)), channel)

    rate = true_rate(request, _choose_rate(block, request, notes))
    for channel in channels:
        if request.antenna:
            block.set_antenna(antenna_named(request.antenna, block.get_antennas(channel), channel), channel)
        if request.bandwidth:  # Otherwise its digital filters keep out what would fold in.
            block.set_bandwidth(request.bandwidth, channel)
    tune(request.freq)
    gains = _gains(block, channels)
    notes += gains.set(request.gains)
    stream, freq = BlockStream(block, rate, request.antennas), true_freq(request, block.get_center_freq(0))
    bandwidth = float(block.get_bandwidth(0)) if request.bandwidth else None
    return OpenRadio(stream, _name(block), rate, freq, gains, tune, notes, bandwidth, reports_every_loss=True)


def _name(block: Any) -> str:
    try:
        return f"USRP {block.get_usrp_info(0)['mboard_id']}"
    except (RuntimeError, LookupError, TypeError):  # Some builds of gr-uhd cannot return this table.
        return "USRP"
