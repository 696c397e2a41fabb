# SPDX-License-Identifier: GPL-3.0-or-later
"""The deeptrellis command.

Each subcommand is a module with add_arguments(parser) and run(arguments) -> exit status. It raises ValueError
(or an OSError about a path) for a wrong call or unusable input, and RuntimeError for a failure while running.
"""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from .. import __version__, environment
from ..io.output import fill_standard_streams

# Subcommand: (module, summary). Only the chosen module is imported.
_COMMANDS: dict[str, tuple[str, str]] = {
    "ble-rx": ("ble_rx", "receive Bluetooth LE from recordings or a radio"),
    "ble-tx": ("ble_tx", "write a recording of Bluetooth LE packets"),
    "extcap": ("extcap", "install the Wireshark capture interface"),
    "detect": ("detect", "find frames in raw IQ and detect their symbols, through an unknown channel"),
    "fsk": ("fsk", "demodulate FSK from IQ or a receiver's audio, to bits or bursts"),
    "train": ("train", "train a model and write it as ONNX"),
    "sidecar": ("sidecar", "retrain models for running flowgraphs"),
    "sim": ("sim", "run an experiment and plot its curves"),
    "doctor": ("doctor", "check the installation and say how to mend it"),
    "grc": ("grc", "start GNU Radio Companion with this module's blocks, or list its examples"),
    "grcc": ("grc", "compile a flowgraph with this module's blocks visible"),
}
_UNUSABLE_PATH = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError, PermissionError)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Values such as -30dB and -1e3 are no flags.
        self._negative_number_matcher = re.compile(r"-[\d.]")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see --help)\n")


def _top_parser() -> _Parser:
    listing = "\n".join(f"  {name:<10}{summary}" for name, (_, summary) in _COMMANDS.items())
    parser = _Parser(
        prog="deeptrellis", epilog=f"commands:\n{listing}", formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--version", action="version", version=f"deeptrellis {__version__}")
    parser.add_argument("command", choices=_COMMANDS, metavar="COMMAND")
    return parser


def _fail(command: str, error: BaseException, status: int) -> int:
    named_file = isinstance(error, OSError) and error.filename
    cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and named_file else str(error)
    print(f"deeptrellis {command}: {' '.join(cause.split()) or type(error).__name__}", file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    fill_standard_streams()
    words = list(sys.argv[1:] if argv is None else argv)
    command = _top_parser().parse_args(words[:1]).command
    # No command gains from BLAS threads, and starting them costs a tenth of a second of CPU time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # GNU Radio would log to the standard output, among our results.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    module_name, summary = _COMMANDS[command]
    try:
        # The doctor must run whatever is broken.
        module = (
            import_module(".doctor", __name__)
            if command == "doctor"
            else environment.load(f"cli.{module_name}")
        )
        if hasattr(module, "pass_through"):
            return int(module.pass_through(command, words[1:]))
        parser = _Parser(prog=f"deeptrellis {command}", description=summary, allow_abbrev=False)
        module.add_arguments(parser)
        with environment.explaining():
            return int(module.run(parser.parse_args(words[1:])))
    except BrokenPipeError:
        # The reader has left, as `head` does. Keep Python's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, *_UNUSABLE_PATH) as error:
        return _fail(command, error, 2)
    except (RuntimeError, OSError, ImportError, MemoryError) as error:
        return _fail(command, error, 1)
    except KeyboardInterrupt:
        return 130
