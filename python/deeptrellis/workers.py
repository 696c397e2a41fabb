# SPDX-License-Identifier: GPL-3.0-or-later
"""One executor interface over this process, this machine's cores, or a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from typing import Any, NamedTuple

from . import __version__
from .digest import code_digest
from .extras import import_extra
from .system import usable_cores

_CONNECT_SECONDS = 10


class Workers(NamedTuple):
    executor: Executor
    slots: int  # How many tasks can run at once.


@contextmanager
def open_workers(*, scheduler: str | None = None, jobs: int | None = None) -> Iterator[Workers]:
    """Workers on the Dask scheduler at an address, or else `jobs` local processes (default: one a core).

    Tasks must be module-level functions. One job runs them in this process, as they are submitted.
    """
    if jobs is not None and not 1 <= jobs <= 1024:
        raise ValueError(f"--jobs must be from 1 to 1024, not {jobs}")
    if scheduler is not None and jobs is not None:
        raise ValueError("--jobs counts local processes, so it cannot go with --scheduler")
    jobs = jobs or usable_cores()
    if scheduler is not None:
        with _cluster(scheduler) as workers:
            yield workers
    elif jobs == 1:
        yield Workers(_Inline(), 1)
    else:
        with _processes(jobs) as workers:
            yield workers


class _Inline(Executor):
    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(function(*args, **kwargs))
        return future


@contextmanager
def _processes(jobs: int) -> Iterator[Workers]:
    # Workers inherit this: each has one core, so threads in its libraries would only fight.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    executor = ProcessPoolExecutor(jobs, context, initializer=_follow_parent, initargs=(lifeline,))
    try:
        yield Workers(executor, jobs)
    finally:
        held.close()
        executor.shutdown(cancel_futures=True)
        lifeline.close()


def _follow_parent(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and end at once when it has finished or is killed."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class _RemoteFuture(Future[Any]):
    """Done when its Dask task is. The result stays on the cluster until it is asked for."""

    def __init__(self, task: Any) -> None:
        super().__init__()
        self._task = task
        task.add_done_callback(lambda _: None if self.cancelled() else self.set_result(None))

    def result(self, timeout: float | None = None) -> Any:
        return self._task.result(timeout)

    def exception(self, timeout: float | None = None) -> Any:
        return self._task.exception(timeout)


class _Remote(Executor):
    """Dask's own executor fetches all results in the background, and logs a traceback for each fetch that
    closing the client cuts off. This one fetches in the caller's thread, so none is under way by then."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return _RemoteFuture(self._client.submit(function, *args, pure=False, **kwargs))


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    distributed = import_extra("distributed", extra="cluster", purpose="--scheduler needs Dask")
    if not address.strip():
        raise ValueError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except distributed.TimeoutError:
            raise RuntimeError(f"the Dask scheduler at {address} has no workers") from None
        _check_installations(client)
        try:
            yield Workers(_Remote(client), sum(client.nthreads().values()))
        except distributed.KilledWorker as error:
            raise RuntimeError(f"Dask workers died: {error}") from None
        except CancelledError:
            raise RuntimeError("the workers went away: run the same command to go on") from None


def _check_installations(client: Any) -> None:
    """Results are stored under this installation's digest, so the workers must run the same code."""

    # Local functions travel whole, so they also run on a worker that lacks this package.
    def installed_version() -> str:
        return str(import_module("gnuradio.deeptrellis").__version__)

    def installed_digest() -> str:
        return str(import_module("gnuradio.deeptrellis.digest").code_digest())

    try:
        if others := set(client.run(installed_version).values()) - {__version__}:
            raise RuntimeError(f"a Dask worker has gr-deeptrellis {others.pop()}, and this is {__version__}")
        if set(client.run(installed_digest).values()) != {code_digest()}:
            raise RuntimeError("a Dask worker runs other code than this: install the same, and restart it")
    except ImportError:
        raise RuntimeError("a Dask worker lacks gr-deeptrellis: start it with this Python") from None
