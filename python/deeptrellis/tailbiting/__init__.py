# SPDX-License-Identifier: GPL-3.0-or-later
"""Tail-biting convolutional codes with a CRC, and their decoders.

The weighted search and its ensemble are those of Raviv, Schwartz and Be'ery, "Deep ensemble of weighted
Viterbi decoders for tail-biting convolutional codes", Entropy, 2021.
"""

from .code import Code
from .decoder import Decoder, Report

__all__ = ["Code", "Decoder", "Report"]
