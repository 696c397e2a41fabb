# SPDX-License-Identifier: GPL-3.0-or-later
"""The messages between a receiver and the sidecar.

A message is one ZeroMQ frame: "DTSC", the version (2 bytes), the header's length (4 bytes), a JSON header,
and the arrays that the header lists, end to end. All numbers are little-endian.
"""

import hashlib
import json
import math
import re
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

VERSION = 1
MAX_MESSAGE_BYTES = 16 << 20
MAX_MODEL_BYTES = 7 << 20  # A receiver joins with two: the one it started from and the one it runs.
_MAX_HEADER_BYTES, _MAX_ARRAYS, _MAX_AXES = 1 << 16, 16, 4
MAX_BLOCK_BYTES = MAX_MESSAGE_BYTES - 2 * _MAX_HEADER_BYTES

Block: TypeAlias = dict[str, np.ndarray]

_MAGIC, _PREFIX = b"DTSC", struct.Struct("<4sHI")
_DTYPES = {"|b1", "|i1", "|u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<u8", "<f4", "<f8", "<c8", "<c16"}
_STREAM_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}")
_FIELDS: dict[str, dict[str, type]] = {
    # From a receiver.
    "ping": {"stream": str},
    "join": {"stream": str, "client": str, "options": dict, "interval": float},
    "block": {"stream": str, "serial": int, "stamp": float, "dropped": int},
    "leave": {"stream": str},
    # From an operator.
    "list": {},
    "rollback": {"stream": str, "version": int, "hold": bool},
    "resume": {"stream": str},
    # From the sidecar.
    "stranger": {},
    "refused": {"error": str},
    "taken": {"serial": int},
    "status": {"status": dict},
    "model": {"version": int, "stamp": float, "status": dict},
    "streams": {"streams": list, "malformed": int},
}


class Message(NamedTuple):
    type: str
    fields: dict[str, Any]
    arrays: Block


class NewerVersion(ValueError):
    pass


def check_stream_name(name: str) -> str:
    if not isinstance(name, str) or not _STREAM_NAME.fullmatch(name):
        raise ValueError(
            f"a stream's name is 1 to 64 letters, digits, '_', '-' or '.', and starts with none of the "
            f"last two: not {name!r:.80}"
        )
    return name


def as_block(arrays: Mapping[str, Any]) -> Block:
    """Copies of the arrays, if a message can carry them."""
    block = {name: np.array(values, order="C") for name, values in arrays.items()}
    for name, values in block.items():
        if values.dtype.str not in _DTYPES or values.ndim > _MAX_AXES:
            raise ValueError(f"{name} must be numbers on up to {_MAX_AXES} axes, not {values.dtype}")
    if not 1 <= len(block) <= _MAX_ARRAYS or byte_count(block) > MAX_BLOCK_BYTES:
        raise ValueError(f"a block is 1 to {_MAX_ARRAYS} arrays, under {MAX_MESSAGE_BYTES >> 20} MiB in all")
    return block


def byte_count(block: Block) -> int:
    return sum(values.nbytes for values in block.values())


def label_count(block: Block) -> int:
    """The rows of the array `labels`. A block that has none counts as one."""
    return len(block["labels"]) if "labels" in block and block["labels"].ndim else 1


def digest(model: bytes) -> str:
    return hashlib.sha256(model).hexdigest()


def encode(message_type: str, arrays: Mapping[str, np.ndarray | bytes] | None = None, **fields: Any) -> bytes:
    parts = {
        name: np.frombuffer(values, np.uint8) if isinstance(values, bytes) else values
        for name, values in (arrays or {}).items()
    }
    listing = [[name, values.dtype.str, values.shape] for name, values in parts.items()]
    header = json.dumps({"type": message_type, "arrays": listing, **fields}).encode()
    prefix = _PREFIX.pack(_MAGIC, VERSION, len(header))
    return b"".join([prefix, header, *(values.tobytes() for values in parts.values())])


def decode(data: bytes) -> Message:
    """Raises ValueError, and nothing else, for a message that is not well formed."""
    if not _PREFIX.size <= len(data) <= MAX_MESSAGE_BYTES or not data.startswith(_MAGIC):
        raise ValueError(f"not a sidecar message of up to {MAX_MESSAGE_BYTES >> 20} MiB")
    _, version, length = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise NewerVersion(f"the peer speaks protocol {version}, and this release {VERSION}: upgrade it")
    if version < 1 or length > min(_MAX_HEADER_BYTES, len(data) - _PREFIX.size):
        raise ValueError("the message's version or header length is wrong")
    try:
        header = json.loads(data[_PREFIX.size : _PREFIX.size + length])
    except (ValueError, RecursionError):
        raise ValueError("the message's header is not JSON") from None
    if (
        not isinstance(header, dict)
        or not isinstance(header.get("type"), str)
        or header["type"] not in _FIELDS
    ):
        raise ValueError("the message is of no known type")
    fields = {name: _field(header, name, expected) for name, expected in _FIELDS[header["type"]].items()}
    if "stream" in fields:
        check_stream_name(fields["stream"])
    return Message(header["type"], fields, _arrays(header.get("arrays"), data, _PREFIX.size + length))


def _field(header: dict[str, Any], name: str, expected: type) -> Any:
    value: Any = header.get(name)
    is_right = type(value) is expected
    if not is_right or (expected in (int, float) and not 0 <= value < 2**62):
        raise ValueError(f"the message's {name} is missing or wrong")
    return value


def _arrays(listing: Any, data: bytes, offset: int) -> Block:
    if not isinstance(listing, list) or len(listing) > _MAX_ARRAYS:
        raise ValueError(f"a message lists up to {_MAX_ARRAYS} arrays")
    arrays = {}
    for entry in listing:
        match entry:
            case [str(name), str(dtype), list(shape)] if (
                dtype in _DTYPES
                and len(shape) <= _MAX_AXES
                and all(type(size) is int and 0 <= size <= MAX_MESSAGE_BYTES for size in shape)
            ):
                end = offset + math.prod(shape) * np.dtype(dtype).itemsize
            case _:
                raise ValueError("an array's name, type or shape is wrong")
        if end > len(data):
            raise ValueError("the message is cut short")
        # The copy is aligned, and does not keep the whole message alive.
        arrays[name] = np.frombuffer(data, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset = end
    if offset != len(data):
        raise ValueError("the message is longer than its arrays")
    return arrays
