# SPDX-License-Identifier: GPL-3.0-or-later
"""What differs between systems: how packages are installed, and how cores are counted."""

import os
import sys
from pathlib import Path


def is_conda() -> bool:
    return Path(sys.base_prefix, "conda-meta").is_dir()


def how_to_install(*, debian: str, conda: str) -> str:
    """Advice such as "run `sudo apt install gnuradio`", given the packages' names on each system."""
    if is_conda():
        return f"run `conda install -c conda-forge {conda}`"
    if Path("/etc/debian_version").exists():
        return f"run `sudo apt install {debian}`"
    return f"install this system's equivalent of Debian's {debian}"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
