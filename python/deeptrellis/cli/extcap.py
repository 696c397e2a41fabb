# SPDX-License-Identifier: GPL-3.0-or-later
"""deeptrellis extcap: installs the Wireshark capture interface."""

import argparse
import os
import shlex
import subprocess
import sys
from pathlib import Path

from ..io.atomic import write_atomically

_NAME = "deeptrellis"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dir", type=Path, metavar="FOLDER", help="default: Wireshark's personal extcap folder"
    )
    parser.add_argument("--remove", action="store_true", help="uninstall")


def _tshark_folders() -> dict[str, str]:
    try:
        listing = subprocess.run(
            ["tshark", "-G", "folders"], capture_output=True, text=True, timeout=60
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return {}
    return {
        name.lower(): path.strip() for name, _, path in (line.partition(":") for line in listing.splitlines())
    }


def _personal_folders() -> list[Path]:
    known = _tshark_folders()
    if folder := known.get("personal extcap path"):
        return [Path(folder)]
    if folder := known.get("personal configuration"):
        return [Path(folder) / "extcap"]
    # With no tshark to ask, serve Wireshark before 4.2 and since.
    configuration = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config")
    return [configuration / "wireshark/extcap", Path.home() / ".local/lib/wireshark/extcap"]


def _launcher() -> bytes:
    packages = shlex.quote(str(Path(__file__).resolve().parents[3]))
    safe_path = " -P" if sys.version_info >= (3, 11) else ""
    return os.fsencode(
        "#!/bin/sh\n"
        "# Written by `deeptrellis extcap`.\n"
        f'export PYTHONPATH={packages}"${{PYTHONPATH:+:$PYTHONPATH}}"\n'
        f'exec {shlex.quote(sys.executable)}{safe_path} -m gnuradio.deeptrellis.sniffer.extcap "$@"\n'
    )


def installed_launchers() -> list[Path]:
    """Those that start this very installation."""
    paths = (folder / _NAME for folder in _personal_folders())
    return [path for path in paths if path.is_file() and path.read_bytes() == _launcher()]


def run(arguments: argparse.Namespace) -> int:
    for folder in [arguments.dir] if arguments.dir else _personal_folders():
        path = folder / _NAME
        if path.exists() and b"`deeptrellis extcap`" not in path.read_bytes()[:100]:
            raise ValueError(f"{path} is some other program: move it, or choose another --dir")
        if arguments.remove:
            print(f"Removed {path}" if path.exists() else f"Nothing is installed at {path}")
            path.unlink(missing_ok=True)
            continue
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(path, _launcher())
        path.chmod(0o755)
        print(f"Installed {path}")
    if not arguments.remove:
        print('Restart Wireshark and choose an interface named "Bluetooth LE from ...".')
    return 0
