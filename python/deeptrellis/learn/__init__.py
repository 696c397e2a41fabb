# SPDX-License-Identifier: GPL-3.0-or-later
"""Learning a channel's likelihoods from pilots, without PyTorch."""

from .fit import fit_likelihood
from .model import LikelihoodModel
from .pilots import estimate_memory

__all__ = ["LikelihoodModel", "estimate_memory", "fit_likelihood"]
