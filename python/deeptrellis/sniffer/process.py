# SPDX-License-Identifier: GPL-3.0-or-later
"""What must be set before the libraries load."""

import ctypes
import os
import resource
from contextlib import suppress

_M_ARENA_MAX = -8


def prepare_process(*, silent: bool) -> None:
    # GNU Radio would log among our packets, and idle threads spin.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    os.environ.setdefault("GR_CONF_LOG_LOG_LEVEL", "off" if silent else "warn")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        # glibc would reserve 64 MB of the limited address space for each thread.
        with suppress(AttributeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
