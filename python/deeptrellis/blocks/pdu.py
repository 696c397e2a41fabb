"""PDUs for Python blocks. Metadata stays a PMT dict, so that keys of any type pass through unchanged."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .._runtime import is_set as _is_set
from .._runtime import metadata_dict
from .._runtime import publish as _publish

Pmt = Any


def metadata(message: Pmt) -> Pmt:
    if not (
        pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message)) and pmt.is_dict(pmt.car(message))
    ):
        raise ValueError("the message is not a PDU (a dict paired with a uniform vector)")
    return pmt.car(message)


def as_dict(message: Pmt) -> dict[str, Any]:
    """A PDU's metadata as Python values, many times faster than pmt.to_python. Byte vectors become hex."""
    return metadata_dict(message)


def is_set(message: Pmt, key: str) -> bool:
    """Whether a PDU's metadata has True under that key."""
    return _is_set(message, key)


def payload(message: Pmt, dtype: type[np.generic]) -> NDArray[Any]:
    metadata(message)
    values = pmt.to_python(pmt.cdr(message))
    if values.dtype != dtype:
        raise ValueError(f"the PDU's payload must be {np.dtype(dtype)}, not {values.dtype}")
    return values


def extended(meta: Pmt, **keys: Any) -> Pmt:
    for key, value in keys.items():
        plain = value.item() if isinstance(value, np.generic) else value
        meta = pmt.dict_add(meta, pmt.intern(key), pmt.to_pmt(plain))
    return meta


def make(meta: Pmt, values: NDArray[Any]) -> Pmt:
    return pmt.cons(meta, pmt.to_pmt(np.ascontiguousarray(values)))


def handle(block: gr.basic_block, port: str, handler: Callable[[Pmt], None]) -> None:
    """Register an input port whose handler may raise: the message is then logged and dropped."""

    def guarded(message: Pmt) -> None:
        try:
            handler(message)
        except Exception as error:
            gr.logger(block.alias()).warn(f"dropped a message: {error}")

    # The gateway finds a handler by its name on the block.
    guarded.__name__ = f"_guarded_{port}"
    setattr(block, guarded.__name__, guarded)
    block.message_port_register_in(pmt.intern(port))
    block.set_msg_handler(pmt.intern(port), guarded)


def publish(block: gr.basic_block, port: str, message: Pmt) -> None:
    """Publish once the subscribers' queues have room. Not for ports that lead back to the same block."""
    _publish(block.to_basic_block(), port, message)
