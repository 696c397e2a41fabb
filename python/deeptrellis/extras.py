"""Imports of the optional dependencies, with the remedy when one is missing."""

import sys
from importlib import import_module
from typing import Any


def import_torch() -> Any:
    return import_extra("torch", extra="train", purpose="this training needs PyTorch")


def import_extra(module: str, *, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} ({error}): install the `{extra}` extra with `./run setup` in a checkout, "
            f"or `{sys.executable} -m pip install '.[{extra}]'` in the source folder; "
            f"beside the Debian package, `apt install python3-{module}`"
        ) from None
