# SPDX-License-Identifier: GPL-3.0-or-later
"""Progress on standard error: a bar in a terminal, and otherwise a line now and then."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_SECONDS = 5


@contextmanager
def progress() -> Iterator[Callable[[str, float | None], None]]:
    """Gives a function that takes a text and the share that is done, if that is known."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("", total=None)
            yield lambda text, share: bar.update(task, description=text, completed=share, total=share and 1)
        return
    due = time.monotonic() + _LOG_SECONDS

    def log(text: str, share: float | None) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LOG_SECONDS
            print(text if share is None else f"{share:.0%}: {text}", file=sys.stderr, flush=True)

    yield log
