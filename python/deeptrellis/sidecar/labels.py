# SPDX-License-Identifier: GPL-3.0-or-later
"""Labels from checked decoding: from a search's decisions back to the trellis outputs that were sent."""

from typing import NamedTuple

import numpy as np
from gnuradio import digital

from .._reed_solomon import Codec
from ..trellis.tables import Trellis

_MAX_SETTLING = 256
MAX_FRAME_BYTES = 1 << 14


class Checked(NamedTuple):
    messages: np.ndarray  # [frames, bytes], as received where the check failed
    is_ok: np.ndarray  # [frames]
    words: np.ndarray  # [frames, bytes]: what was sent, as far as can be told
    is_trusted: np.ndarray  # [frames]: which words are fit to be labels


class ReedSolomonCheck:
    """Steps 3 to 5 of ViterbiNet's Algorithm 2. A word is decoded and encoded again, and is trusted if that
    changes less than `threshold` of its bits. One that cannot be decoded gets new parity, about half wrong.
    With `use_failed`, such a word is trusted as it was received instead.
    """

    frame_bytes = 255

    def __init__(
        self,
        threshold: float = 0.02,
        message_bytes: int = 223,
        polynomial: int = 0x11D,
        first_root: int = 0,
        root_step: int = 1,
        use_failed: bool = False,
    ) -> None:
        self._use_failed = use_failed
        self._codec, self.message_bytes = (
            Codec(message_bytes, polynomial, first_root, root_step),
            message_bytes,
        )
        self.set_threshold(threshold)

    def set_threshold(self, threshold: float) -> None:
        if not 0 <= threshold <= 1:
            raise ValueError(f"the threshold is a share of the bits, from 0 to 1, not {threshold}")
        self._threshold = threshold

    def encode(self, messages: np.ndarray) -> np.ndarray:
        return self._codec.encode(np.pad(messages, ((0, 0), (0, self.frame_bytes - self.message_bytes))))

    def check(self, received: np.ndarray) -> Checked:
        words, is_ok = self._codec.decode(received)
        if not is_ok.all():
            words[~is_ok] = received[~is_ok] if self._use_failed else self._codec.encode(received[~is_ok])
        errors = np.count_nonzero(np.unpackbits(words ^ received, axis=1), axis=1)
        is_trusted = (errors < self._threshold * 8 * self.frame_bytes) | (errors == 0)
        return Checked(words[:, : self.message_bytes], is_ok, words, is_trusted)


class CrcCheck:
    """Frames that end in a CRC, which is described as for digital.crc_append."""

    def __init__(
        self,
        frame_bytes: int,
        num_bits: int,
        poly: int,
        initial_value: int,
        final_xor: int,
        input_reflected: bool,
        result_reflected: bool,
        swap_endianness: bool,
    ) -> None:
        if num_bits not in range(8, 65, 8):
            raise ValueError(f"the CRC must have 8, 16, ... or 64 bits, not {num_bits}")
        if not all(0 <= value < 1 << num_bits for value in (poly, initial_value, final_xor)) or not poly:
            raise ValueError(f"poly (not 0), initial_value and final_xor must fit in {num_bits} bits")
        self.frame_bytes, self.message_bytes = frame_bytes, frame_bytes - num_bits // 8
        if not num_bits // 8 < frame_bytes <= MAX_FRAME_BYTES:
            raise ValueError(f"a frame must be longer than its CRC, and up to {MAX_FRAME_BYTES:,} bytes")
        self._crc = digital.crc(num_bits, poly, initial_value, final_xor, input_reflected, result_reflected)
        self._is_little_endian = swap_endianness

    def check(self, received: np.ndarray) -> Checked:
        size = self.message_bytes
        is_ok = np.array(
            [
                self._crc.compute(frame[:size])
                == int.from_bytes(frame[size:], "little" if self._is_little_endian else "big")
                for frame in received.tolist()
            ],
            bool,
        )
        return Checked(received[:, :size], is_ok, received, is_ok)


def bits_per_symbol(trellis: Trellis, frame_bytes: int) -> int:
    bits = trellis.inputs.bit_length() - 1
    if not bits or trellis.inputs != 1 << bits or 8 * frame_bytes % bits:
        raise ValueError(
            f"{frame_bytes} bytes are no whole number of symbols that take {trellis.inputs} values"
        )
    return bits


def to_bytes(symbols: np.ndarray, bits: int) -> np.ndarray:
    """[frames, symbols] -> [frames, bytes], top bit first."""
    if bits > 1:
        symbols = np.unpackbits(symbols[..., None], axis=2)[..., -bits:].reshape(len(symbols), -1)
    return np.packbits(symbols, axis=1)


def to_symbols(word: np.ndarray, bits: int) -> np.ndarray:
    return np.unpackbits(word).reshape(-1, bits) @ (1 << np.arange(bits)[::-1])


def outputs_of(trellis: Trellis, inputs: np.ndarray, start: int | None) -> np.ndarray:
    """The outputs for the last of these inputs: as many as do not depend on an unknown start."""
    states = np.arange(trellis.states) if start is None else np.array([start])
    for step, symbol in enumerate(inputs[:_MAX_SETTLING]):
        if (states == states[0]).all():
            return trellis.encode(inputs[step:], start=int(states[0]))
        states = trellis.next_state[states, symbol]
    return np.zeros(0, np.int32)
