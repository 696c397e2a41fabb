# SPDX-License-Identifier: GPL-3.0-or-later
"""How a stream's learning is going."""

import math
from typing import Any, NamedTuple


class Status(NamedTuple):
    stream: str
    connected: bool = False
    version: int = 0  # 0 until a sidecar has answered.
    loss: float = math.nan  # Of that version, on the newest held-out data.
    labels_used: int = 0  # For training or for the check.
    labels_dropped: int = 0  # Overtaken by newer ones, lost with a link, or unusable.
    published: int = 0
    rejected: int = 0  # Candidates that were worse.
    malformed: int = 0
    held: bool = False
    error: str = ""  # Why the last block, round or save failed.
    rounds: int = 0  # Of training, finished.
    round_seconds: int = 0  # How long the one under way has taken.

    @classmethod
    def from_fields(cls, fields: Any) -> "Status":
        # A sidecar of release 0.1.0 does not tell of its rounds.
        given: dict[str, Any] = {"rounds": 0, "round_seconds": 0} | (
            fields if isinstance(fields, dict) else {}
        )
        for name, expected in cls.__annotations__.items():
            value: Any = given.get(name)
            if type(value) is not expected or (expected is int and not 0 <= value < 2**62):
                raise ValueError(f"the status has no usable {name}")
        return cls(*(given[name] for name in cls._fields))

    def line(self) -> str:
        loss = "-" if math.isnan(self.loss) else f"{self.loss:.4f}"
        words = [
            f"{self.stream}: version {self.version}, loss {loss}",
            f"labels {self.labels_used:,} used, {self.labels_dropped:,} dropped",
            f"models {self.published} published, {self.rejected} rejected",
            f"round {self.rounds + 1} has run for {self.round_seconds} s" * bool(self.round_seconds),
            f"{self.malformed} malformed" * bool(self.malformed),
            "held" * self.held,
            "not connected" * (not self.connected),
            self.error[:500],
        ]
        # The error comes from another process, and may hold what a terminal would act on.
        return "; ".join(filter(None, words)).encode("unicode_escape").decode()
