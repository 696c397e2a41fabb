# SPDX-License-Identifier: GPL-3.0-or-later
import contextlib
import tempfile
import threading
from pathlib import Path

import pytest
from gnuradio.deeptrellis.sidecar import transport
from gnuradio.deeptrellis.sidecar.server import Server
from gnuradio.deeptrellis.sidecar.store import Store


@pytest.fixture
def folder(monkeypatch):
    """Short enough for a socket's path. The default endpoint and store lie in it too."""
    with tempfile.TemporaryDirectory() as name:
        monkeypatch.setenv("XDG_RUNTIME_DIR", name)
        monkeypatch.setenv("XDG_STATE_HOME", name)
        monkeypatch.delenv(transport.KEYS_VARIABLE, raising=False)
        yield Path(name)


@pytest.fixture
def endpoint(folder):
    return f"ipc://{folder}/socket"


@pytest.fixture
def serving(folder, endpoint):
    """Runs a sidecar on a thread, which starts far sooner than a process."""

    @contextlib.contextmanager
    def serve(address=endpoint, keys=None, store="store"):
        stop = threading.Event()
        with (
            transport.listen(address, keys) as router,
            contextlib.closing(Store(folder / store)) as models,
            contextlib.closing(Server(router, models)) as server,
        ):

            def loop():
                while not stop.is_set():
                    server.step(0.02)

            thread = threading.Thread(target=loop)
            thread.start()
            try:
                yield server
            finally:
                stop.set()
                thread.join()

    return serve
