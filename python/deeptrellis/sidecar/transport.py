# SPDX-License-Identifier: GPL-3.0-or-later
"""Sockets: where they may be, and the CURVE keys that any address beyond this machine needs."""

import contextlib
import ipaddress
import os
import re
import socket
from collections.abc import Iterator
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from ..io.text import read_text
from .protocol import MAX_MESSAGE_BYTES

KEYS_VARIABLE = "DEEPTRELLIS_SIDECAR_KEYS"
Folder = str | os.PathLike[str]

_TCP = re.compile(r"tcp://(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9._-]+|\*):([0-9]{1,5})")
_MESSAGES_IN_FLIGHT = 16


def default_store() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "deeptrellis/sidecar"


def keys_folder(keys: Folder | None) -> Path | None:
    given = keys or os.environ.get(KEYS_VARIABLE)
    return Path(given).expanduser() if given else None


def check_endpoint(endpoint: str, *, has_keys: bool) -> str:
    """The endpoint as ZeroMQ takes it. "default" is a socket in the user's own runtime folder."""
    endpoint = endpoint.strip()
    if endpoint == "default":
        folder = os.environ.get("XDG_RUNTIME_DIR") or default_store().parent
        endpoint = f"ipc://{folder}/deeptrellis-sidecar"
    if endpoint.startswith("ipc://"):
        path = os.path.expanduser(endpoint.removeprefix("ipc://"))
        if not 0 < len(os.fsencode(path)) <= zmq.IPC_PATH_MAX_LEN or path[0] in "@*" or "\0" in path:
            raise ValueError(f"ipc:// needs a file's path of up to {zmq.IPC_PATH_MAX_LEN} bytes: {endpoint}")
        return f"ipc://{path}"
    match = _TCP.fullmatch(endpoint)
    if not match or not 0 < int(match[2]) < 65536:
        raise ValueError(f"an endpoint is 'default', ipc://PATH or tcp://HOST:PORT, not {endpoint!r:.80}")
    host = "127.0.0.1" if match[1].lower() == "localhost" else match[1]
    if not has_keys and not _is_loopback(host):
        raise ValueError(
            f"{endpoint} is not loopback, so it needs CURVE keys: see `deeptrellis sidecar keys --help`"
        )
    return f"tcp://{host}:{int(match[2])}"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def make_keys(folder: Path) -> None:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if any(folder.glob("*.key*")):
        raise ValueError(f"{folder} already holds keys")
    with _private_files():
        for name in ("sidecar", "receiver"):
            zmq.auth.create_certificates(folder, name)


def _read_key(path: Path, which: str) -> bytes:
    """ZeroMQ's own reader fails on a byte-order mark, and takes a key of any length."""
    pattern = rf"""^\s*{which}-key\s*=\s*["']([0-9a-zA-Z.:+=^!/*?&<>()\[\]{{}}@%$#-]{{40}})["']"""
    if not (match := re.search(pattern, read_text(path, max_bytes=1 << 16), re.MULTILINE)):
        raise ValueError(f"{path} holds no {which} CURVE key")
    return match[1].encode()


def _read_pair(path: Path) -> tuple[bytes, bytes]:
    return _read_key(path, "public"), _read_key(path, "secret")


def receiver_keys(folder: Path) -> tuple[bytes, tuple[bytes, bytes]]:
    """The sidecar's public key, and the receiver's own pair."""
    return _read_key(folder / "sidecar.key", "public"), _read_pair(folder / "receiver.key_secret")


def _new_socket(
    context: zmq.Context, kind: int, endpoint: str, pair: tuple[bytes, bytes] | None
) -> zmq.Socket:
    result = context.socket(kind)
    result.linger, result.ipv6 = 0, endpoint.startswith("tcp://[")
    result.sndhwm = result.rcvhwm = _MESSAGES_IN_FLIGHT
    # ZeroMQ hangs up on anything larger. What is a little too large gets through, to be counted.
    result.maxmsgsize = 2 * MAX_MESSAGE_BYTES
    if pair:
        result.curve_publickey, result.curve_secretkey = pair
    return result


def connect(endpoint: str, keys: Path | None) -> zmq.Socket:
    """A socket that takes messages only while a sidecar is there, and finds it again by itself."""
    endpoint = check_endpoint(endpoint, has_keys=keys is not None)
    server_key, pair = receiver_keys(keys) if keys else (None, None)
    dealer = _new_socket(zmq.Context.instance(), zmq.DEALER, endpoint, pair)
    dealer.immediate = True
    try:
        if server_key:
            dealer.curve_serverkey = server_key
        dealer.connect(endpoint)
    except zmq.ZMQError as error:
        dealer.close()
        raise ValueError(f"cannot connect to {endpoint}: {zmq.strerror(error.errno)}") from None
    return dealer


class _KnownReceivers:
    def __init__(self, keys: Path) -> None:
        self._keys = {_read_key(path, "public") for path in keys.glob("*.key") if path.stem != "sidecar"}
        if not self._keys:
            raise ValueError(f"{keys} holds no receiver's public key, such as receiver.key")

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


@contextlib.contextmanager
def listen(endpoint: str, keys: Path | None) -> Iterator[zmq.Socket]:
    endpoint = check_endpoint(endpoint, has_keys=keys is not None)
    with contextlib.ExitStack() as stack:
        context = zmq.Context()
        stack.callback(context.term)
        pair = _read_pair(keys / "sidecar.key_secret") if keys else None
        router = stack.enter_context(_new_socket(context, zmq.ROUTER, endpoint, pair))
        router.router_mandatory = True
        if keys:
            receivers, doorkeeper = _KnownReceivers(keys), ThreadAuthenticator(context)
            doorkeeper.start()
            stack.callback(doorkeeper.stop)
            doorkeeper.configure_curve_callback("*", receivers)
            router.curve_server = True
        if path := Path(endpoint[6:]) if endpoint.startswith("ipc://") else None:
            _check_vacant(path)
        try:
            with _private_files():
                router.bind(endpoint)
        except zmq.ZMQError as error:
            raise ValueError(f"cannot listen on {endpoint}: {zmq.strerror(error.errno)}") from None
        if path:
            stack.callback(path.unlink, missing_ok=True)
        yield router


def _check_vacant(path: Path) -> None:
    """ZeroMQ would delete whatever is there, be it a document or a running program's socket."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not os.path.lexists(path):
        return
    if not path.is_socket():
        raise ValueError(f"{path} exists and is not a socket")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        with contextlib.suppress(ConnectionRefusedError):
            probe.connect(str(path))
            raise ValueError(f"another program already listens on ipc://{path}")


@contextlib.contextmanager
def _private_files() -> Iterator[None]:
    previous = os.umask(0o077)
    try:
        yield
    finally:
        os.umask(previous)


class Bell:
    """Lets any thread wake the one that polls a socket."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def fileno(self) -> int:
        return self._reader.fileno()

    def ring(self) -> None:
        with contextlib.suppress(OSError):
            self._writer.send(b"\0")

    def clear(self) -> None:
        with contextlib.suppress(OSError):
            self._reader.recv(4096)

    def close(self) -> None:
        self._reader.close()
        self._writer.close()
