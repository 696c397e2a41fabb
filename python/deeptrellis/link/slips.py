# SPDX-License-Identifier: GPL-3.0-or-later
"""Cycle slips in deep fades, found with hindsight.

Decisions within a fade are no guide, and may come out of it turned. The true taps keep their course, so
those on the two sides are compared as samples of one Gaussian process.
"""

import math

import numpy as np

DEEP = 0.25  # Of the mean power.
_UNSURE = 12  # Two points' squared distance over the noise, below which decisions may slip.
_EVIDENCE = 1.5  # The ln likelihood ratio from which a slip is undone.
_PHASE_NOISE = 2.5e-4  # Squared radians from one row to the next.


def slips_in(
    taps: np.ndarray, measured: np.ndarray, noise: float, symmetry: int, least_distance: float
) -> list[tuple[int, complex]]:
    """The rows from which the taps [rows, taps] are better turned, each with its turn.

    `measured` are the same taps with `noise`, before they were smoothed.
    """
    powers, shares = (np.abs(taps) ** 2).sum(axis=1), np.mean(np.abs(taps) ** 2, axis=0)
    is_lost = powers < min(_UNSURE * noise / least_distance, DEEP * powers.mean())
    is_clear = ~is_lost[1:] & ~is_lost[:-1]
    # Beside a steady path, a fade is a visit to zero and back, and the course tells little.
    if not is_lost.any() or is_clear.sum() < 8 or powers.std() < 0.65 * powers.mean():
        return []
    steps = (np.abs(np.diff(taps, axis=0)[is_clear]) ** 2).sum(axis=1)
    speed = math.sqrt(steps.mean() / powers.mean()) + 1e-3  # The Doppler spread, in radians a row.
    stride, reach, strong = max(int(0.1 / speed), 1), int(2.5 / speed) + 2, shares > 0.1 * shares.max()
    lost = np.flatnonzero(is_lost)
    fades = np.split(lost, 1 + np.flatnonzero(np.diff(lost) > 3 * stride))
    measured, turns = measured[:, strong], np.exp(2j * np.pi * np.arange(symmetry) / symmetry)
    slips = []
    # The next fade may hold a slip of its own.
    for fade, limit in zip(fades, [*(each[0] for each in fades[1:]), len(taps)], strict=True):
        before = np.arange(fade[0] - 1, max(fade[0] - reach, 0), -1)
        sides = before[~is_lost[before]], np.arange(fade[-1] + 1, min(fade[-1] + reach, limit))
        early, late = (side[: len(side) // stride * stride].reshape(-1, stride) for side in sides)
        if not len(early) or not len(late):
            continue
        groups, count, coupling = np.vstack([early, late]), len(early), 0j
        gaps = np.abs(groups.mean(axis=1)[:, None] - groups.mean(axis=1))
        kernel = np.exp(-0.5 * (speed * gaps) ** 2 - _PHASE_NOISE * gaps)
        for share, values in zip(shares[strong], measured[groups].mean(axis=1).T, strict=True):
            inverse = np.linalg.inv(share * kernel + noise / stride * np.eye(len(gaps)))
            coupling += values[:count].conj() @ inverse[:count, count:] @ values[count:]
        evidence = -2 * (coupling * (turns - 1)).real
        if evidence.max() > _EVIDENCE:
            middle, turn = int(fade[powers[fade].argmin()]), complex(turns[evidence.argmax()])
            slips.append((middle, turn))
            measured[middle:] *= turn
    return slips
