# SPDX-License-Identifier: GPL-3.0-or-later
"""Learning a channel's likelihoods from pilots, without PyTorch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .fit import fit_likelihood
    from .model import LikelihoodModel
    from .pilots import estimate_memory

__all__ = ["LikelihoodModel", "estimate_memory", "fit_likelihood"]
# These load SciPy, which a receiver that only runs a graph does without.
_MODULES = {"LikelihoodModel": ".model", "estimate_memory": ".pilots", "fit_likelihood": ".fit"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
