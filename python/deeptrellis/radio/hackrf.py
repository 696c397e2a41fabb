# SPDX-License-Identifier: GPL-3.0-or-later
"""Drives a HackRF through libhackrf.

SoapyHackRF hands over a buffer from 98 ms earlier when a transfer comes late, and never reads the radio's own
count of what it lost.
"""

import ctypes
import math
import queue
import sys
import threading
import time
from contextlib import suppress
from ctypes import byref, c_double, c_uint8, c_uint32, c_uint64, c_void_p
from typing import Any

import numpy as np

from . import libhackrf
from .gains import HACKRF_STAGES, Gains
from .libhackrf import TRANSFER_SAMPLES, TRANSFERS_QUEUED, call
from .request import RadioRequest, parse_args
from .ring import ITEMS, RingWriter
from .setup import NotOpenedError, OpenRadio, antenna_named, nominal_freq, one_receiver

_FILTERS = tuple(mhz * 1e6 for mhz in (1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28))
# Nothing follows the analogue filter, so what it passes beyond half the rate folds into the band.
_WIDEST_SHARE_OF_RATE = 0.75
_RATES, _HIGHEST_FREQ = (1e6, 20e6), 7.25e9
_WAITING_TRANSFERS = 64
_ASKING_SECONDS, _LATE = 0.25, 1.25


def filter_width(request: RadioRequest, rate: float, notes: list[str]) -> float:
    if request.bandwidth is None:
        wanted = min(request.span or rate, _WIDEST_SHARE_OF_RATE * rate)
        return next(width for width in _FILTERS if width >= wanted)
    width = min(_FILTERS, key=lambda each: abs(each - (request.bandwidth or 0)))
    if width != request.bandwidth:
        notes.append(f"The nearest filter to {request.bandwidth / 1e6:g} MHz is {width / 1e6:g} MHz wide.")
    return width


def _m0_state(device: c_void_p) -> libhackrf.M0State | None:
    state = libhackrf.M0State()
    try:
        call("get_m0_state", device, byref(state))
    except (RuntimeError, AttributeError):
        return None
    return state


class _Shortfalls:
    """The radio's count of its losses, which firmware has kept since 2022.09."""

    def __init__(self, device: c_void_p) -> None:
        self._device, self._count, self._longest = device, 0, 0

    def new(self, bytes_received: int) -> tuple[int, tuple[int, int] | None, int]:
        """How many there were since last asked; limits on the samples lost; and how many transfers on."""
        if (state := _m0_state(self._device)) is None:  # The host's clock shows the larger ones all the same.
            return 0, None, 0
        count, longest = max(state.shortfalls - self._count, 0), state.longest_shortfall_bytes // 2
        limits = (longest if longest > self._longest else 1, count * longest) if longest else None
        self._count, self._longest = state.shortfalls, longest
        # If we were slow, the transfers that had been queued are whole, and the loss follows them.
        waiting = ctypes.c_int32(state.bytes_taken - bytes_received).value // (2 * TRANSFER_SAMPLES)
        return count, limits, min(waiting + 1, TRANSFERS_QUEUED) if waiting > 0 else 0


class _Stream:
    """The library's thread only copies each transfer, for it must not wait on a request to the radio."""

    def __init__(self, device: c_void_p, samp_rate: float, has_bias: bool) -> None:
        self._device, self._samp_rate, self._has_bias = device, samp_rate, has_bias
        self._transfers: queue.SimpleQueue[tuple[bytes, int, float] | None] = queue.SimpleQueue()
        self._callback = libhackrf.Callback(self._take)
        self._taken = 0

    def _take(self, transfer: Any) -> int:
        size = transfer.contents.valid_length // 2 * 2
        if size > 0 and self._transfers.qsize() < _WAITING_TRANSFERS:
            arrival = time.monotonic()
            self._transfers.put((ctypes.string_at(transfer.contents.buffer, size), self._taken, arrival))
        self._taken += size // 2
        return 0

    def _hand_over(self, writer: RingWriter) -> None:
        shortfalls, asked, previous, due = _Shortfalls(self._device), -math.inf, -math.inf, 0
        losses: list[tuple[int, int, tuple[int, int] | None]] = []
        while transfer := self._transfers.get():
            data, index, arrival = transfer
            samples = np.frombuffer(data, ITEMS["cs8"])
            end = index + len(samples)
            # Each request takes time from a bus that 20 Msps nearly fill.
            if (
                arrival - previous > _LATE * len(samples) / self._samp_rate
                or arrival > asked + _ASKING_SECONDS
            ):
                asked, (count, limits, ahead) = arrival, shortfalls.new(2 * end)
                losses += [(index + ahead * TRANSFER_SAMPLES, count, limits)] * bool(count)
            while losses and losses[0][0] < end:
                writer.overflowed(*losses.pop(0)[1:])
            if index > due:
                writer.dropped()
            writer.write([samples], index, arrival - end / self._samp_rate)
            previous, due = arrival, end

    def start(self, writer: RingWriter) -> None:
        self._thread = threading.Thread(target=self._hand_over, args=[writer], daemon=True)
        self._thread.start()
        call("start_rx", self._device, self._callback, None)
        if self._has_bias:
            call("set_antenna_enable", self._device, c_uint8(1))

    def stop(self) -> None:
        self._transfers.put(None)
        self._thread.join()
        for function in ("stop_rx", "close"):
            with suppress(RuntimeError):
                call(function, self._device)


