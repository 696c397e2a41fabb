# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints pip requirements from pyproject.toml: the base set, plus everything else with --all."""

import sys
from pathlib import Path

import numpy

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

settings = tomllib.loads((Path(__file__).resolve().parents[1] / "pyproject.toml").read_text())
# GNU Radio and the system's SciPy work with the NumPy that came with them, so pip must not replace it.
wanted = [f"numpy=={numpy.__version__}", *settings["project"]["dependencies"]]
if "--all" in sys.argv:
    for group in (
        *settings["project"]["optional-dependencies"].values(),
        settings["dependency-groups"]["dev"],
    ):
        wanted += group
print("\n".join(wanted))
