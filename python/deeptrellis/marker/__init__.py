# SPDX-License-Identifier: GPL-3.0-or-later
"""Marker codes, which let a frame survive inserted and deleted symbols."""

from .channel import Channel
from .code import Code
from .codec import Codec
from .ldpc import Ldpc

__all__ = ["Channel", "Code", "Codec", "Ldpc"]
