# SPDX-License-Identifier: GPL-3.0-or-later
import contextlib
import json
import struct

import numpy as np
import pytest
from fuzzing import fuzzed
from gnuradio.deeptrellis.sidecar import backlog, protocol, transport
from gnuradio.deeptrellis.sidecar.status import Status
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

FIELDS = {"stream": "a", "serial": 1, "stamp": 2.0, "dropped": 0}
GOOD = protocol.encode("block", {"samples": np.ones(3, np.float32)}, **FIELDS)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(max_size=4) | st.sampled_from(["<f4", "|O", 1.5]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
)


def framed(header, body=b"", version=1):
    text = header if isinstance(header, bytes) else json.dumps(header).encode()
    return b"DTSC" + struct.pack("<HI", version, len(text)) + text + body


def listing(*entries):
    return {"type": "list", "arrays": entries}


@given(arrays.arrays(st.sampled_from(["u1", "i4", "u8", "?"]), arrays.array_shapes(min_dims=0, min_side=0)))
def test_arrays_arrive_as_sent(values):
    block = protocol.as_block({"x": values.T, "y": [1j]})
    received = protocol.decode(protocol.encode("block", block, **FIELDS)).arrays
    assert received["x"].dtype == values.dtype and np.array_equal(received["x"], values.T)
    assert received["y"].tolist() == [1j]


@fuzzed(300)
@given(st.integers(0, len(GOOD)), st.integers(0, 3), st.binary(max_size=3))
def test_damaged_bytes_raise_only_value_errors(at, cut, inserted):
    with contextlib.suppress(ValueError):
        message = protocol.decode(GOOD[:at] + inserted + GOOD[at + cut :])
        assert protocol.byte_count(message.arrays) < len(GOOD)


@fuzzed(200)
@given(st.sampled_from([*FIELDS, "type", "arrays"]), JSON, st.tuples(JSON, JSON, JSON))
def test_strange_headers_raise_only_value_errors(key, value, entry):
    for header in ({"type": "block", "arrays": [], **FIELDS, key: value}, listing(entry), value):
        with contextlib.suppress(ValueError):
            assert protocol.decode(framed(header)).type in ("block", "list")
    with pytest.raises(ValueError):
        Status.from_fields(value)


@pytest.mark.parametrize(
    "data",
    [
        b"",
        GOOD[:-1],
        GOOD + b"\0",
        framed(b"[" * 60_000),
        framed(listing(["x", "|O", [1]]), bytes(8)),
        framed(listing(["x", "<f4", [-1]])),
        framed(listing(["x", "<f4", [1 << 24] * 4])),
        framed(listing(["x", "<f4", [1 << 24, 1 << 24, 1 << 24, 0]])),
        framed(listing(["x", "|u1", [1 << 24]]), bytes(1 << 24)),
        framed({"type": "ping", "arrays": [], "stream": "../up"}),
        framed({"type": "block", "arrays": [], **FIELDS, "stamp": float("nan")}),
    ],
    ids=range(11),
)
def test_malformed_messages_are_refused(data):
    with pytest.raises(ValueError):
        protocol.decode(data)


def test_a_newer_protocol_is_named():
    with pytest.raises(protocol.NewerVersion, match="protocol 2"):
        protocol.decode(framed(listing(), version=2))


def test_the_backlog_drops_the_oldest_by_count_and_by_size():
    queue = backlog.Backlog()
    dropped = sum(queue.push(backlog.Entry({"labels": np.full(5, n)})) for n in range(70))
    assert dropped == 6 * 5 and [entry.block["labels"][0] for entry in queue.drain()] == list(range(6, 70))
    assert [queue.push(backlog.Entry({"x": np.zeros(12 << 20, np.uint8)})) for _ in range(3)] == [0, 0, 1]


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "127.0.0.1.invalid"])
def test_only_loopback_goes_without_keys(host):
    """This reads text and opens no socket."""
    with pytest.raises(ValueError, match="CURVE"):
        transport.check_endpoint(f"tcp://{host}:5000", has_keys=False)
    assert transport.check_endpoint(f"tcp://{host}:5000", has_keys=True) == f"tcp://{host}:5000"


@pytest.mark.parametrize(
    "text",
    ["", "5000", "udp://127.0.0.1:1", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "ipc://" + "x" * 200],
)
def test_other_endpoints_are_refused(text):
    with pytest.raises(ValueError):
        transport.check_endpoint(text, has_keys=True)


def test_status_lines_hold_no_control_characters():
    assert Status("a", error="\x1b[2J\n").line().isprintable()
