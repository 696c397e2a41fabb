# SPDX-License-Identifier: GPL-3.0-or-later
from types import SimpleNamespace

import pytest
from gnuradio.deeptrellis.sidecar import pace


@pytest.mark.parametrize("busy_cores, rate", [(0, 20), (1, 10), (2, 5)])
def test_a_busy_receiver_labels_fewer_frames(monkeypatch, busy_cores, rate):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now, process_time=lambda: busy_cores * clock.now)
    monkeypatch.setattr(pace, "time", clock)
    monkeypatch.setattr(pace, "usable_cores", lambda: 2)
    limit, counts = pace.Pace(20), []
    for _ in range(1100):
        clock.now += 0.01
        counts.append(limit.allowed(3))
    assert sum(counts[100:]) == pytest.approx(10 * rate, abs=1)
