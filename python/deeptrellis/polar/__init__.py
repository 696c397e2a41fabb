# SPDX-License-Identifier: GPL-3.0-or-later
"""Polar codes, 5G's among them, with list and belief-propagation decoders, and a blind equaliser.

Weighted belief propagation and the equaliser learn from the code's own parity checks, after Teng and Chen,
"Syndrome-enabled unsupervised learning for neural network-based polar decoder and jointly optimized blind
equalizer", IEEE JETCAS, 2020.
"""

from .code import Code, Decoded, ListDecoded
from .equalizer import Equalized, equalize
from .nr import NrCode, Searched
from .training import train

__all__ = ["Code", "Decoded", "Equalized", "ListDecoded", "NrCode", "Searched", "equalize", "train"]
