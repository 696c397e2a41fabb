# SPDX-License-Identifier: GPL-3.0-or-later
"""Sphinx settings. `./run docs` builds the manual in build/docs."""

import sys
from pathlib import Path

from gnuradio import deeptrellis

_HERE = Path(__file__).resolve().parent
# The reference lists the same names that the tests check.
sys.path[:0] = [str(_HERE / "reference"), str(_HERE.parent / "tests")]

project = "gr-deeptrellis"
release = deeptrellis.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "generate"]

default_role = "code"
highlight_language = "none"
myst_heading_anchors = 4
autodoc_typehints = "none"
napoleon_numpy_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "all"

html_theme = "nature"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