def _not_opened(cause: str) -> NotOpenedError:
    return NotOpenedError(
        f"no HackRF could be opened ({cause}): plug it in, close other programs that use it, and check "
        "--args and USB permissions with `hackrf_info`"
    )


def listed() -> tuple[Any, list[str]]:
    """The library's list of radios, and their serial numbers. One that we may not open has none."""
    try:
        call("init")
    except RuntimeError as error:
        raise _not_opened(f"USB could not be used: {error}") from None
    devices = libhackrf.library().hackrf_device_list()
    if not devices or devices.contents.count <= 0:
        raise _not_opened("none was found")
    serials = devices.contents.serial_numbers
    return devices, [((serials and serials[n]) or b"").decode() for n in range(devices.contents.count)]


def _open_device(args: dict[str, str], notes: list[str]) -> c_void_p:
    """Takes SoapyHackRF's arguments, and like hackrf_transfer the end of a serial number for the whole."""
    devices, serials = listed()
    wanted, cause = args.get("serial", "").lower(), ""
    # gr-osmosdr's hackrf= is an index or a serial number.
    if (place := args.get("hackrf", "")) and not (place.isdecimal() and len(place) < 3):
        wanted, place = place.lower(), ""
    for index, serial in enumerate(serials):
        if (place and int(place) != index) or (serial and not serial.lower().endswith(wanted)):
            continue
        device = c_void_p()
        try:
            if wanted and not serial:  # The library reads the serial number itself, if it may.
                with suppress(RuntimeError):
                    call("open_by_serial", wanted.encode(), byref(device))
                    return device
            call("device_list_open", devices, index, byref(device))
        except RuntimeError as error:
            cause = str(error)
            continue
        if wanted and not serial:
            call("close", device)
            continue
        if (others := [each.lstrip("0") for each in serials if each != serial]) and not (wanted or place):
            notes.append(f"--args serial=... can choose another HackRF: {', '.join(others)}.")
        return device
    raise _not_opened(cause or f"--args matches none of {', '.join(each.lstrip('0') for each in serials)}")


def _check(request: RadioRequest) -> None:
    if request.antennas > 1:
        raise one_receiver("HackRF")
    if not _RATES[0] <= request.samp_rate <= _RATES[1]:
        raise ValueError(
            f"the radio refused a rate of {request.samp_rate / 1e6:g} Msps: choose another --samp-rate from "
            f"{_RATES[0] / 1e6:g} to {_RATES[1] / 1e6:g} Msps"
        )
    if request.antenna:
        antenna_named(request.antenna, ["TX/RX"])


def open_hackrf(request: RadioRequest) -> OpenRadio:
    args, board = parse_args(request.args), c_uint8()
    notes: list[str] = []
    device = _open_device(args, notes)
    _check(request)
    if request.stream_args:
        notes.append("A HackRF takes no stream arguments: they are ignored.")

    def apply(stage: str, gain: float) -> float:
        if stage == "AMP":
            call("set_amp_enable", device, c_uint8(gain > 0))
        else:
            call(f"set_{stage.lower()}_gain", device, c_uint32(round(gain)))
        return gain

    def tune(freq: float) -> None:
        if not 0 < freq <= _HIGHEST_FREQ:
            raise ValueError(f"a HackRF tunes up to {_HIGHEST_FREQ / 1e6:g} MHz, not to {freq / 1e6:g}")
        call("set_freq", device, c_uint64(round(nominal_freq(freq, request.ppm))))

    call("board_id_read", device, byref(board))
    call("set_sample_rate", device, c_double(request.samp_rate))  # This also sets a filter, so ours follows.
    is_pro, width = board.value == libhackrf.HACKRF_PRO, None
    if not is_pro:
        width = filter_width(request, request.samp_rate, notes)
        call("set_baseband_filter_bandwidth", device, c_uint32(round(width)))
    elif request.bandwidth:
        notes.append("A HackRF Pro chooses its own filter: --bandwidth is ignored.")
    tune(request.freq)
    gains = Gains(list(HACKRF_STAGES), lambda stage: (0, HACKRF_STAGES[stage][1]), apply)
    notes += gains.set(request.gains)
    has_bias = args.get("bias_tx", args.get("bias", "")).lower() in ("true", "1")
    if has_bias:
        notes.append("The antenna port is powered.")
    sys.setswitchinterval(1e-3)  # The library's thread waits for the interpreter, with 26 ms in hand.
    stream, name = _Stream(device, request.samp_rate, has_bias), "HackRF Pro" if is_pro else "HackRF"
    return OpenRadio(
        stream,
        name,
        request.samp_rate,
        request.freq,
        gains,
        tune,
        notes,
        width,
        "cs8",
        bits=8,
        reports_every_loss=_m0_state(device) is not None,
    )
