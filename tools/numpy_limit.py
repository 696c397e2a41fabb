# SPDX-License-Identifier: GPL-3.0-or-later
"""A metadata plugin of the wheel's build, which keeps pip on a NumPy that the installed GNU Radio can use."""

import re
import subprocess
from collections.abc import Mapping
from typing import Any


def dynamic_metadata(settings: Mapping[str, Any], project: Mapping[str, Any]) -> dict[str, list[str]]:
    # pip hides the installed Python packages from a build, but not GNU Radio's programs.
    try:
        told = subprocess.run(["gnuradio-config-info", "--pybind"], capture_output=True, text=True).stdout
    except OSError:
        told = ""
    version = re.match(r"(\d+)\.(\d+)", told)
    # pybind11 reads the arrays of NumPy 2 since 2.12.
    too_old = version is not None and (int(version[1]), int(version[2])) < (2, 12)
    return {"dependencies": ["numpy<2"] if too_old else []}


def dynamic_wheel(settings: Mapping[str, Any]) -> dict[str, bool]:
    return {"dependencies": True}
