# SPDX-License-Identifier: GPL-3.0-or-later
"""Debian's ONNX Runtime registers each operator twice, and its first session prints an error for each."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_NOISE = re.compile(rb"Schema error: Trying to register schema [^\n]*already registered[^\n]*\n+")
_lock = threading.Lock()
_done = False


@contextmanager
def without_schema_errors() -> Iterator[None]:
    """Drops those lines from the standard error, the first time. All else written meanwhile follows after."""
    global _done
    with _lock:
        first, _done = not _done, True
    if not first:
        yield
        return
    try:
        held, original = tempfile.TemporaryFile(), os.dup(2)  # noqa: SIM115
    except OSError:  # With no standard error or no scratch folder, the model must still load.
        held = None
    if held is None:
        yield
        return
    with held, open(original, "wb") as stderr:
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            held.seek(0)
            stderr.write(_NOISE.sub(b"", held.read()))
