# SPDX-License-Identifier: GPL-3.0-or-later
"""A classifier's posterior turned into a likelihood by Bayes' rule."""

from dataclasses import dataclass

import numpy as np

from .arrays import MAX_BEST_COST
from .mixture import Mixture
from .network import Network


@dataclass(frozen=True)
class Classifier:
    """ln p(sample | class) = ln P(class | sample) - ln P(class) + ln p(sample).

    The last term is the same for all classes and changes no decision. OLTD leaves it out.
    """

    network: Network
    log_prior: np.ndarray
    # The network sees asinh((sample - centre) / scale), which tames heavy tails, unless centre is None.
    centre: np.ndarray | None = None
    scale: float = 1.0
    density: Mixture | None = None

    def inputs(self, features: np.ndarray) -> np.ndarray:
        return features if self.centre is None else np.arcsinh((features - self.centre) / self.scale)

    def log_densities(self, features: np.ndarray) -> np.ndarray:
        logs = self.network.log_probabilities(self.inputs(features)) - self.log_prior
        if self.density is not None:
            logs += np.maximum(self.density.log_densities(features), -MAX_BEST_COST)
        return logs
