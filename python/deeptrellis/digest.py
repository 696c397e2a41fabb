# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells two installations apart, even if they state one version."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def code_digest(package: Path = Path(__file__).parent) -> str:
    """Of the Python code, the shipped models and the C++ sources. It is the same on every machine."""
    digest = hashlib.sha256()
    for pattern in ("*.py", "*.onnx", "cpp_sources.sha256"):
        for path in sorted(package.rglob(pattern)):
            digest.update(path.relative_to(package).as_posix().encode())
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]
