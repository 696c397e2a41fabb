# SPDX-License-Identifier: GPL-3.0-or-later
"""What must be set before the libraries load."""

import ctypes
import os
import resource
from contextlib import suppress

_M_MXFAST, _M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = 1, -1, -3, -8


def prepare_process(*, silent: bool) -> None:
    # GNU Radio would log among our packets, and idle threads spin.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    os.environ.setdefault("GR_CONF_LOG_LOG_LEVEL", "off" if silent else "warn")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Pieces and bursts come and go in large blocks, which glibc would fetch from the kernel each time.
    options = {_M_MXFAST: 0, _M_MMAP_THRESHOLD: 4 << 20, _M_TRIM_THRESHOLD: 16 << 20}
    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        options[_M_ARENA_MAX] = 1  # It would reserve 64 MB of the limited address space for each thread.
    with suppress(AttributeError):
        for option, value in options.items():
            ctypes.CDLL(None).mallopt(option, value)
