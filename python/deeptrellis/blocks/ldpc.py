# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC code as PDU blocks."""

import os

import numpy as np
from gnuradio import gr

from .. import pdu
from ..marker.ldpc import Ldpc, check_count
from .frame_block import check_packable, connect_ports, publish_decoded, reject


class ldpc_encoder(gr.basic_block):
    """LDPC encoder: a PDU with a message in, and a PDU with its codeword out, one bit in each byte.

    Args:
        matrix: "seeded-273-191", "wifi-648-540" (IEEE 802.11n), or the path of an alist file.
        packed: whether the message is message_bits // 8 bytes, high bit first, and not one bit in each byte.
            The spare bits are then 0.
    """

    def __init__(self, matrix: str | os.PathLike[str], *, packed: bool = False) -> None:
        self._ldpc, self._packed = Ldpc(matrix), packed
        check_packable(self._ldpc.message_bits, packed)
        gr.basic_block.__init__(self, name="ldpc_encoder", in_sig=None, out_sig=None)
        connect_ports(self, self._encode, "out")

    def _encode(self, message: pdu.Pmt) -> None:
        payload, bits = pdu.payload(message, np.uint8), self._ldpc.message_bits
        if self._packed:
            if len(payload) != bits // 8:
                raise ValueError(f"a message must have {bits // 8} bytes, not {len(payload)}")
            payload = np.unpackbits(payload, count=bits)
        pdu.publish(self, "out", pdu.make(pdu.metadata(message), self._ldpc.encode(payload)))


class ldpc_decoder(gr.basic_block):
    """LDPC sum-product decoder for PDUs of soft bits, ln P(1)/P(0).

    The message leaves by `ok` if every parity check holds, and otherwise by `fail`. The metadata gains
    `parity_ok`.

    Args:
        matrix: "seeded-273-191", "wifi-648-540" (IEEE 802.11n), or the path of an alist file.
        iterations: the most to run. A frame stops once its checks hold.
        packed: whether the message is message_bits // 8 bytes, high bit first, and not one bit in each byte.
    """

    def __init__(self, matrix: str | os.PathLike[str], *, iterations: int = 30, packed: bool = False) -> None:
        self._ldpc, self._packed = Ldpc(matrix), packed
        check_packable(self._ldpc.message_bits, packed)
        self.set_iterations(iterations)
        gr.basic_block.__init__(self, name="ldpc_decoder", in_sig=None, out_sig=None)
        connect_ports(self, self._decode, "ok", "fail")

    def set_iterations(self, iterations: int) -> None:
        self._iterations = check_count("iterations", iterations, 0, 10_000)

    def _decode(self, message: pdu.Pmt) -> None:
        soft = pdu.payload(message, np.float32)
        try:
            bits, parity_ok = self._ldpc.decode(soft, iterations=self._iterations)
        except ValueError as error:
            return reject(self, message, error)
        publish_decoded(self, pdu.metadata(message), bits, bool(parity_ok), self._packed)
