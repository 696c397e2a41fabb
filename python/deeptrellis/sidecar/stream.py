# SPDX-License-Identifier: GPL-3.0-or-later
"""One stream in the sidecar: its model, its versions, and the thread that retrains it."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..io.model_file import ModelFile
from .backlog import Backlog, Entry
from .learner import Learner
from .protocol import digest, label_count
from .status import Status
from .store import History
from .trainers import make_trainer

_MAX_SENDERS = 1024


class Published(NamedTuple):
    version: int
    model: ModelFile
    stamp: float = 0.0  # That of the newest block that it learned from,
    sender: str = ""  # and whose clock that is.


class Stream:
    """start: the model that the receiver began with. running: the one it has now.

    Stored versions are taken up again if they descend from the same start. `notify` tells of each round.
    """

    def __init__(
        self,
        name: str,
        history: History,
        start: ModelFile,
        running: ModelFile,
        options: Mapping[str, Any],
        notify: Callable[[], None],
    ) -> None:
        self.name, self.history, self._notify = name, history, notify
        self.terms = digest(start.data), dict(options)
        self.trainer = make_trainer(start, options)
        self.interval = 0.0
        self._learner, self._backlog = Learner(self.trainer), Backlog()
        self._changed = threading.Condition()
        self._publishing = threading.RLock()
        self._dropped = self._malformed = self._count = self.rounds = 0
        self._dropped_by: dict[str, int] = {}
        self._began: float | None = None  # Of the round under way.
        self._error, self._closed = "", False
        self.published = self._restore(start, running)
        threading.Thread(target=self._run, name=f"train {name}", daemon=True).start()

    def _restore(self, start: ModelFile, running: ModelFile) -> Published:
        history = self.history
        if history.origin == digest(start.data):
            for version in reversed(history.versions()):
                try:
                    return Published(version, self._usable(history.load(version)))
                except (ValueError, OSError) as error:
                    self._error = f"passed over version {version}: {error}"
        self._usable(running)
        history.begin(start)
        if running.data != start.data:
            history.save(history.first + 1, running)
        return Published(history.versions()[-1], running)

    def _usable(self, model: ModelFile) -> ModelFile:
        type(self.trainer)(model)  # type: ignore[call-arg]
        return model

    def add(self, entry: Entry, dropped_by_sender: int) -> None:
        self._dropped_by[entry.sender] = dropped_by_sender
        if len(self._dropped_by) > _MAX_SENDERS:
            self._dropped += self._dropped_by.pop(next(iter(self._dropped_by)))
        try:
            self.trainer.check(entry.block)
        except Exception as error:  # Whatever a trainer makes of a strange block, the others go on.
            self._malformed += 1
            self._dropped += label_count(entry.block)
            self._error = f"dropped a block: {error}"
            return
        with self._changed:
            self._dropped += label_count(entry.block) if self.history.held else self._backlog.push(entry)
            self._changed.notify()

    def roll_back(self, version: int, hold: bool) -> None:
        with self._publishing:
            model = self._usable(self.history.earlier(version))
            self.history.hold(hold)
            self._learner.loss = math.nan
            self._publish(model, Entry({}))

    def status(self, connected: bool, reader: str = "") -> Status:
        """The reader's own drops are left out: it knows them sooner."""
        learner, began = self._learner, self._began
        dropped_by_others = sum(self._dropped_by.values()) - self._dropped_by.get(reader, 0)
        return Status(
            self.name,
            connected,
            self.published.version,
            learner.loss,
            learner.labels_used,
            learner.labels_dropped + self._dropped + dropped_by_others,
            self._count,
            learner.rejected,
            self._malformed,
            self.history.held,
            self._error[:500],
            learner.rounds,
            0 if began is None else int(time.monotonic() - began),
        )

    def close(self) -> None:
        with self._publishing, self._changed:
            self._closed = True
            self._changed.notify()

    def _run(self) -> None:
        due = 0.0
        while True:
            time.sleep(max(due - time.monotonic(), 0))
            with self._changed:
                self._changed.wait_for(lambda: self._closed or self._backlog)
                if self._closed:
                    return
                entries = self._backlog.drain()
            began = self._began = time.monotonic()
            try:
                if self._round(entries):
                    # A late round is made up for, or jitter would drop blocks that come at this rate.
                    due = max(due, began - self.interval) + self.interval
            except Exception as error:  # The next blocks may do better.
                self._error = f"training failed: {error}"
            self._began = None
            self.rounds += 1
            self._notify()

    def _round(self, entries: list[Entry]) -> bool:
        present = self.published
        self._learner.add(entry.block for entry in entries)
        candidate = self._learner.improve(present.model)
        with self._publishing:
            # A rollback in the meantime wins.
            if candidate is None or self.published is not present or self.history.held or self._closed:
                return False
            self._publish(candidate, entries[-1])
        return True

    def _publish(self, model: ModelFile, newest: Entry) -> None:
        version = max(self.history.next_version(), self.published.version + 1)
        try:
            self.history.save(version, model)
            self._error = ""
        except OSError as error:  # A full disk should not blind the receiver.
            self._error = f"models are not being saved: {error.strerror}"
        self.published = Published(version, model, newest.stamp, newest.sender)
        self._count += 1
