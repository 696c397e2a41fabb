# SPDX-License-Identifier: GPL-3.0-or-later
"""`deeptrellis sim`: run an experiment, and write its table and its picture."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from ..io.atomic import write_atomically
from ..sim import report
from ..sim.experiment import Experiment, load_experiment, shipped_experiments
from ..sim.journal import Journal, point_key
from ..sim.runner import Results, run_experiment
from ..workers import open_workers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("experiment", nargs="?", metavar="NAME|FILE.yaml", help="a shipped experiment or your own")
    add("--list", action="store_true", help="list the shipped experiments")
    add("--show", action="store_true", help="print a shipped experiment's file, to start your own from")
    add("--quick", action="store_true", help="fewer points and trials: under a minute")
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="where to write (default: results)")
    add("--seed", type=int, help="use this seed and not the file's")
    add("--fresh", action="store_true", help="start again, and do not go on from earlier results in DIR")
    add("--jobs", type=int, metavar="N", help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")


def run(arguments: argparse.Namespace) -> int:
    shipped = shipped_experiments()
    if arguments.list:
        for name in shipped:
            print(f"{name:<28} {load_experiment(name).title}")
        return 0
    if arguments.experiment is None or (arguments.show and arguments.experiment not in shipped):
        raise ValueError("name an experiment: `deeptrellis sim --list` shows those that ship")
    if arguments.show:
        print(shipped[arguments.experiment].read_text(encoding="utf-8"), end="")
        return 0

    experiment = load_experiment(arguments.experiment, quick=arguments.quick)
    if arguments.seed is not None:
        if arguments.seed < 0:
            raise ValueError("--seed must not be negative")
        experiment = replace(experiment, seed=arguments.seed)
    table, picture, record = (arguments.out / f"{experiment.name}.{end}" for end in ("csv", "png", "jsonl"))
    console = Console(stderr=True)
    columns = BarColumn(), MofNCompleteColumn(), TextColumn("points, {task.description}"), TimeElapsedColumn()
    with open_workers(scheduler=arguments.scheduler, jobs=arguments.jobs) as workers:
        arguments.out.mkdir(parents=True, exist_ok=True)
        with (
            record.open("a+b") as file,
            Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress,
        ):
            journal = Journal(file, record, fresh=arguments.fresh)
            if unused := _batches_of_other_runs(experiment, journal):
                note = f"{record} keeps {unused} batches of other code or settings, which do not count here"
                print(note, file=sys.stderr)
            task = progress.add_task("starting", total=len(experiment.points))
            results = run_experiment(
                experiment,
                workers,
                journal,
                lambda points, batches: progress.update(
                    task, completed=points, description=f"{batches - unused} batches"
                ),
            )
    write_atomically(table, report.csv_bytes(results))
    write_atomically(picture, report.png_bytes(experiment, results))
    _print_summary(experiment, results)
    print(f"Wrote {table} and {picture}")
    return 0


def _batches_of_other_runs(experiment: Experiment, journal: Journal) -> int:
    keys = {point_key(experiment.kind, experiment.seed, point.settings) for point in experiment.points}
    return sum(key not in keys for key, _ in journal.batches)


def _print_summary(experiment: Experiment, results: Results) -> None:
    print(experiment.title)
    for metric in experiment.plot:
        curves: dict[str, list[str]] = {}
        for point, tallies in results:
            if metric in tallies:
                name = f"{point.panel}: {point.curve}" if point.panel else point.curve
                curves.setdefault(name, []).append(f"{point.x:g}: {tallies[metric].value:<8.3g}")
        print(f"{metric} by {experiment.axis.setting}")
        for name, figures in curves.items():
            print(f"  {name:<{max(map(len, curves))}}  {' '.join(figures).rstrip()}")
