# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs an experiment's batches on any number of workers, with one result.

A point's result is the shortest run of batches 0, 1, 2, ... that meets the stopping rule. Batches that idle
workers ran beyond it are not counted, so neither timing nor the number of workers can matter.
"""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Any

from ..workers import Workers
from .experiment import Experiment, Point, Stop, load_kind
from .journal import Journal, point_key
from .tally import Batch, Tally

Results = list[tuple[Point, dict[str, Tally]]]


@dataclass
class _Progress:
    key: str
    settings: Any
    tallies: dict[str, Tally] = field(default_factory=dict)
    counted: int = 0
    submitted: int = 0
    done: bool = False

    def count(self, journal: Journal, stop: Stop, metric: str) -> None:
        while not self.done and (batch := journal.batches.get((self.key, self.counted))) is not None:
            for name, tally in batch.items():
                self.tallies[name] = self.tallies[name] + tally if name in self.tallies else tally
            self.counted += 1
            deciding = self.tallies.get(metric)
            enough = deciding is not None and deciding.is_rate and deciding.total >= stop.errors
            may_end = self.counted >= stop.min_batches and self.counted % stop.round == 0
            self.done = self.counted >= stop.max_batches or (enough and may_end)
        self.submitted = max(self.submitted, self.counted)
        while (self.key, self.submitted) in journal.batches:
            self.submitted += 1

    def batches_ahead(self, stop: Stop) -> int:
        """How far the next batch lies beyond those that are sure to count."""
        sure = max(stop.min_batches, (self.counted // stop.round + 1) * stop.round)
        return max(self.submitted + 1 - sure, 0)


def run_batch(kind: str, settings: Any, batch: Batch) -> dict[str, Tally]:
    return dict(load_kind(kind).run_batch(settings, batch))


def run_experiment(
    experiment: Experiment,
    workers: Workers,
    journal: Journal,
    on_progress: Callable[[int, int], object] = lambda points, batches: None,
) -> Results:
    stop, metric = experiment.stop, next(iter(load_kind(experiment.kind).METRICS))
    keys = [point_key(experiment.kind, experiment.seed, point.settings) for point in experiment.points]
    states = {key: _Progress(key, point.settings) for key, point in zip(keys, experiment.points, strict=True)}
    for state in states.values():
        state.count(journal, stop, metric)

    running: dict[Future[dict[str, Tally]], tuple[_Progress, int]] = {}
    while unfinished := [state for state in states.values() if not state.done]:
        while len(running) < workers.slots:
            waiting = [state for state in unfinished if state.submitted < stop.max_batches]
            if not waiting:
                break
            state = min(waiting, key=lambda state: state.batches_ahead(stop))
            batch = Batch(experiment.seed, state.submitted)
            running[workers.executor.submit(run_batch, experiment.kind, state.settings, batch)] = (
                state,
                batch.index,
            )
            state.submitted += 1
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            state, index = running.pop(future)
            journal.add(state.key, index, future.result())
            state.count(journal, stop, metric)
        on_progress(sum(states[key].done for key in keys), len(journal.batches))
    return [(point, states[key].tallies) for key, point in zip(keys, experiment.points, strict=True)]
