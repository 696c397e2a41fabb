# SPDX-License-Identifier: GPL-3.0-or-later
"""Leaving a Dask cluster while its tasks finish."""

import subprocess
import sys

import pytest
from gnuradio.deeptrellis.workers import open_workers

# The second result takes a second to leave its worker, and nobody wants it.
LEAVES_EARLY = """
import sys, time
from gnuradio.deeptrellis.workers import open_workers

class Slow:
    def __reduce__(self):
        time.sleep(1)
        return int, ()

with open_workers(scheduler=sys.argv[1]) as workers:
    print(workers.executor.submit(abs, -3).result())
    workers.executor.submit(Slow)
    time.sleep(0.5)
"""


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


def test_an_unwanted_result_is_dropped_in_silence(cluster):
    command = [sys.executable, "-c", LEAVES_EARLY, cluster.scheduler_address]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "3\n", "")


def test_a_worker_with_other_code_is_refused(cluster, monkeypatch):
    monkeypatch.setattr("gnuradio.deeptrellis.workers.code_digest", lambda: "another")
    with pytest.raises(RuntimeError, match="other code"), open_workers(scheduler=cluster.scheduler_address):
        pass


def test_errors_arrive_and_a_lost_scheduler_is_named(cluster):
    with (
        pytest.raises(RuntimeError, match="went away"),
        open_workers(scheduler=cluster.scheduler_address) as workers,
    ):
        with pytest.raises(ValueError, match="invalid literal"):
            workers.executor.submit(int, "x").result()
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        stranded = workers.executor.submit(abs, -3)
        cluster.close()
        stranded.result()
