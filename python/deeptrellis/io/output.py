# SPDX-License-Identifier: GPL-3.0-or-later
"""Output files that stay valid however a run ends, and never replace an input."""

import errno
import fcntl
import io
import os
import select
import stat
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import BinaryIO, NamedTuple

_PAUSED_READER_SECONDS = 0.3
_STANDARD_OUTPUT = ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")


class Layout(NamedTuple):
    """What a kind of file begins with, and how to make an existing one end with a whole record.

    mend raises ValueError for a file of another kind.
    """

    header: bytes = b""
    mend: Callable[[BinaryIO], None] | None = None


ANY_BYTES = Layout()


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
    flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | (os.O_NONBLOCK if resume else 0)
    file = io.FileIO(path, "w", opener=lambda name, _: os.open(name, flags, 0o666))
    try:
        os.set_blocking(file.fileno(), True)
        mode = os.fstat(file.fileno()).st_mode
        if not path.startswith("/dev/") or stat.S_ISREG(mode):
            _claim(file.fileno(), path)
    except BaseException:
        file.close()
        raise
    return file


def _identity(path: str, standard_stream: int) -> object:
    """Equal for two names of one file, through links too. None for devices, which may be shared."""
    try:
        status = os.fstat(standard_stream) if path == "-" else os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return None if stat.S_ISCHR(status.st_mode) else (status.st_dev, status.st_ino)


def is_standard_output(path: str | None) -> bool:
    """Under any name, so that nothing else is printed among its data."""
    if path in _STANDARD_OUTPUT:
        return True
    return bool(path and (identity := _identity(path, 1)) and identity == _identity("-", 1))


def is_named_file(path: str) -> bool:
    """Whether writing there makes a regular file that is ours to continue or rename."""
    return path not in _STANDARD_OUTPUT and (os.path.isfile(path) or not os.path.exists(path))


def fill_standard_streams() -> None:
    """Opens the null device where one was closed, or the next file opened would take its place."""
    for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            with suppress(OSError):
                os.close(descriptor)
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)
            setattr(sys, name, open(descriptor, "w" if descriptor else "r", closefd=False))  # noqa: SIM115


class RecordFile:
    """Writes each record at once, whole or not at all. The path "-" is standard output.

    A file is replaced, or with resume continued. One that another RecordFile has open is refused. One that
    is truncated under us goes on from its last whole record.
    """

    def __init__(self, path: str, *, resume: bool = False, layout: Layout = ANY_BYTES) -> None:
        is_shared = path in _STANDARD_OUTPUT
        self.path, self._layout = path, layout
        self._name = "standard output" if path == "-" else path
        self._file = io.FileIO(1, "w", closefd=False) if is_shared else _open_output(path, resume)
        self._is_stream = not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
        self.is_file = not (is_shared or self._is_stream)
        self.length = 0
        try:
            self._continue_from(self._file.seek(0, os.SEEK_END) if resume and self.is_file else 0)
        except BaseException:
            self._file.close()
            raise

    @property
    def is_closed(self) -> bool:
        return self._file.closed

    @property
    def is_in_place(self) -> bool:
        """Whether its name still leads to this file, and the file holds all that was written."""
        try:
            ours = os.fstat(self._file.fileno())
            return os.path.samestat(ours, os.stat(self.path)) and ours.st_size == self.length
        except OSError:
            return False

    def _continue_from(self, length: int) -> None:
        if self.is_file:
            self._file.truncate(length)
        if length and self._layout.mend:
            with open(self.path, "r+b") as file:
                self._layout.mend(file)
            length = self._file.seek(0, os.SEEK_END)
        self.length = length
        if not length:
            self._append(self._layout.header)

    def _put(self, data: memoryview) -> int:
        if (count := self._file.write(data)) is None:  # Another program has made the stream non-blocking.
            select.select([], [self._file], [])
        return count or 0

    def _append(self, record: bytes | memoryview) -> None:
        rest = memoryview(record)
        try:
            while rest:
                rest = rest[self._put(rest) :]
        except OSError as error:
            if self.is_file:
                with suppress(OSError):
                    self._file.truncate(self._file.seek(0, os.SEEK_END) - (len(record) - len(rest)))
            raise OSError(error.errno, error.strerror, self._name) from None
        self.length += len(record)

    def write(self, record: bytes | memoryview) -> None:
        self._append(record)
        if record and self.is_file and (end := self._file.tell()) < self.length:
            self._continue_from(max(end - len(record), 0))
            self._append(record)

    def close(self) -> None:
        self._file.close()


