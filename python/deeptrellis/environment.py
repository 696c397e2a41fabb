# SPDX-License-Identifier: GPL-3.0-or-later
"""The classic ways in which a GNU Radio module fails to load, each with its remedy."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from .system import how_to_install, is_conda

_SETUP = "`./run setup` in a checkout does this"
_CONDA_NAMES = {"google": "protobuf", "matplotlib": "matplotlib-base", "yaml": "pyyaml", "zmq": "pyzmq"}


def _without_gnu_radio() -> str:
    fault = f"this Python ({sys.executable}) cannot import GNU Radio"
    if is_conda():
        return f"{fault}: {how_to_install(debian='gnuradio', conda='gnuradio-core')}"
    return (
        f"{fault}. Use the one that GNU Radio was installed for, or a virtual environment made with "
        f"`/usr/bin/python3 -m venv --system-site-packages`; {_SETUP}"
    )


def _without_package(name: str) -> str:
    fault = f"the Python package {name} is missing"
    if is_conda():
        return f"{fault}: {how_to_install(debian=name, conda=_CONDA_NAMES.get(name, name))}"
    return f"{fault}: install pyproject.toml's dependencies; {_SETUP}"


def _explained(error: ImportError) -> str | None:
    missing = error.name if isinstance(error, ModuleNotFoundError) else None
    try:
        import_module("gnuradio.gr")
    except ImportError:
        return _without_gnu_radio()
    if "unknown base type" in str(error):
        return (
            "the module was built with another pybind11 or compiler than GNU Radio. Remove pip's pybind11, "
            f"{how_to_install(debian='pybind11-dev', conda='pybind11 cxx-compiler')}, and build from scratch"
        )
    if missing and missing.startswith(f"{__package__}._"):
        return f"{missing} was not built for this Python ({sys.executable}): install the module again with it"
    if missing and not missing.startswith("gnuradio"):
        return _without_package(missing.partition(".")[0])
    return None


def check_numpy() -> None:
    """pybind11 before 2.12 misreads NumPy 2's arrays without any error."""
    with explaining():
        version = import_module("numpy").__version__
        is_new = int(version.split(".")[0]) >= 2
        is_misread = is_new and import_module("._simd", __package__).PYBIND11_VERSION < (2, 12)
    if is_misread:
        installer = "conda install" if is_conda() else f"{sys.executable} -m pip install"
        raise ImportError(
            f"NumPy {version} cannot work beside this GNU Radio, which was built for NumPy 1: "
            f"run `{installer} 'numpy<2'`"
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
    check_numpy()
    with explaining():
        return import_module(f".{module}", __package__)
