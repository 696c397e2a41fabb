# SPDX-License-Identifier: GPL-3.0-or-later
"""Finished batches on disk, one JSON line each, so that a stopped run goes on where it was."""

import dataclasses
import fcntl
import hashlib
import json
import os
from pathlib import Path
from typing import IO, Any

from ..digest import code_digest
from .tally import Tally

FORMAT_VERSION = 1


def point_key(kind: str, seed: int, settings: Any) -> str:
    """Changes with anything that could change a batch's result: the code and a named file's date too."""
    values = dataclasses.asdict(settings)
    dates = [os.stat(v).st_mtime_ns for v in values.values() if isinstance(v, str) and os.path.isfile(v)]
    return hashlib.sha256(json.dumps([code_digest(), kind, seed, values, dates]).encode()).hexdigest()[:16]


class Journal:
    def __init__(self, file: IO[bytes], path: Path, *, fresh: bool) -> None:
        """Takes the file open for reading and appending."""
        self._file = file
        self.batches: dict[tuple[str, int], dict[str, Tally]] = {}
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"another run is writing {path}: wait for it, or choose another --out") from None
        file.seek(0)
        data = b"" if fresh else file.read()
        # A kill can leave half a line.
        whole = data[: data.rfind(b"\n") + 1]
        lines = whole.splitlines()
        try:
            version = json.loads(lines[0])["version"] if lines else FORMAT_VERSION
            for entry in map(json.loads, lines[1:] if version == FORMAT_VERSION else []):
                self.batches[entry["point"], entry["batch"]] = {
                    name: Tally(bool(is_rate), float(total), int(count), int(groups), float(squares))
                    for name, (is_rate, total, count, groups, squares) in entry["tallies"].items()
                }
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            raise ValueError(f"{path} is damaged: start again with --fresh") from None
        if version != FORMAT_VERSION:
            raise ValueError(
                f"{path} has results format {version!r:.20}, and this release reads {FORMAT_VERSION}"
            )
        file.truncate(len(whole))
        if not lines:
            self._write({"version": FORMAT_VERSION})

    def add(self, key: str, index: int, tallies: dict[str, Tally]) -> None:
        self.batches[key, index] = tallies
        self._write(
            {"point": key, "batch": index, "tallies": {n: dataclasses.astuple(t) for n, t in tallies.items()}}
        )

    def _write(self, entry: dict[str, Any]) -> None:
        self._file.write(json.dumps(entry).encode() + b"\n")
        self._file.flush()
