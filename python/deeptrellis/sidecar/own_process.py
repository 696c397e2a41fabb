# SPDX-License-Identifier: GPL-3.0-or-later
"""A sidecar that lives and dies with the receiver that started it."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from .transport import KEYS_VARIABLE, Folder

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0
_SAFE_PATH = ["-P"] if sys.version_info >= (3, 11) else []


class OwnProcess:
    """Without a store, its models go to a temporary folder."""

    def __init__(self, store: Folder | None) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="deeptrellis-", ignore_cleanup_errors=True)
        self._store = store or Path(self._folder.name, "models")
        self.endpoint = f"ipc://{self._folder.name}/socket"
        self.process: subprocess.Popen[bytes] | None = None
        self._started, self._pause = -_LONGEST_PAUSE, _FIRST_PAUSE

    def keep_alive(self) -> None:
        """Start it if it is not running, and less often if it keeps ending."""
        age = time.monotonic() - self._started
        if age < self._pause or (self.process and self.process.poll() is None):
            return
        self._end()
        self._pause = _FIRST_PAUSE if age > _LONGEST_PAUSE else min(2 * self._pause, _LONGEST_PAUSE)
        self._started = time.monotonic()
        paths = os.pathsep.join(filter(None, sys.path))
        # It ends when its standard input does, which happens however this process goes.
        self.process = subprocess.Popen(
            [sys.executable, *_SAFE_PATH, "-m", __package__, self._folder.name, os.fspath(self._store)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1", KEYS_VARIABLE: ""},
            start_new_session=True,
        )

    def _end(self) -> None:
        if self.process and self.process.stdin:
            self.process.stdin.close()
            try:
                self.process.wait(1)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()

    def close(self) -> None:
        self._end()
        self._folder.cleanup()
