"""Output files that stay valid however a run ends, and never replace an input."""

import io
import os
import stat
from collections.abc import Iterable
from contextlib import suppress


class RecordFile:
    """Writes each record at once, whole or not at all. The path "-" is standard output."""

    def __init__(self, path: str) -> None:
        self._name = "standard output" if path == "-" else path
        self._file = io.FileIO(1, "w", closefd=False) if path == "-" else io.FileIO(path, "w")
        self._is_ours = path != "-"
        self._length = 0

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
