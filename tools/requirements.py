"""Prints pip requirements from pyproject.toml: the base set, plus everything else with --all."""

import sys
import tomllib
from pathlib import Path

import numpy

settings = tomllib.loads((Path(__file__).resolve().parents[1] / "pyproject.toml").read_text())
# GNU Radio works only with the NumPy that it was built against.
wanted = [f"numpy=={numpy.__version__}", *settings["project"]["dependencies"]]
if "--all" in sys.argv:
    for group in (
        *settings["project"]["optional-dependencies"].values(),
        settings["dependency-groups"]["dev"],
    ):
        wanted += group
print("\n".join(wanted))
