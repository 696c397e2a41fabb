# SPDX-License-Identifier: GPL-3.0-or-later
"""Models on disk: STORE/STREAM/000012.onnx, beside a state.json. Every write is atomic."""

import fcntl
import json
import re
from pathlib import Path

from ..io.atomic import write_atomically
from ..io.model_file import ModelFile, read_model
from ..io.text import read_text
from .protocol import check_stream_name, digest
from .transport import Folder

FORMAT_VERSION = 1
DEFAULT_KEEP = 10
_MODEL_NAME = re.compile(r"([0-9]{6}|[1-9][0-9]{6,17})\.onnx")


class Store:
    """The folder of one sidecar at a time."""

    def __init__(self, folder: Folder, keep: int = DEFAULT_KEEP) -> None:
        if keep < 2:
            raise ValueError(f"at least 2 versions must be kept, not {keep}")
        self.folder, self._keep = Path(folder).expanduser(), keep
        if self.folder.is_file():
            raise ValueError(f"the store {self.folder} must be a folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        self._lock = (self.folder / ".lock").open("a")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise ValueError(f"another sidecar is using {self.folder}") from None
        for name in self.names():
            for scrap in (self.folder / name).glob(".*.partial"):  # What a kill in mid-write leaves.
                scrap.unlink()

    def close(self) -> None:
        self._lock.close()

    def names(self) -> list[str]:
        return sorted(path.parent.name for path in self.folder.glob("*/state.json"))

    def history(self, stream: str) -> "History":
        return History(self.folder / check_stream_name(stream), self._keep)


class History:
    """One stream's versions. Numbers only rise: a rollback saves an old model under a new one."""

    def __init__(self, folder: Path, keep: int) -> None:
        self._folder, self._keep = folder, keep
        self.origin, self.first, self.held = "", 0, False  # The starting model's digest and version.
        if (folder / "state.json").exists():
            self._read_state(folder / "state.json")
        elif self._on_disk():
            raise ValueError(f"{folder} holds models but no state.json, so it is left alone")

    def _read_state(self, path: Path) -> None:
        try:
            state = json.loads(read_text(path, max_bytes=1 << 16))
        except (ValueError, RecursionError):
            state = None
        match state:
            case {"version": int(version)} if version > FORMAT_VERSION:
                raise ValueError(f"{path} has format {version}, and this release reads {FORMAT_VERSION}")
            case {"version": 1, "origin": str(origin), "first": int(first), "held": bool(held)}:
                self.origin, self.first, self.held = origin, first, held
            case _:
                raise ValueError(f"{path} is damaged: move its folder away to start the stream afresh")

    def _write_state(self) -> None:
        state = {"version": FORMAT_VERSION, "origin": self.origin, "first": self.first, "held": self.held}
        write_atomically(self._folder / "state.json", json.dumps(state).encode())

    def _path(self, version: int) -> Path:
        return self._folder / f"{version:06}.onnx"

    def _on_disk(self) -> list[int]:
        names = map(_MODEL_NAME.fullmatch, (path.name for path in self._folder.glob("*.onnx")))
        return sorted(int(name[1]) for name in names if name)

    def versions(self) -> list[int]:
        """Those that descend from the present starting model, oldest first."""
        return [version for version in self._on_disk() if version >= self.first]

    def next_version(self) -> int:
        return max(self._on_disk(), default=0) + 1

    def load(self, version: int) -> ModelFile:
        if version not in (kept := self.versions()):
            raise ValueError(
                f"{self._folder.name} has no version {version}, only {str(kept)[1:-1] or 'none'}"
            )
        return read_model(self._path(version))

    def begin(self, start: ModelFile) -> None:
        """Start a new line of versions."""
        self._folder.mkdir(exist_ok=True)
        self.origin, self.first, self.held = digest(start.data), self.next_version(), False
        self._write_state()
        self.save(self.first, start)

    def hold(self, held: bool) -> None:
        self.held = held
        self._write_state()

    def earlier(self, version: int) -> ModelFile:
        """The model to roll back to: this version, or with 0 the one before the newest."""
        if not version and len(self.versions()) < 2:
            raise ValueError(f"{self._folder.name} has no earlier version")
        return self.load(version or self.versions()[-2])

    def save(self, version: int, model: ModelFile) -> None:
        model.save(self._path(version))
        # The newest may span only a second, so a few round numbers stay too: two tens, two hundreds...
        steps = [10**power for power in range(1, len(str(version)))]
        landmarks = {(version // step - back) * step for step in steps for back in (0, 1)}
        # What an earlier starting model learned stays: an upgrade may change that model without asking.
        for old in set(self.versions()[: -self._keep]) - landmarks - {self.first}:
            self._path(old).unlink(missing_ok=True)
