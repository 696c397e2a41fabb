# SPDX-License-Identifier: GPL-3.0-or-later
"""What the marker and LDPC blocks share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from .. import pdu


def connect_ports(block: gr.basic_block, handler: Callable[[pdu.Pmt], None], *outputs: str) -> None:
    for port in outputs:
        block.message_port_register_out(pmt.intern(port))
    pdu.handle(block, "in", handler)


def reject(block: gr.basic_block, message: pdu.Pmt, error: Exception) -> None:
    """Sends a frame that cannot be processed to `fail` as it came, with the reason."""
    meta = pdu.extended(pdu.metadata(message), error=str(error))
    pdu.publish(block, "fail", pmt.cons(meta, pmt.cdr(message)))


def publish_decoded(
    block: gr.basic_block, meta: pdu.Pmt, bits: NDArray[np.uint8], parity_ok: bool, packed: bool, **keys: Any
) -> None:
    payload = np.packbits(bits[: len(bits) // 8 * 8]) if packed else bits
    if not parity_ok:
        keys["error"] = "parity checks fail"
    meta = pdu.extended(meta, parity_ok=bool(parity_ok), **keys)
    pdu.publish(block, "ok" if parity_ok else "fail", pdu.make(meta, payload))


def check_packable(message_bits: int, packed: bool) -> None:
    if packed and message_bits < 8:
        raise ValueError(f"a message of {message_bits} bits holds no whole byte, so it cannot be packed")
