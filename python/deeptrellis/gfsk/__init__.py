# SPDX-License-Identifier: GPL-3.0-or-later
"""Binary FSK, GFSK and MSK demodulation on NumPy arrays, and models of single transmitters."""

from .demodulation import Burst, Symbols, bursts, track
from .fit import fit_model
from .model import Model

__all__ = ["Burst", "Model", "Symbols", "bursts", "fit_model", "track"]
