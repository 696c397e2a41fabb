# SPDX-License-Identifier: GPL-3.0-or-later
"""What the Bluetooth network takes, and the form of the examples that it is trained on."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

OVERSAMPLING = 4
KIND, SHAPES = "ble_symbols", {"features": 2, "samples_per_symbol": OVERSAMPLING}
# The first knows many families of interferers. The second, its ancestor, is better under weak Bluetooth.
SHIPPED_MODEL, BLUETOOTH_MODEL = "ble", "ble-bluetooth"
RESIDUAL_KIND = "ble_residual"
SYMBOLS = 128
ROW = OVERSAMPLING * SYMBOLS

Signal: TypeAlias = NDArray[np.complex64]


class Example(NamedTuple):
    """One example, or a batch with one more leading axis."""

    samples: Signal
    """[4 * symbols]"""
    bits: NDArray[np.uint8]
    """[symbols]"""
    phases: NDArray[np.float32]
    """[symbols]: radians at each symbol's end, as they would be without the Gaussian filter."""


def batch_of(examples: Sequence[Example]) -> Example:
    samples, bits, phases = map(np.stack, zip(*examples, strict=True))
    return Example(samples.astype(np.complex64), bits, phases.astype(np.float32))
