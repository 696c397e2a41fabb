# SPDX-License-Identifier: GPL-3.0-or-later
"""Adds a real packet to a weaker copy of itself, and counts how often the receiver reads both.

usage: .venv/bin/python tools/real_collisions.py nrf_clean.cf32
"""

import sys
from typing import Any

import numpy as np
from gnuradio.deeptrellis import ble

RATE, TRIALS = 10e6, 60
LINK: dict[str, Any] = {"channel": 10, "access_address": 0x123456, "crc_init": 0xFFFF, "whitening": 0}


def main(path: str) -> None:
    recording = np.fromfile(path, np.complex64)
    strong, rng = np.pad(recording, len(recording)), np.random.default_rng(0)
    (packet,) = ble.receive(recording, RATE, **LINK)
    length = int(packet["duration"] * RATE)

    def received(weaker_db: float, delay: int) -> list[dict[str, Any]]:
        turn = np.exp(2j * np.pi * (rng.uniform(-1e5, 1e5) / RATE * np.arange(len(strong)) + rng.random()))
        return ble.receive(strong + np.roll(strong * turn, delay) * 10 ** (-weaker_db / 20), RATE, **LINK)

    for weaker_db in (6, 9, 12, 15, 18, 20):
        delays = rng.integers(length // 50, 4 * length // 5, TRIALS) * rng.choice([-1, 1], TRIALS)
        lost = sum(len(received(weaker_db, delay)) < 2 for delay in delays)
        print(f"{weaker_db} dB weaker: {lost} of {TRIALS} lost")
    # The noise of a packet that lies almost wholly beneath is what subtracting has left.
    pairs = [both for _ in range(TRIALS) if len(both := received(12, length // 20)) == 2]
    print(f"Cancelled by {12 + np.median([both[1]['snr_db'] for both in pairs]):.1f} dB")


if __name__ == "__main__":
    main(sys.argv[1])
