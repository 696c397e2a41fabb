"""Trellis searches, learned likelihoods and a coherent Bluetooth LE receiver for GNU Radio."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from .environment import load as _load

__version__ = "0.1.0"

# Each public name and the module that holds it. Names load on first use, so that a program pays only for
# the libraries that it needs. A name mapped to itself is a public subpackage.
_PUBLIC: dict[str, str] = {}
for _area in iter_modules([f"{__path__[0]}/_exports"]):
    _PUBLIC |= import_module(f"._exports.{_area.name}", __name__).NAMES

__all__ = sorted(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _load(_PUBLIC[name])
    return module if _PUBLIC[name] == name else getattr(module, name)


def __dir__() -> list[str]:
    return __all__
