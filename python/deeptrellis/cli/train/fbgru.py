# SPDX-License-Identifier: GPL-3.0-or-later
import argparse

from ...extras import import_torch
from . import _marker_frames

SUMMARY = "FBGRU, the recurrent detector for marker codes"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _marker_frames.add_arguments(
        parser, frames_help="train on a fixed set (default: new frames at every step)"
    )
    parser.add_argument(
        "--steps",
        type=_marker_frames.count,
        default=6000,
        metavar="N",
        help="of about 4096 symbols (default 6000)",
    )


def run(arguments: argparse.Namespace) -> int:
    source, notes = _marker_frames.source_of(arguments, default_frames=None)
    import_torch()
    from ...marker.training.models import train_fbgru

    model = train_fbgru(
        source,
        steps=arguments.steps,
        start=arguments.start,
        seed=arguments.seed,
        report=_marker_frames.progress("step", arguments.steps),
        notes=notes,
        command=arguments.command_line,
    )
    model.save(arguments.out)
    print(f"Wrote {arguments.out} after {model.recipe['cpu_seconds']} CPU seconds.")
    return 0
