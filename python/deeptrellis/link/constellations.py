# SPDX-License-Identifier: GPL-3.0-or-later
"""Constellations by name, or as a list of points."""

import re
from typing import Any

import numpy as np

# The first four are numbered as GNU Radio's digital.constellation_bpsk, _qpsk, _8psk and _16qam are.
NAMED = {
    "bpsk": np.array([-1, 1]),
    "qpsk": np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]),
    "8psk": np.exp(1j * np.pi / 8 * np.array([1, 7, 15, 9, 3, 5, 13, 11])),
    "16qam": np.array([1, -1, 3, -3, -3, 3, -1, 1, -3, 3, -1, 1, 1, -1, 3, -3])
    + 1j * np.array([-1, -1, -3, -3, -1, -1, -3, -3, 3, 3, 1, 1, 3, 3, 1, 1]),
    "ook": np.array([0, 1]),
    "4pam": np.array([-3, -1, 1, 3]),
}


def points_of(constellation: Any) -> np.ndarray:
    """Complex points with a variance of 1, from a name, text, numbers or a digital.constellation."""
    if isinstance(constellation, str):
        constellation = NAMED.get(constellation.strip().lower(), constellation)
    if isinstance(constellation, str):
        words = re.sub(r"[\s()\[\]]", "", constellation).lower().replace("i", "j").rstrip(",").split(",")
        try:
            constellation = [complex(word) for word in words]
        except ValueError:
            raise ValueError(
                f"the constellation must be {', '.join(NAMED)} or a list of points such as "
                f"1+1j,-1+1j,-1-1j,1-1j, not {constellation!r:.60}"
            ) from None
    points = np.asarray(constellation.points() if hasattr(constellation, "points") else constellation)
    if points.dtype.kind not in "iufc" or points.ndim != 1 or not 2 <= len(points) <= 256:
        raise ValueError("a constellation is a list of 2 to 256 real or complex points")
    if not (np.abs(points) < 1e100).all() or len(np.unique(points)) < len(points):
        raise ValueError("a constellation's points must be finite, and all different")
    points = points / np.abs(points).max()
    return (points / points.std()).astype(np.complex64)
