# SPDX-License-Identifier: GPL-3.0-or-later
"""What a receiver gathers for retraining: the site's air between packets, and packets whose CRC held."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from ... import pdu
from ..._ble import modulate, symbols
from ..._ble_receiver import Attempt, decode_burst
from ...pdu import Pmt
from .contract import OVERSAMPLING, ROW, SYMBOLS, Example, Signal, batch_of

MOST_ROWS, _LEAST_ROWS = 128, 32
_MOST_CHECKED = 8  # In a block.
_GUARD_SECONDS = 10e-6
# A packet is laid over other air in training, so it must bring little noise of its own.
_CLEAN_SNR_DB = 17
_PREAMBLE_SYMBOLS = {"1M": 8, "2M": 16, "S2": 80, "S8": 80}
_PHASE_SAMPLES = 12 * OVERSAMPLING + 1


def checked_example(burst: Pmt) -> Example | None:
    """A real transmitter's symbols, if this burst of the finder's is clean and passes its CRC."""
    packet, attempt = pdu.as_dict(decode_burst(burst, 1)), Attempt(burst)
    if not packet["crc_ok"] or packet["snr_db"] < _CLEAN_SNR_DB or attempt.amplitude <= 0:
        return None
    body = bytes.fromhex(packet["pdu"] + packet["crc"])
    sent = symbols(
        packet["phy"], int(packet["access_address"], 16), body, pdu.as_dict(burst)["burst_whitening"]
    )
    sent = sent[_PREAMBLE_SYMBOLS[packet["phy"]] :]
    # The end differs most from packet to packet. Its last symbols overlap the transmitter's ramp.
    first = len(sent) - SYMBOLS - 2
    if first < 0:
        return None
    samples, kept = attempt.synchronised(first, SYMBOLS), slice(first, first + SYMBOLS)
    ideal = modulate(sent, bt=0.5, mod_index=packet["mod_index"], samples_per_symbol=OVERSAMPLING)
    unmodulated = samples * ideal[OVERSAMPLING * first :][:ROW].conj()
    carrier = np.convolve(unmodulated, np.hanning(_PHASE_SAMPLES), "same")[OVERSAMPLING - 1 :: OVERSAMPLING]
    phases = np.pi * packet["mod_index"] * np.cumsum(2.0 * sent - 1)[kept] + np.angle(carrier)
    return Example(samples / np.sqrt(np.mean(abs(samples) ** 2)), sent[kept], phases % (2 * np.pi))


class SiteCollector:
    """Hands on blocks of `air` [rows, 512], and of checked packets' `samples`, `bits` and `phases`.

    Args:
        submit: Takes a block's arrays as keywords.
        least_interval: Seconds by the clock between blocks. What comes sooner is not looked at.
    """

    def __init__(self, submit: Callable[..., None], least_interval: float = 0.0) -> None:
        self.submit, self._interval = submit, least_interval
        self._due = -math.inf
        self._stretches: list[tuple[dict[str, float], Signal]] = []
        self._packets: deque[tuple[int, float, float]] = deque(maxlen=1024)
        self._rows: list[Signal] = []
        self._checked: deque[Example] = deque(maxlen=_LEAST_ROWS)

    def add_air(self, stretch: Pmt) -> None:
        if time.monotonic() >= self._due:
            self._stretches.append((pdu.as_dict(stretch), pdu.payload(stretch, np.complex64)))

    def add_packet(self, channel: int, start: float, seconds: float) -> None:
        """The air under it is not used: the network would learn to take packets for interference."""
        self._packets.append((channel, start - _GUARD_SECONDS, start + seconds + _GUARD_SECONDS))

    def add_burst(self, burst: Pmt) -> None:
        """Any thread may call this."""
        if example := checked_example(burst):
            self._checked.append(example)

    def pass_time(self, sample: int) -> None:
        """All packets that begin before this sample of the input have been added."""
        waiting = []
        for keys, air in self._stretches:
            if keys["sample"] + len(air) * keys["burst_input_rate"] / keys["burst_rate"] > sample + 2:
                waiting.append((keys, air))
            else:
                self._cut(keys, air)
        self._stretches = waiting
        if max(len(self._rows), len(self._checked)) >= _LEAST_ROWS and time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Hands on what has been gathered, however little."""
        while True:
            rows, self._rows = self._rows[:MOST_ROWS], self._rows[MOST_ROWS:]
            checked = [self._checked.pop() for _ in range(len(self._checked))][:_MOST_CHECKED]
            if not (rows or checked):
                return
            air = np.array(rows, np.complex64).reshape(-1, ROW)
            self.submit(air=air, **(batch_of(checked)._asdict() if checked else {}))
            self._due = time.monotonic() + self._interval

    def _cut(self, keys: dict[str, float], air: Signal) -> None:
        taken = sorted(
            [round((edge - keys["time"]) * keys["burst_rate"]) for edge in edges]
            for channel, *edges in self._packets
            if channel == keys["channel"] and edges[1] > keys["time"]
        )
        free = 0
        for begin, end in [*taken, (len(air), 0)]:
            self._rows += [air[at : at + ROW] for at in range(free, min(begin, len(air)) - ROW + 1, ROW)]
            free = max(free, end)
