# SPDX-License-Identifier: GPL-3.0-or-later
"""What setting up any radio takes. Every refusal is a ValueError that says what to do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Protocol

from ..system import how_to_install
from .gains import Gains
from .request import RadioRequest
from .ring import RingWriter

_TUNING_TOLERANCE = 0.5e6


class NotOpenedError(ValueError):
    """The radio or its driver is not there, as opposed to one that refuses a setting."""


class Stream(Protocol):
    def start(self, writer: RingWriter) -> None: ...

    def stop(self) -> None: ...


@dataclass
class OpenRadio:
    """bits is the size of its converter. reports_every_loss is set for a driver known to report each gap."""

    stream: Stream
    name: str
    samp_rate: float
    freq: float
    gains: Gains
    tune: Callable[[float], None]
    notes: Sequence[str]
    bandwidth: float | None = None
    format: str = "cf32"
    bits: int = 12
    reports_every_loss: bool = False


def one_line(error: Exception) -> str:
    return " ".join(str(error).replace("----->", "").split())


def import_component(component: str) -> Any:
    try:
        return import_module(f"gnuradio.{component}")
    except ImportError as error:
        cure = how_to_install(debian="gnuradio", conda=f"gnuradio-{component}")
        raise NotOpenedError(f"this GNU Radio lacks gr-{component} ({error}): {cure}") from None


def antenna_named(wanted: str, names: list[str], channel: int = 0) -> str:
    """wanted is one name for all channels, or a name for each, apart by commas."""
    wanted = wanted.split(",")[: channel + 1][-1].strip()
    for name in names:
        if name.lower() == wanted.lower():
            return name
    raise ValueError(f"the radio has no antenna {wanted}: it has {', '.join(names) or 'none to choose'}")


def one_receiver(name: str) -> ValueError:
    return ValueError(f"the {name} has one receiver, and --antennas 2 needs two, as a USRP B210 has")


def nominal_freq(freq: float, ppm: float) -> float:
    # A HackRF has no frequency correction of its own, so every radio is tuned to make up for the error.
    return freq / (1 + ppm * 1e-6)


def true_freq(request: RadioRequest, tuned: float) -> float:
    freq = tuned * (1 + request.ppm * 1e-6)
    if abs(freq - request.freq) > _TUNING_TOLERANCE:
        raise ValueError(
            f"the radio tuned to {freq / 1e6:g} MHz: use one that covers {request.freq / 1e6:g} MHz"
        )
    return request.freq if abs(freq - request.freq) < 100 else freq  # Drivers round to a hertz or so.


def true_rate(request: RadioRequest, rate: float) -> float:
    return request.samp_rate if abs(rate - request.samp_rate) < 1 else rate
