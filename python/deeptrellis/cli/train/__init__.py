# SPDX-License-Identifier: GPL-3.0-or-later
"""`deeptrellis train KIND`: each module here is a kind, with SUMMARY, add_arguments and run."""

import argparse
import shlex
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(title="kinds", metavar="KIND", required=True)
    for found in iter_modules(__path__):
        if not found.name.startswith("_"):
            module = import_module(f".{found.name}", __name__)
            kind = kinds.add_parser(
                found.name.replace("_", "-"),
                help=module.SUMMARY,
                description=module.SUMMARY,
                allow_abbrev=False,
            )
            module.add_arguments(kind)
            kind.set_defaults(train=module.run)


def run(arguments: argparse.Namespace) -> int:
    # For the model's metadata. Models get shared, so the folders of absolute paths stay out.
    words = [Path(word).name if Path(word).is_absolute() else word for word in sys.argv[1:]]
    arguments.command_line = shlex.join(["deeptrellis", *words])
    return int(arguments.train(arguments))
