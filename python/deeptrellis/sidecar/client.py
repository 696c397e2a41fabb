# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's end. A thread of its own does all the waiting, so no call here blocks."""

import json
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import zmq

from ..io.model_file import ModelSource, read_model
from . import protocol, transport
from .backlog import Backlog, Entry
from .own_process import OwnProcess
from .status import Status
from .store import Store

DEFAULT_INTERVAL = 0.1
_PING_SECONDS, _SILENCE_SECONDS, _REJOIN_SECONDS = 0.25, 3.0, 1.0
# The rest wait in the backlog, where the oldest can still be dropped. ZeroMQ would drop the newest.
_BLOCKS_IN_FLIGHT = 8


class Update(NamedTuple):
    version: int
    data: bytes  # An ONNX file. Check it as you would any other before you use it.
    label_time: float  # time.monotonic() when the newest block that it learned from was submitted, or 0.


class Client:
    """One stream's link to a sidecar, which may come and go.

    endpoint: "default", ipc://PATH, tcp://HOST:PORT, or "own" to start a private sidecar.
    model: the stream's starting model. Its kind chooses the trainer, and `options` go to that.
    interval: the least mean time between models, in seconds, since each costs the receiver a load.
    keys: a folder of CURVE keys; by default $DEEPTRELLIS_SIDECAR_KEYS. store: a private sidecar's folder.
    running: the model in use, if an earlier client has already replaced the starting one.
    notify: called on the client's thread when there is a new model or status.
    """

    def __init__(
        self,
        endpoint: str,
        stream: str,
        model: ModelSource,
        *,
        options: Mapping[str, Any] | None = None,
        interval: float = DEFAULT_INTERVAL,
        keys: transport.Folder | None = None,
        store: transport.Folder | None = None,
        running: bytes | None = None,
        notify: Callable[[], None] | None = None,
    ) -> None:
        check_link(endpoint, stream, interval, keys, store)
        self._stream, self._notify = stream, notify
        self._start = starting_model(model)
        self._running = running or self._start
        self._terms = {
            "client": uuid.uuid4().hex,
            "options": json.loads(json.dumps(dict(options or {}))),
            "interval": float(interval),
        }
        self._own = OwnProcess(store) if endpoint == "own" else None
        if self._own:
            self._socket = transport.connect(self._own.endpoint, None)
        else:
            self._socket = transport.connect(endpoint, transport.keys_folder(keys))

        self._lock, self._backlog, self._bell = threading.Lock(), Backlog(), transport.Bell()
        self._update: Update | None = None
        self._reported, self._refusal = Status(stream), ""
        self._joined = self._closing = False
        self._in_flight: dict[int, int] = {}  # The labels in each block, by serial number.
        self._serial = self._version = self._dropped = self._malformed = 0
        self._heard = self._taken = self._ping_due = self._join_due = 0.0
        self._thread = threading.Thread(target=self._run, name="sidecar client", daemon=True)
        self._thread.start()

    def submit(self, **arrays: Any) -> None:
        """Queue a copy of one block. Raises ValueError if no message could carry it."""
        entry = Entry(protocol.as_block(arrays), time.monotonic())
        with self._lock:
            self._dropped += self._backlog.push(entry)
        if self._joined and len(self._in_flight) < _BLOCKS_IN_FLIGHT:
            self._bell.ring()

    def poll(self) -> Update | None:
        """The newest model, once."""
        with self._lock:
            update, self._update = self._update, None
        return update

    def status(self) -> Status:
        with self._lock:
            reported, version = self._reported, self._version
        return reported._replace(
            connected=self._joined,
            version=version,
            labels_dropped=reported.labels_dropped + self._dropped,
            malformed=reported.malformed + self._malformed,
            error=self._refusal or reported.error,
        )

    def close(self) -> None:
        self._closing = True
        self._bell.ring()
        self._thread.join()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self) -> None:
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._bell.fileno(), zmq.POLLIN)
        try:
            while not self._closing:
                if time.monotonic() >= self._ping_due:
                    self._keep_in_touch()
                self._send_blocks()
                ready = dict(poller.poll(1 + int(1000 * max(self._ping_due - time.monotonic(), 0))))
                if self._bell.fileno() in ready:
                    self._bell.clear()
                if self._socket in ready:
                    self._receive()
            self._send("leave")
        finally:
            self._socket.close(linger=100 if self._joined else 0)
            self._joined = False
            self._bell.close()
            if self._own:
                self._own.close()

    def _send(self, message_type: str, arrays: Mapping[str, Any] | None = None, **fields: Any) -> bool:
        try:
            self._socket.send(
                protocol.encode(message_type, arrays, stream=self._stream, **fields), zmq.NOBLOCK
            )
        except zmq.Again:
            return False
        return True

    def _keep_in_touch(self) -> None:
        self._ping_due = time.monotonic() + _PING_SECONDS
        if self._own:
            try:
                self._own.keep_alive()
            except OSError as error:
                self._refusal = f"cannot start a sidecar: {error}"
        answered = self._taken if self._in_flight else self._heard
        if not self._send("ping") or time.monotonic() - answered > _SILENCE_SECONDS:
            self._lose_touch()
        if self._notify:
            self._notify()

    def _lose_touch(self) -> None:
        self._joined = False
        with self._lock:
            self._dropped += sum(self._in_flight.values())
        self._in_flight.clear()

    def _send_blocks(self) -> None:
        while self._joined and self._backlog and len(self._in_flight) < _BLOCKS_IN_FLIGHT:
            with self._lock:
                entry, dropped = self._backlog.pop(), self._dropped
            if not self._in_flight:
                self._taken = time.monotonic()
            self._serial += 1
            self._in_flight[self._serial] = protocol.label_count(entry.block)
            if not self._send("block", entry.block, serial=self._serial, stamp=entry.stamp, dropped=dropped):
                self._lose_touch()

    def _receive(self) -> None:
        try:
            self._act_on(protocol.decode(self._socket.recv(zmq.NOBLOCK)))
            self._heard = time.monotonic()
        except zmq.Again:
            pass
        except protocol.NewerVersion as error:
            self._refusal = str(error)
        except ValueError:
            self._malformed += 1

    def _act_on(self, message: protocol.Message) -> None:
        fields = message.fields
        if message.type == "taken":
            self._in_flight.pop(fields["serial"], None)
            self._taken = time.monotonic()
        elif message.type == "stranger":
            self._lose_touch()
            if time.monotonic() >= self._join_due:
                self._join_due = time.monotonic() + _REJOIN_SECONDS
                self._send("join", {"start": self._start, "running": self._running}, **self._terms)
        elif message.type == "refused":
            self._refusal = fields["error"][:500]
        elif message.type in ("status", "model"):
            self._reported = Status.from_fields(fields["status"])
            if message.type == "model":
                self._take_model(message)
            self._joined, self._refusal = True, ""
            if self._notify:
                self._notify()
        else:
            raise ValueError("the message is not one for a receiver")

    def _take_model(self, message: protocol.Message) -> None:
        if (
            "model" not in message.arrays
            or not 0 < message.arrays["model"].nbytes <= protocol.MAX_MODEL_BYTES
        ):
            raise ValueError("the message holds no model")
        data, version = message.arrays["model"].tobytes(), message.fields["version"]
        with self._lock:
            if data != self._running:
                self._update = Update(version, data, message.fields["stamp"])
            self._running, self._version = data, version


def check_link(
    endpoint: str, stream: str, interval: float, keys: transport.Folder | None, store: transport.Folder | None
) -> None:
    protocol.check_stream_name(stream)
    if not 0 <= interval <= 3600:
        raise ValueError(f"the interval must be from 0 to 3600 seconds, not {interval}")
    if endpoint == "own":
        if keys:
            raise ValueError("a receiver's own sidecar takes no keys")
        if store:
            Store(store).close()
    elif store:
        raise ValueError("store is for a receiver's own sidecar: give another one --store")
    else:
        folder = transport.keys_folder(keys)
        transport.check_endpoint(endpoint, has_keys=folder is not None)
        if folder:
            transport.receiver_keys(folder)


def starting_model(model: ModelSource) -> bytes:
    file = read_model(model, allow_foreign=True)
    if file.kind is None:
        raise ValueError(
            f"{file.source} cannot be retrained: start from a model that `deeptrellis train` made"
        )
    if len(file.data) > protocol.MAX_MODEL_BYTES:
        raise ValueError(f"{file.source} is over the sidecar's limit of {protocol.MAX_MODEL_BYTES >> 20} MiB")
    return file.data
