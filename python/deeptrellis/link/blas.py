# SPDX-License-Identifier: GPL-3.0-or-later
"""Room for NumPy's linear algebra."""

import mmap
from functools import cache

import numpy as np

_BUFFER = 132 << 20


@cache
def reserve() -> None:
    """Has OpenBLAS take its buffer now. Where an address-space limit refuses that, it would try for ever."""
    try:
        mmap.mmap(-1, _BUFFER).close()
    except OSError:
        raise MemoryError(
            f"linear algebra needs {_BUFFER >> 20} MiB more: raise the limit, ulimit -v"
        ) from None
    np.linalg.inv(np.eye(2))
