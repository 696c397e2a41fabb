# SPDX-License-Identifier: GPL-3.0-or-later
import argparse

from ...extras import import_torch
from . import _marker_frames

SUMMARY = "FBNet, the 13-weight detector for marker codes"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _marker_frames.add_arguments(parser, frames_help="to train on (default 200)")
    parser.add_argument(
        "--recipe", choices=["lbfgs", "paper"], default="lbfgs", help="lbfgs (default), or the paper's Adamax"
    )
    parser.add_argument(
        "--epochs",
        type=_marker_frames.count,
        metavar="N",
        help="passes over the frames (default 40, or the paper's 300)",
    )


def run(arguments: argparse.Namespace) -> int:
    from ...marker.training.frames import Frames

    frames, notes = _marker_frames.source_of(arguments, default_frames=200)
    assert isinstance(frames, Frames)
    import_torch()
    from ...marker.training.models import train_fbnet

    passes = arguments.epochs or (300 if arguments.recipe == "paper" else 40)
    model = train_fbnet(
        frames,
        recipe=arguments.recipe,
        passes=passes,
        start=arguments.start,
        seed=arguments.seed,
        report=_marker_frames.progress("pass", passes),
        notes=notes,
        command=arguments.command_line,
    )
    model.save(arguments.out)
    print(f"Wrote {arguments.out} after {model.recipe['cpu_seconds']} CPU seconds.")
    return 0
