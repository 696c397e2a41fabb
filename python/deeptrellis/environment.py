# SPDX-License-Identifier: GPL-3.0-or-later
"""The classic ways in which a GNU Radio module fails to load, each with its remedy."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

_SETUP = "`./run setup` in a checkout does this"


def _explained(error: ImportError) -> str | None:
    missing = error.name if isinstance(error, ModuleNotFoundError) else None
    try:
        import_module("gnuradio.gr")
    except ImportError:
        return (
            f"this Python ({sys.executable}) cannot import GNU Radio. Use the one that GNU Radio was "
            "installed for, or a virtual environment made with "
            f"`/usr/bin/python3 -m venv --system-site-packages`; {_SETUP}"
        )
    if "unknown base type" in str(error):
        return (
            "the module was built with another pybind11 or compiler than GNU Radio was. Install the "
            "distribution's (Debian: pybind11-dev), remove pip's pybind11, and build again from scratch"
        )
    if missing and missing.startswith(f"{__package__}._"):
        return f"{missing} was not built for this Python ({sys.executable}): install the module again with it"
    if missing and not missing.startswith("gnuradio"):
        return f"the Python package {missing} is missing: install pyproject.toml's dependencies; {_SETUP}"
    return None


def _check_numpy() -> None:
    # pybind11 before 2.12 misreads NumPy 2's arrays without any error.
    version = import_module("numpy").__version__
    if int(version.split(".")[0]) >= 2 and import_module("._simd", __package__).PYBIND11_VERSION < (2, 12):
        raise ImportError(
            f"NumPy {version} cannot work beside this GNU Radio, which was built for NumPy 1: "
            f"run `{sys.executable} -m pip install 'numpy<2'`"
        )


@contextmanager
def explaining() -> Iterator[None]:
    """If an import within fails because the installation is at fault, its error says how to fix that."""
    try:
        yield
    except ImportError as error:
        if remedy := _explained(error):
            raise ImportError(remedy) from error
        raise


def load(module: str) -> ModuleType:
    """Import one of the package's modules, explaining a failure."""
    _check_numpy()
    with explaining():
        return import_module(f".{module}", __package__)
