# SPDX-License-Identifier: GPL-3.0-or-later
"""The built-in parity-check matrices, each as its length and the bits of each check."""

import random

import numpy as np

# IEEE 802.11n, n = 648, rate 5/6. Entry s is a 27 x 27 identity shifted right by s, and -1 is zeros.
_WIFI_BASE = """
17 13  8 21  9  3 18 12 10  0  4 15 19  2  5 10 26 19 13 13  1  0 -1 -1
 3 12 11 14 11 25  5 18  0  9  2 26 26 10 24  7 14 20  4  2 -1  0  0 -1
22 16  4  3 10 21 12  5 21 14 19  5 -1  8  5 18 11  5  5 15  0 -1  0  0
 7  7 14 14  4 16 16 24 24 10  1  7 15  6 10 26  8 18 21 14  1 -1 -1  0
"""
_WIFI_BLOCK = 27


def wifi_648_540() -> tuple[int, list[list[int]]]:
    base = [[int(word) for word in line.split()] for line in _WIFI_BASE.strip().splitlines()]
    return 648, [
        [
            block * _WIFI_BLOCK + (row + shift) % _WIFI_BLOCK
            for block, shift in enumerate(shifts)
            if shift >= 0
        ]
        for shifts in base
        for row in range(_WIFI_BLOCK)
    ]


def seeded_273_191() -> tuple[int, list[list[int]]]:
    """Column weight 3, grown an edge at a time: no cycle of 4, even rows, then the fewest cycles of 6."""
    # Python promises that random() gives the same numbers in every release.
    generator = random.Random(1)
    checks: list[list[int]] = [[] for _ in range(82)]
    share_a_bit = np.zeros((82, 82), np.int64)
    for bit in range(273):
        chosen: list[int] = []
        for _ in range(3):
            fours = share_a_bit[chosen].sum(axis=0)
            sixes = fours @ share_a_bit
            ranks = [(n in chosen, fours[n], len(checks[n]), sixes[n], generator.random()) for n in range(82)]
            chosen.append(ranks.index(min(ranks)))
        for check in chosen:
            checks[check].append(bit)
            share_a_bit[check, [other for other in chosen if other != check]] = 1
    return 273, checks


BUILT_IN = {"seeded-273-191": seeded_273_191, "wifi-648-540": wifi_648_540}
