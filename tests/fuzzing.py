# SPDX-License-Identifier: GPL-3.0-or-later
"""Marks a parser's property test. `./run fuzz` repeats these with many more examples, fresh each time."""

import os

import pytest
from hypothesis import settings

EFFORT = int(os.environ.get("DEEPTRELLIS_FUZZ", "0"))


def fuzzed(examples):
    chosen = settings(max_examples=examples * (EFFORT or 1), derandomize=not EFFORT)
    return lambda test: pytest.mark.fuzz(chosen(test))
