# SPDX-License-Identifier: GPL-3.0-or-later
"""The process that runs a radio's driver.

Drivers write to the terminal, and may hang or abort when their radio is unplugged. Here none of that can harm
the receiver or its outputs, and a busy receiver cannot hold up the driver.

Arguments: the request as JSON, the ring's descriptor, and a pipe's for our reports (one JSON value a line).
Standard output and error are one regular file. The first line on standard input starts the stream, later ones
change its settings, and its end stops it.
"""

import json
import os
import resource
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from . import hackrf
from .auto_gain import AutoGain
from .request import RadioRequest, parse_args
from .ring import Ring, RingWriter
from .setup import NotOpenedError, OpenRadio, one_line

_CLOSING_SECONDS = 3


def _open_any(request: RadioRequest) -> OpenRadio:
    """GNU Radio is loaded only for the radios that need it."""
    if request.kind == "usrp":
        from .usrp import open_usrp

        return open_usrp(request)
    args, absence = parse_args(request.args), None
    if request.kind == "hackrf" and args.get("driver", "hackrf") == "hackrf" and "remote" not in args:
        try:
            hackrf.listed()
        except NotOpenedError as error:
            absence = error  # SoapySDR may still have a way to one.
        else:
            return hackrf.open_hackrf(request)
    try:
        from .soapy import open_soapy

        return open_soapy(request)
    except NotOpenedError as error:
        raise absence or error from None


def _open_radio(request: RadioRequest) -> OpenRadio:
    try:
        radio = _open_any(request)
    except (RuntimeError, LookupError) as error:
        raise ValueError(
            f"the radio refused a setting ({one_line(error)}): check the flags and --args"
        ) from None
    if request.auto_gain and len(set(radio.gains.adjustable_limits)) == 1:
        raise ValueError("the radio has no gain for --gain auto to set")
    return radio


class _Controls:
    def __init__(self, radio: OpenRadio, is_auto: bool, report: Callable[[Any], None]) -> None:
        self._radio, self._report = radio, report
        self._auto_gain = AutoGain(radio.gains, radio.samp_rate, radio.bits) if is_auto else None

    def watch(self, antennas: Sequence[np.ndarray]) -> None:
        try:
            if (auto_gain := self._auto_gain) and auto_gain.watch(antennas):
                self._report({"gains": str(self._radio.gains)})
        except (RuntimeError, ValueError) as error:
            self._auto_gain = None
            self._report({"notes": [f"The gain can no longer be set: {one_line(error)}."]})

    def change(self, settings: dict[str, Any]) -> None:
        radio, notes = self._radio, []
        try:
            if "freq" in settings:
                radio.tune(settings["freq"])
            if "gains" in settings:
                notes = radio.gains.set(settings["gains"])
                is_auto = settings["auto_gain"]
                self._auto_gain = AutoGain(radio.gains, radio.samp_rate, radio.bits) if is_auto else None
        except (RuntimeError, ValueError) as error:
            notes = [f"The radio refused a setting: {one_line(error)}."]
        self._report({"gains": str(radio.gains), "notes": notes})


def main(request_text: str, ring_descriptor: str, report_descriptor: str) -> None:
    lock = threading.Lock()

    def report(value: Any) -> None:
        with lock, suppress(BrokenPipeError):
            os.write(int(report_descriptor), json.dumps(value).encode() + b"\n")

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # UHD aborts whenever its radio has been unplugged.
    request = RadioRequest(**json.loads(request_text))
    try:
        radio = _open_radio(request)
    except ValueError as error:
        report({"error": str(error)})
        return
    # A service manager signals every process of a unit. We end when the receiver has finished with us.
    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        signal.signal(number, signal.SIG_IGN)
    ring = Ring(int(ring_descriptor), radio.samp_rate, radio.format, request.antennas)
    facts = ("name", "samp_rate", "freq", "bandwidth", "notes", "format", "bits", "reports_every_loss")
    report({fact: getattr(radio, fact) for fact in facts} | {"gains": str(radio.gains)})
    if not sys.stdin.readline():
        return
    controls = _Controls(radio, request.auto_gain, report)
    radio.stream.start(RingWriter(ring, report, controls.watch))
    radio.gains.repeat()
    for line in sys.stdin:
        controls.change(json.loads(line))
    signal.alarm(_CLOSING_SECONDS)
    radio.stream.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])
