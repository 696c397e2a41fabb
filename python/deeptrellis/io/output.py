# SPDX-License-Identifier: GPL-3.0-or-later
"""Output files that stay valid however a run ends, and never replace an input."""

import fcntl
import io
import os
import stat
from collections.abc import Iterable
from contextlib import suppress


def _claim(descriptor: int, path: str) -> None:
    """Takes the lock by which writers keep out of each other's files. It ends when the file is closed."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise ValueError(f"another run is writing {path}: stop it, or choose another name") from None
    except OSError:
        pass  # This file system has no locks.


def _open_output(path: str, resume: bool) -> io.FileIO:
    # A resumed pipe's reader may have left for good, so it is not waited for.
    flags = os.O_WRONLY | os.O_CREAT | (os.O_NONBLOCK if resume else 0)
    file = io.FileIO(path, "w", opener=lambda name, _: os.open(name, flags, 0o666))
    try:
        os.set_blocking(file.fileno(), True)
        mode = os.fstat(file.fileno()).st_mode
        if not path.startswith("/dev/") or stat.S_ISREG(mode):
            _claim(file.fileno(), path)
        if stat.S_ISREG(mode):
            file.truncate(file.seek(0, os.SEEK_END if resume else os.SEEK_SET))
    except BaseException:
        file.close()
        raise
    return file


class RecordFile:
    """Writes each record at once, whole or not at all. The path "-" is standard output.

    A file is replaced, or with resume continued. One that another RecordFile has open is refused.
    """

    def __init__(self, path: str, *, resume: bool = False) -> None:
        self._name = "standard output" if path == "-" else path
        self._file = io.FileIO(1, "w", closefd=False) if path == "-" else _open_output(path, resume)
        self._is_ours = path != "-"
        self._length = self._file.tell() if self._is_ours and self._file.seekable() else 0

    @property
    def is_closed(self) -> bool:
        return self._file.closed

    def write(self, record: bytes | memoryview) -> None:
        rest = memoryview(record)
        try:
            while rest:
                rest = rest[self._file.write(rest) or 0 :]
        except OSError as error:
            if self._is_ours:
                with suppress(OSError):
                    self._file.truncate(self._length)
            raise OSError(error.errno, error.strerror, self._name) from None
        self._length += len(record)

    def close(self) -> None:
        self._file.close()


def _identity(path: str, standard_stream: int) -> object:
    """Equal for two names of one file, through links too. None for devices, which may be shared."""
    try:
        status = os.fstat(standard_stream) if path == "-" else os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return None if stat.S_ISCHR(status.st_mode) else (status.st_dev, status.st_ino)


def check_outputs(outputs: Iterable[str], inputs: Iterable[str]) -> None:
    """Refuses, before anything is truncated, outputs that clash or cannot be made."""
    taken = {_identity(path, 0): "an input" for path in inputs}
    for path in outputs:
        identity = _identity(path, 1) or (path if path == "-" else None)
        if identity is not None and identity in taken:
            raise ValueError(f"the output {path} would overwrite {taken[identity]}: choose another name")
        taken[identity] = "another output"
        folder = os.path.dirname(path) or "."
        if os.path.isdir(path):
            raise ValueError(f"the output {path} is a folder: name a file")
        if not os.path.isdir(folder):
            raise ValueError(f"the folder of the output {path} does not exist")
        if path != "-" and not os.access(path if os.path.exists(path) else folder, os.W_OK):
            raise ValueError(f"the output {path} may not be written: check its permissions")
        if path != "-" and os.path.isfile(path):
            with open(path, "ab") as file:
                _claim(file.fileno(), path)