class _GroupedFile(RecordFile):
    def __init__(self, group: "OutputGroup", path: str, *, resume: bool, layout: Layout) -> None:
        self._group = group
        super().__init__(path, resume=resume, layout=layout)

    def _put(self, data: memoryview) -> int:
        if not (self._is_stream and self._group.stop):
            return super()._put(data)
        while not select.select([], [self._file], [], _PAUSED_READER_SECONDS)[1]:
            if self._group.stop.is_set():
                raise InterruptedError(errno.EINTR, "its reader has paused")
        return super()._put(data[: select.PIPE_BUF])

    def _append(self, record: bytes | memoryview) -> None:
        if self.is_closed:
            return
        is_terminal = self._is_stream and stat.S_ISCHR(os.fstat(self._file.fileno()).st_mode)
        try:
            super()._append(record)
        except OSError as error:
            has_left = error.errno in (errno.EPIPE, errno.ECONNRESET) or (
                is_terminal and error.errno == errno.EIO
            )
            if not (has_left or error.errno == errno.EINTR):
                raise
            self.close()
            if has_left and not self._group.is_wanted:
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE), self._name) from None


class OutputGroup:
    """The outputs of one run. A reader that leaves, as `head` does, ends only its own output.

    Writing raises BrokenPipeError once no output is left. If stop is given and set, a reader that has paused
    is waited for no longer.
    """

    def __init__(self, stop: threading.Event | None = None) -> None:
        self.stop = stop
        self.has_other_output = False
        self._files: list[RecordFile] = []

    @property
    def is_wanted(self) -> bool:
        return self.has_other_output or not all(file.is_closed for file in self._files)

    def open(self, path: str, *, resume: bool = False, layout: Layout = ANY_BYTES) -> RecordFile:
        file = _GroupedFile(self, path, resume=resume, layout=layout)
        self._files = [*(each for each in self._files if not each.is_closed), file]
        return file

    def listing(self) -> RecordFile:
        """Standard output, for text that is no reason to go on when the other outputs' readers have left."""
        return _GroupedFile(self, "-", resume=False, layout=ANY_BYTES)

    def close(self) -> None:
        for file in self._files:
            file.close()

    def __enter__(self) -> "OutputGroup":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def check_outputs(outputs: Iterable[str], inputs: Iterable[str]) -> None:
    """Refuses, before anything is truncated, outputs that clash or cannot be made."""
    taken = {_identity(path, 0): "an input" for path in inputs}
    for path in outputs:
        if sys.__stdout__ is None and is_standard_output(path):
            raise ValueError(f"the output {path} is standard output, which is closed: name a file")
        identity = _identity(path, 1) or ("-" if is_standard_output(path) else None)
        if identity is not None and identity in taken:
            raise ValueError(f"the output {path} would overwrite {taken[identity]}: choose another name")
        taken[identity] = "another output"
        folder = os.path.dirname(path) or "."
        if os.path.isdir(path):
            raise ValueError(f"the output {path} is a folder: name a file")
        if not os.path.isdir(folder):
            raise ValueError(f"the folder of the output {path} does not exist")
        if path not in _STANDARD_OUTPUT and not os.access(path if os.path.exists(path) else folder, os.W_OK):
            raise ValueError(f"the output {path} may not be written: check its permissions")
        if path != "-" and os.path.isfile(path):
            with open(path, "ab") as file:
                _claim(file.fileno(), path)
