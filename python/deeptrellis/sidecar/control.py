# SPDX-License-Identifier: GPL-3.0-or-later
"""An operator's requests: to a running sidecar, or to the folder of one that is stopped."""

from pathlib import Path
from typing import Any

import zmq

from . import protocol, transport
from .server import change_stored, describe
from .store import Store

_CONNECT_MS, _ANSWER_MS = 2000, 10_000


def ask(endpoint: str, keys: Path | None, request: str, **fields: Any) -> dict[str, Any]:
    """Returns `streams` and `malformed`. Raises RuntimeError if no sidecar answers."""
    with transport.connect(endpoint, keys) as dealer:
        if dealer.poll(_CONNECT_MS, zmq.POLLOUT):
            dealer.send(protocol.encode(request, **fields), zmq.NOBLOCK)
            if dealer.poll(_ANSWER_MS):
                answer = protocol.decode(dealer.recv())
                if answer.type == "refused":
                    raise ValueError(answer.fields["error"].encode("unicode_escape").decode())
                if answer.type == "streams":
                    return answer.fields
    raise RuntimeError(
        f"no sidecar answers at the endpoint {endpoint}: check that it runs, and with the same keys. "
        "For one that is stopped, give --store"
    )


def ask_store(folder: Path, request: str, **fields: Any) -> dict[str, Any]:
    if not (folder / ".lock").exists():
        raise ValueError(f"{folder} is not a sidecar's store")
    try:
        store = Store(folder, keep=2**62)
    except ValueError as error:
        raise ValueError(f"{error}: reach it with --endpoint instead") from None
    try:
        if request != "list":
            change_stored(store, request, fields)
        names = [fields["stream"]] if fields else store.names()
        return {"streams": [describe(store, name) for name in names], "malformed": 0}
    finally:
        store.close()
