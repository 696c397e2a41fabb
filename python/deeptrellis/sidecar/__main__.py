# SPDX-License-Identifier: GPL-3.0-or-later
"""What own_process.py runs: serve in a scratch folder until standard input ends, then remove the folder."""

import os
import shutil
import sys
import threading

from . import transport
from .server import Server
from .store import Store


def main(scratch: str, store: str) -> None:
    def leave_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=leave_with_parent, daemon=True).start()
    try:
        with transport.listen(f"ipc://{scratch}/socket", None) as router:
            server = Server(router, Store(store))
            while True:
                server.step(1.0)
    except (ValueError, OSError) as error:
        sys.exit(f"deeptrellis sidecar: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
