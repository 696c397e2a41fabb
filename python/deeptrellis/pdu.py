# SPDX-License-Identifier: GPL-3.0-or-later
"""PDUs for Python blocks. Metadata stays a PMT dict, so that keys of any type pass through unchanged."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from . import _runtime

Pmt = Any


def metadata(message: Pmt) -> Pmt:
    if not (
        pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message)) and pmt.is_dict(pmt.car(message))
    ):
        raise ValueError("the message is not a PDU (a dict paired with a uniform vector)")
    return pmt.car(message)


def as_dict(message: Pmt) -> dict[str, Any]:
    """A PDU's metadata as Python values, many times faster than pmt.to_python. Byte vectors become hex."""
    return _runtime.metadata_dict(message)


def is_set(message: Pmt, key: str) -> bool:
    """Whether a PDU's metadata has True under that key."""
    return _runtime.is_set(message, key)


def to_python(value: Pmt) -> Any:
    """As pmt.to_python, but quick for vectors."""
    return _runtime.to_python(value)


def payload(message: Pmt, dtype: type[np.generic]) -> NDArray[Any]:
    metadata(message)
    values = to_python(pmt.cdr(message))
    if values.dtype != dtype:
        raise ValueError(f"the PDU's payload must be {np.dtype(dtype)}, not {values.dtype}")
    return values


def extended(meta: Pmt, **keys: Any) -> Pmt:
    for key, value in keys.items():
        plain = value.item() if isinstance(value, np.generic) else value
        meta = pmt.dict_add(meta, pmt.intern(key), _runtime.to_pmt(plain))
    return meta


def make(meta: Pmt, values: NDArray[Any]) -> Pmt:
    return pmt.cons(meta, _runtime.to_pmt(np.ascontiguousarray(values)))


def handle(block: gr.basic_block, port: str, handler: Callable[[Pmt], None]) -> None:
    """Register an input port whose handler may raise: the message is then logged and dropped."""

    def guarded(message: Pmt) -> None:
        # Each call from the scheduler makes a new Python thread state, which costs more than most handlers.
        while message is not None:
            try:
                handler(message)
            except Exception as error:
                gr.logger(block.alias()).warn(f"dropped a message: {error}")
            message = _runtime.next_message(block.to_basic_block(), port)

    # The gateway finds a handler by its name on the block.
    guarded.__name__ = f"_guarded_{port}"
    setattr(block, guarded.__name__, guarded)
    block.message_port_register_in(pmt.intern(port))
    block.set_msg_handler(pmt.intern(port), guarded)


def drain(block: gr.basic_block, port: str) -> None:
    """Handle, in the block's own thread, what waits at a port that `handle` registered."""
    getattr(block, f"_guarded_{port}")(_runtime.next_message(block.to_basic_block(), port))


def publish(block: gr.basic_block, port: str, message: Pmt) -> None:
    """Publish once the subscribers' queues have room. Not for ports that lead back to the same block."""
    _runtime.publish(block.to_basic_block(), port, message)


def pass_on(
    block: gr.basic_block, message: Pmt, key: str, in_port: str, out_port: str, unless: str = ""
) -> Pmt | None:
    """Publishes the message and those waiting behind it, up to the first without True under key.

    One that has the key `unless` stops it too. Returns that one, if any. Other Python threads run meanwhile.
    """
    return _runtime.pass_on(block.to_basic_block(), message, key, in_port, out_port, unless)
