# SPDX-License-Identifier: GPL-3.0-or-later
"""Imports of the optional dependencies, with the remedy when one is missing."""

import sys
from importlib import import_module
from typing import Any

from .system import how_to_install, is_conda

PACKAGED = __file__.startswith("/usr/lib/python3/dist-packages/")  # Installed from the Debian package.


def remedy(module: str, extra: str) -> str:
    if PACKAGED or is_conda():
        return how_to_install(debian=f"python3-{module}", conda={"torch": "pytorch-cpu"}.get(module, module))
    return (
        f"install the `{extra}` extra with `./run setup` in a checkout, "
        f"or `{sys.executable} -m pip install '.[{extra}]'` in the source folder"
    )


def import_torch() -> Any:
    return import_extra("torch", extra="train", purpose="this training needs PyTorch")


def import_extra(module: str, *, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(f"{purpose} ({error}): {remedy(module, extra)}") from None
