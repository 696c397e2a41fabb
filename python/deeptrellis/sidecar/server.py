# SPDX-License-Identifier: GPL-3.0-or-later
"""The sidecar's socket loop. It only answers and queues; each stream trains on a thread of its own."""

import time
from dataclasses import dataclass
from typing import Any

import zmq

from ..io.model_file import read_model
from . import protocol
from .backlog import Entry
from .status import Status
from .store import Store
from .stream import Published, Stream
from .transport import Bell

MAX_STREAMS, MAX_RECEIVERS = 64, 256
_SILENCE_SECONDS = 3.0


@dataclass
class _Receiver:
    client: str
    stream: Stream
    heard: float
    has: Published | None = None
    rounds_told: int = 0


class Server:
    def __init__(self, router: zmq.Socket, store: Store) -> None:
        self._router, self._store, self._bell = router, store, Bell()
        self._streams: dict[str, Stream] = {}
        self._receivers: dict[bytes, _Receiver] = {}
        self.malformed = 0
        self._poller = zmq.Poller()
        self._poller.register(router, zmq.POLLIN)
        self._poller.register(self._bell.fileno(), zmq.POLLIN)

    def step(self, seconds: float) -> None:
        """Wait this long at most for something to do, and do it."""
        ready = dict(self._poller.poll(int(1000 * seconds)))
        self._bell.clear()
        if self._router in ready:
            peer, *frames = self._router.recv_multipart()
            self._receive(peer, frames)
        for peer, receiver in list(self._receivers.items()):
            stream = receiver.stream
            if self._router not in ready and time.monotonic() - receiver.heard > _SILENCE_SECONDS:
                del self._receivers[peer]
            elif receiver.has is not stream.published or receiver.rounds_told != stream.rounds:
                self._report(peer, receiver)

    def statuses(self) -> list[Status]:
        return [stream.status(bool(self._peers_of(stream))) for stream in self._streams.values()]

    def close(self) -> None:
        for stream in self._streams.values():
            stream.close()
        self._bell.close()

    def _peers_of(self, stream: Stream) -> list[bytes]:
        return [peer for peer, receiver in self._receivers.items() if receiver.stream is stream]

    def _send(self, peer: bytes, message_type: str, arrays: Any = None, **fields: Any) -> bool:
        try:
            self._router.send_multipart([peer, protocol.encode(message_type, arrays, **fields)], zmq.NOBLOCK)
        except zmq.ZMQError as error:
            if error.errno == zmq.EHOSTUNREACH:
                self._receivers.pop(peer, None)
            return False
        return True

    def _report(self, peer: bytes, receiver: _Receiver) -> None:
        stream = receiver.stream
        receiver.rounds_told, published = stream.rounds, stream.published
        status = stream.status(True, receiver.client)._asdict()
        if receiver.has is published:
            self._send(peer, "status", status=status)
            return
        stamp = published.stamp if published.sender == receiver.client else 0.0
        model = {"model": published.model.data}
        if self._send(peer, "model", model, version=published.version, stamp=stamp, status=status):
            receiver.has = published

    def _receive(self, peer: bytes, frames: list[bytes]) -> None:
        try:
            message = protocol.decode(frames[0] if len(frames) == 1 else b"")
        except ValueError as error:
            self.malformed += 1
            if isinstance(error, protocol.NewerVersion):
                self._send(
                    peer, "refused", error=f"the sidecar speaks protocol {protocol.VERSION}: upgrade it"
                )
            return
        try:
            if message.type in ("ping", "block", "leave"):
                self._serve_receiver(peer, message)
            elif message.type == "join" and set(message.arrays) == {"start", "running"}:
                self._join(peer, message)
            elif message.type in ("list", "rollback", "resume"):
                self._serve_operator(peer, message)
            else:
                self.malformed += 1
        except Exception as error:  # One stream's model, trainer or folder must not end the others.
            self._send(peer, "refused", error=str(error)[:500] or type(error).__name__)

    def _serve_receiver(self, peer: bytes, message: protocol.Message) -> None:
        receiver, fields = self._receivers.get(peer), message.fields
        if receiver is None or receiver.stream.name != fields["stream"]:
            self._send(peer, "stranger")
            return
        receiver.heard = time.monotonic()
        if message.type == "block":
            receiver.stream.add(Entry(message.arrays, fields["stamp"], receiver.client), fields["dropped"])
            self._send(peer, "taken", serial=fields["serial"])
        elif message.type == "ping":
            self._report(peer, receiver)
        else:
            del self._receivers[peer]

    def _join(self, peer: bytes, message: protocol.Message) -> None:
        name, client, options = (message.fields[key] for key in ("stream", "client", "options"))
        if not 0 < len(client) <= 64:
            raise ValueError("a client's id has 1 to 64 characters")
        start, running = (read_model(message.arrays[key].tobytes()) for key in ("start", "running"))
        if max(len(start.data), len(running.data)) > protocol.MAX_MODEL_BYTES:
            raise ValueError(f"a model may have up to {protocol.MAX_MODEL_BYTES >> 20} MiB")
        for other, receiver in list(self._receivers.items()):
            is_silent = time.monotonic() - receiver.heard > _SILENCE_SECONDS
            if other == peer or receiver.client == client or is_silent:
                del self._receivers[other]
        if len(self._receivers) >= MAX_RECEIVERS:
            raise ValueError(f"the sidecar has its limit of {MAX_RECEIVERS} receivers")

        stream = self._streams.get(name)
        is_same = stream is not None and stream.terms == (protocol.digest(start.data), options)
        if stream and self._peers_of(stream) and not (is_same and stream.trainer.shared):
            raise ValueError(f"another receiver is using the stream {name}: give this one its own name")
        if stream is None or not is_same:
            self._make_room(name)
            stream = Stream(name, self._store.history(name), start, running, options, self._bell.ring)
            self._streams[name] = stream
        stream.interval = min(message.fields["interval"], 3600)
        self._receivers[peer] = _Receiver(client, stream, time.monotonic())

    def _make_room(self, name: str) -> None:
        if name not in self._streams and len(self._streams) >= MAX_STREAMS:
            idle = [stream.name for stream in self._streams.values() if not self._peers_of(stream)]
            if not idle:
                raise ValueError(f"the sidecar has its limit of {MAX_STREAMS} streams")
            name = idle[0]
        if name in self._streams:
            self._streams.pop(name).close()

    def _serve_operator(self, peer: bytes, message: protocol.Message) -> None:
        fields = message.fields
        stream = self._streams.get(fields.get("stream", ""))
        if message.type == "rollback" and stream:
            stream.roll_back(fields["version"], fields["hold"])
        elif message.type == "resume" and stream:
            stream.history.hold(False)
        elif message.type != "list":
            change_stored(self._store, message.type, fields)
        live = {status.stream: status for status in self.statuses()}
        names = [fields["stream"]] if fields else list(dict.fromkeys([*live, *self._store.names()]))
        streams = [describe(self._store, name, live.get(name)) for name in names[:MAX_STREAMS]]
        self._send(peer, "streams", streams=streams, malformed=self.malformed)


def change_stored(store: Store, action: str, fields: dict[str, Any]) -> None:
    """Roll back or resume a stream that is only on disk."""
    if fields["stream"] not in store.names():
        raise ValueError(
            f"there is no stream {fields['stream']}; there are: {', '.join(store.names()) or 'none'}"
        )
    history = store.history(fields["stream"])
    if action == "rollback":
        history.save(history.next_version(), history.earlier(fields["version"]))
    history.hold(fields.get("hold", False))


def describe(store: Store, name: str, live: Status | None = None) -> dict[str, Any]:
    """A stream's status with the versions that it could be rolled back to."""
    try:
        history = store.history(name)
        versions = history.versions()[-40:]
        status = live or Status(name, version=max(versions, default=0), held=history.held)
    except (ValueError, OSError) as error:
        versions, status = [], live or Status(name, error=str(error)[:500])
    return status._asdict() | {"versions": versions}
