# SPDX-License-Identifier: GPL-3.0-or-later
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._tailbiting import Code as NativeCode
from .._tailbiting import CodeSettings, fec_encoder
from ..trellis import checks

LTE_POLYNOMIALS = 0o133, 0o171, 0o165
LTE_CRC = 0x1021


class Code:
    """A feed-forward tail-biting convolutional code with a CRC; by default LTE's.

    A word is a message followed by its CRC. The encoder starts in the state in which the word leaves it, so
    no tail bits are sent.

    Args:
        message_bits: The message's length. With the CRC, no fewer than the code's memory, and at most
            262,144. Only the decoders "cva" and "wava" take more than 1024.
        polynomials: Up to 8, in textbook octal of up to 9 bits. Each input gives their bits in this order.
        crc_bits: 0 to 32. The CRC is computed and sent top bit first.
        crc_poly: The CRC's polynomial, with or without its top term. Needed unless `crc_bits` is 16 or 0.
        crc_init: The CRC register's first value.
        crc_mask: Added to the CRC, as LTE adds a user's identifier (RNTI).
        sent_bits: The frame's length after LTE's rate matching (3GPP TS 36.212, section 5.1.4.2), which
            interleaves the coded bits and then repeats or punctures them: from the word's length to 65,536,
            or to `coded_bits` if that is more. None sends each coded bit once, in order.

    Attributes:
        word_bits: The length of a message and its CRC.
        coded_bits: The word's length times the number of polynomials.
        sent_bits: The length of a frame, as `encode` gives it and a decoder takes it.
        states: The number of states in the trellis.
    """

    def __init__(
        self,
        message_bits: int,
        *,
        polynomials: Sequence[int] = LTE_POLYNOMIALS,
        crc_bits: int = 16,
        crc_poly: int | None = None,
        crc_init: int = 0,
        crc_mask: int = 0,
        sent_bits: int | None = None,
    ) -> None:
        self.message_bits = checks.whole("message_bits", message_bits)
        self.polynomials = tuple(checks.whole("a polynomial", value) for value in np.ravel(polynomials))
        self.crc_bits = checks.whole("crc_bits", crc_bits, 0, 32)
        if crc_poly is None and self.crc_bits not in (0, 16):
            raise ValueError(f"a CRC of {crc_bits} bits needs its crc_poly")
        top = 1 << self.crc_bits
        crc_poly = LTE_CRC % top if crc_poly is None else crc_poly
        self.crc_poly = checks.whole("crc_poly", crc_poly, 0, 2 * top - 1) % top
        self.crc_init = checks.whole("crc_init", crc_init, 0, top - 1)
        self.crc_mask = checks.whole("crc_mask", crc_mask, 0, top - 1)
        length = max((value.bit_length() for value in self.polynomials), default=2)
        crc = self.crc_bits, self.crc_poly, self.crc_init, self.crc_mask
        matched = 0 if sent_bits is None else checks.whole("sent_bits", sent_bits, 1)
        self._settings = CodeSettings(self.message_bits, self.polynomials, length, *crc, matched)
        self._native = NativeCode(self._settings)
        self.states = 1 << (length - 1)
        self.word_bits = self.message_bits + self.crc_bits
        self.coded_bits = self.word_bits * len(self.polynomials)
        self.sent_bits = matched or self.coded_bits

    def _encode(self, messages: ArrayLike, part: int) -> NDArray[Any]:
        bits = np.atleast_1d(checks.whole_array("messages", messages, 0, 1))
        if bits.shape[-1] != self.message_bits:
            raise ValueError(f"a message has {self.message_bits} bits, not {bits.shape[-1]}")
        found = self._native.encode(bits.reshape(-1, self.message_bits))[part]
        return found.reshape(bits.shape[:-1] + found.shape[1:])

    def append_crc(self, messages: ArrayLike) -> NDArray[np.uint8]:
        """Append the masked CRC.

        Args:
            messages: Bits, [..., message_bits].

        Returns:
            Words, [..., word_bits].
        """
        return self._encode(messages, 0)

    def encode(self, messages: ArrayLike) -> NDArray[np.uint8]:
        """Append the CRC, encode and match the rate.

        Args:
            messages: Bits, [..., message_bits].

        Returns:
            The bits to send, [..., sent_bits].
        """
        return self._encode(messages, 1)

    def start_states(self, messages: ArrayLike) -> NDArray[np.int32]:
        """Find the state in which each message's code word starts and ends.

        Args:
            messages: Bits, [..., message_bits].

        Returns:
            States, [...]. A state's top bit is the word's last.
        """
        return self._encode(messages, 2)

    def fec_encoder(self) -> Any:
        """Make an encoder for the stock FEC deployments, from message bits to the bits to send."""
        return fec_encoder(self._settings)

    def __repr__(self) -> str:
        octal = ", ".join(f"{value:o}" for value in self.polynomials)
        return f"<tail-biting ({self.sent_bits},{self.word_bits},{self.message_bits}) code, octal {octal}>"
