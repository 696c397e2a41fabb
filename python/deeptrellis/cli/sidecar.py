# SPDX-License-Identifier: GPL-3.0-or-later
"""deeptrellis sidecar: serve, look at a sidecar, roll a stream back, or make keys."""

import argparse
import contextlib
import json
import math
import time
from pathlib import Path
from typing import Any

from ..sidecar import control, protocol, transport
from ..sidecar.server import Server
from ..sidecar.status import Status
from ..sidecar.store import DEFAULT_KEEP, Store
from ..sniffer.signals import stop_on_signals

_REPORT_SECONDS = 1.0
_KEYS_TEXT = """Write CURVE keys for a sidecar and its receivers. Give the folder as --keys to the
sidecar, which admits every receiver whose NAME.key is in it.
A receiver needs only sidecar.key and receiver.key_secret."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_places(parser, "the folder for models (default: ~/.local/state/deeptrellis/sidecar)")
    parser.add_argument(
        "--keep",
        type=int,
        default=DEFAULT_KEEP,
        metavar="N",
        help="keep a stream's N newest versions, its first and a few round numbers (default: %(default)s)",
    )
    parser.add_argument("--quiet", action="store_true", help="print no status")
    actions = parser.add_subparsers(dest="action", title="actions (without one, it serves)", metavar="ACTION")
    status = actions.add_parser("status", help="list the streams and their versions")
    rollback = actions.add_parser("rollback", help="publish an earlier version of a stream's model again")
    resume = actions.add_parser("resume", help="let a stream that is held learn again")
    for action in (rollback, resume):
        action.add_argument("stream", metavar="STREAM")
    rollback.add_argument("version", nargs="?", type=int, metavar="VERSION", help="default: the one before")
    rollback.add_argument("--hold", action="store_true", help="stop learning until `resume`")
    for action in (status, rollback, resume):
        _add_places(action, "act on this folder of a stopped sidecar instead", default=argparse.SUPPRESS)
        action.add_argument("--json", action="store_true", help="print JSON")
    keys = actions.add_parser("keys", help="make CURVE keys", description=_KEYS_TEXT)
    keys.add_argument("folder", type=Path, metavar="FOLDER")


def _add_places(parser: argparse.ArgumentParser, store_help: str, default: str | None = None) -> None:
    endpoint_help = "ipc://PATH or tcp://HOST:PORT (default: a socket in your runtime folder)"
    keys_help = f"CURVE keys, needed beyond loopback (default: ${transport.KEYS_VARIABLE})"
    parser.add_argument("--endpoint", default=default, help=endpoint_help)
    parser.add_argument("--store", default=default, metavar="FOLDER", help=store_help)
    parser.add_argument("--keys", default=default, metavar="FOLDER", help=keys_help)


def run(arguments: argparse.Namespace) -> int:
    if arguments.action == "keys":
        transport.make_keys(arguments.folder.expanduser())
        print(f"Wrote keys to {arguments.folder}. Receivers need sidecar.key and receiver.key_secret.")
    elif arguments.action:
        _show(_request(arguments), arguments.json)
    else:
        _serve(arguments)
    return 0


def _serve(arguments: argparse.Namespace) -> None:
    keys = transport.keys_folder(arguments.keys)
    endpoint = transport.check_endpoint(arguments.endpoint or "default", has_keys=keys is not None)
    with (
        contextlib.closing(Store(arguments.store or transport.default_store(), arguments.keep)) as store,
        stop_on_signals() as stop,
        transport.listen(endpoint, keys) as router,
        contextlib.closing(Server(router, store)) as server,
    ):
        if not arguments.quiet:
            print(
                f"Listening on {endpoint}{' with CURVE' * bool(keys)}; models in {store.folder}", flush=True
            )
        shown: list[str] = []
        due = 0.0
        while not stop.is_set():
            server.step(0.2)
            if not arguments.quiet and time.monotonic() >= due:
                due = time.monotonic() + _REPORT_SECONDS
                lines = [status.line() for status in server.statuses()] + _malformed_line(server.malformed)
                if news := [line for line in lines if line not in shown]:
                    print("\n".join(f"{time.strftime('%H:%M:%S')} {line}" for line in news), flush=True)
                shown = lines


def _request(arguments: argparse.Namespace) -> dict[str, Any]:
    request, fields = "list", dict[str, Any]()
    if arguments.action != "status":
        request, fields = arguments.action, {"stream": protocol.check_stream_name(arguments.stream)}
    if request == "rollback":
        if arguments.version is not None and not 1 <= arguments.version < 2**62:
            raise ValueError(f"there is no version {arguments.version}: they count from 1")
        fields |= {"version": arguments.version or 0, "hold": arguments.hold}
    if arguments.store and not arguments.endpoint:
        return control.ask_store(Path(arguments.store).expanduser(), request, **fields)
    keys = transport.keys_folder(arguments.keys)
    return control.ask(arguments.endpoint or "default", keys, request, **fields)


def _show(answer: dict[str, Any], as_json: bool) -> None:
    streams = [(Status.from_fields(entry), entry.get("versions", [])) for entry in answer["streams"]]
    if as_json:
        entries = [
            status._asdict() | {"loss": status.loss if math.isfinite(status.loss) else None, "versions": kept}
            for status, kept in streams
        ]
        print(json.dumps({"streams": entries, "malformed": answer["malformed"]}))
        return
    lines = [f"{status.line()}\n  kept: {json.dumps(kept)[1:-1]}" for status, kept in streams]
    print("\n".join((lines or ["no streams"]) + _malformed_line(answer["malformed"])))


def _malformed_line(count: int) -> list[str]:
    return [f"{count} malformed messages dropped"] * bool(count)
