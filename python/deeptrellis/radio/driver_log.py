# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads what a radio's driver has printed into a file."""

import os
import re
import threading

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
# As SoapySDR and UHD mark a message, and as GNU Radio does.
_LEVEL = re.compile(r"\[(TRACE|DEBUG|INFO|NOTICE|WARNING|ERROR|CRITICAL|FATAL)\]| :(\w+): ")
_SERIOUS = ("warning", "error", "critical", "fatal")
# Drivers print these letters for overflows and the like, with no line's end.
_LETTERS = re.compile(r"^(?:s?[ODUL])+(?=\[|$)")
_MAX_WARNINGS, _MAX_LENGTH, _MAX_READ = 50, 400, 1 << 16


class DriverLog:
    def __init__(self, descriptor: int) -> None:
        self._descriptor: int | None = os.dup(descriptor)
        self._lock = threading.Lock()
        self._position = 0
        self._seen: set[str] = set()

    def close(self) -> None:
        """Another thread may go on asking, and finds nothing."""
        with self._lock:
            if self._descriptor is not None:
                os.close(self._descriptor)
            self._descriptor = None

    def _read(self, size: int, position: int) -> bytes:
        """A negative position counts from the end."""
        with self._lock:
            if self._descriptor is None:
                return b""
            start = position if position >= 0 else max(os.fstat(self._descriptor).st_size + position, 0)
            return os.pread(self._descriptor, size, start)

    def _text(self, size: int, position: int) -> str:
        return _COLOUR.sub("", self._read(size, position).decode(errors="replace"))

    def holds(self, words: str) -> bool:
        return words in self._text(_MAX_READ, 0)

    def last_words(self) -> str:
        lines = self._text(300, -300).splitlines()
        return next((line.strip() for line in lines[::-1] if line.strip(" sO") and "[INFO]" not in line), "")

    def new_warnings(self) -> list[str]:
        """Each warning or error as one line. Those that differ only in their numbers are given once."""
        data = self._read(_MAX_READ, self._position)
        size = len(data) if len(data) == _MAX_READ else data.rfind(b"\n") + 1
        text, self._position = self._text(size, self._position), self._position + size
        messages: list[list[str]] = []
        is_serious = False
        for line in text.splitlines():
            line = _LETTERS.sub("", line).strip()
            if level := _LEVEL.search(line):
                is_serious = (level[1] or level[2]).lower() in _SERIOUS
                messages += [[line[level.end() :].strip()]] if is_serious else []
            elif is_serious and line:
                messages[-1].append(line)
        warnings = []
        for message in (" ".join(lines)[:_MAX_LENGTH] for lines in messages):
            if (shape := re.sub(r"\d+", "", message)) not in self._seen and len(self._seen) < _MAX_WARNINGS:
                self._seen.add(shape)
                warnings.append(message)
        return warnings
