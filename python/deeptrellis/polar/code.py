# SPDX-License-Identifier: GPL-3.0-or-later
"""A polar code, its encoder and its decoders."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._polar import Code as CoreCode
from .._polar import Decoder as CoreDecoder
from .._polar import Framing, ListDecoder
from .arguments import Model, bit_frames, soft_frames, whole
from .reliability import SEQUENCE

# 3GPP TS 38.212, section 5.1.
CRCS = {"crc6": 0x61, "crc11": 0xE21, "crc16": 0x11021, "crc24c": 0x1B2B117}


class _Default(int):
    """A number that can be told from the same one given by a caller."""


ITERATIONS = _Default(5)


class Decoded(NamedTuple):
    """What belief propagation found. Soft values are ln P(1)/P(0) in the min-sum approximation.

    Attributes:
        bits: The messages, [frames, message_bits].
        crc_ok: Whether each passed its CRC, [frames]. Also False where a bit is undecided, as in silence.
        iterations: How many each frame took, [frames].
        soft: The messages' soft bits, [frames, message_bits].
        codeword_soft: The code bits' soft bits, [frames, length]; subtract the input for extrinsic values.
            For an `NrCode` they are those of each segment's codeword, before rate matching.
    """

    bits: NDArray[np.uint8]
    crc_ok: NDArray[np.bool_]
    iterations: NDArray[np.int32]
    soft: NDArray[np.float32]
    codeword_soft: NDArray[np.float32]


class ListDecoded(NamedTuple):
    """What the list decoder found.

    Attributes:
        bits: The likeliest message that passed the CRC, or else the likeliest, [frames, message_bits].
        crc_ok: Whether one passed, [frames]. Also False where too few bits were received, as in silence.
        list_rank: Its place in the list that found it, [frames]: 1 for the likeliest, 0 where none passed.
    """

    bits: NDArray[np.uint8]
    crc_ok: NDArray[np.bool_]
    list_rank: NDArray[np.int32]


class Code:
    """A polar code with an optional CRC, its encoder and its decoders.

    Give one of `info_positions`, `frozen_positions` and `info_bits`. The message and then its CRC fill the
    information positions in rising order, and the other positions are frozen at zero.

    Args:
        length: Code bits in a frame: 32, 64, ... 1024.
        info_positions: The positions that carry the message and its CRC, counted from 0.
        info_bits: How many positions do so. The most reliable in 5G's order are taken.
        frozen_positions: The other positions, as gr-fec takes them.
        crc: "crc6", "crc11", "crc16", "crc24c", a polynomial with its leading term (0x61 is x^6 + x^5 + 1),
            or None. It starts from zero, and its bits count among the information bits.
        bit_reversed: True sends the codeword in the order of Arikan and gr-fec, and False in 5G's.
    """

    _default_list_size: int | None = None

    def __init__(
        self,
        length: int,
        info_positions: Iterable[int] | None = None,
        *,
        info_bits: int | None = None,
        frozen_positions: Iterable[int] | None = None,
        crc: str | int | None = None,
        bit_reversed: bool = True,
    ) -> None:
        self._length = whole(length, "the length")
        self._polynomial = _polynomial(crc)
        self._bit_reversed = bool(bit_reversed)
        # Checks the length before any position is judged against it.
        CoreCode(self._length, [0], 0, False)
        positions = _info_positions(self._length, info_positions, frozen_positions, info_bits)
        core = CoreCode(self._length, positions, self._polynomial, self._bit_reversed)
        self._adopt(core, Framing(core))

    def _adopt(self, core: Any, framing: Any) -> None:
        self._core, self._framing = core, framing
        self._positions = tuple(core.info_positions)
        self._list_decoders: dict[tuple[int, bool], Any] = {}

    @property
    def length(self) -> int:
        """Bits in a codeword."""
        return self._length

    @property
    def sent_bits(self) -> int:
        """Bits in a frame: the length, unless there is rate matching."""
        return int(self._framing.sent_bits)

    @property
    def info_positions(self) -> tuple[int, ...]:
        """The positions that are not frozen, in rising order."""
        return self._positions

    @property
    def frozen_positions(self) -> tuple[int, ...]:
        """The positions that are always zero, in rising order."""
        return tuple(sorted(set(range(self._length)) - set(self._positions)))

    @property
    def crc_bits(self) -> int:
        """Bits in the CRC; 0 if there is none."""
        return int(self._core.crc_bits)

    @property
    def message_bits(self) -> int:
        """Bits in a frame's message, without the CRC."""
        return int(self._framing.payload_bits)

    def __repr__(self) -> str:
        return f"<polar {self.length}, {self.message_bits}+{self.crc_bits}>"

    def encode(self, bits: ArrayLike) -> NDArray[np.uint8]:
        """Append the CRC and encode.

        Args:
            bits: Messages, [frames, message_bits]. One frame may come without its first axis.

        Returns:
            The bits to send, [frames, sent_bits].
        """
        words = self._framing.encode(bit_frames(bits, self.message_bits, "message bits"))
        return words[0] if np.ndim(bits) == 1 else words

    def decode(
        self,
        soft: ArrayLike,
        iterations: int = ITERATIONS,
        model: Model = None,
        *,
        early_stop: bool = False,
        list_size: int | None = None,
    ) -> NDArray[np.uint8]:
        """Decode by CRC-aided successive-cancellation list (SCL), or by min-sum belief propagation (BP).

        `list_size` chooses the list decoder, which makes far fewer errors. `iterations` or `model` chooses
        BP, which has soft output. With none of them, a `Code` runs BP and an `NrCode` a list of 8.

        Args:
            soft: Soft bits ln P(1)/P(0) at any scale, [frames, sent_bits], with 0 for an erasure. One frame
                may come without its first axis.
            iterations: BP's, 1 to 1000.
            model: BP's weights: a shipped model's name, a file or the result of `train`. None is plain
                min-sum.
            early_stop: BP ends a frame once it passes its CRC (twice running, if that has under 16 bits).
                The list decoder gives a frame up, as zeros, once no path can pass.
            list_size: The most paths that the list decoder keeps, 1 to 128. It starts with one.

        Returns:
            Messages, [frames, message_bits].
        """
        decoder = self._chosen_decoder(iterations, model, early_stop, list_size)
        bits = self._run(decoder, soft_frames(soft, self.sent_bits), soft_output=False).bits
        return bits[0] if np.ndim(soft) == 1 else bits

    def decode_soft(
        self,
        soft: ArrayLike,
        iterations: int = ITERATIONS,
        model: Model = None,
        *,
        early_stop: bool = False,
        list_size: int | None = None,
    ) -> Decoded | ListDecoded:
        """Decode, and report each frame's CRC and whatever else the decoder knows.

        Args:
            soft: As for `decode`.
            iterations: As for `decode`.
            model: As for `decode`.
            early_stop: As for `decode`.
            list_size: As for `decode`.

        Returns:
            `ListDecoded` from the list decoder, or `Decoded` from BP. Both have `bits` and `crc_ok`.
        """
        decoder = self._chosen_decoder(iterations, model, early_stop, list_size)
        result = self._run(decoder, soft_frames(soft, self.sent_bits), soft_output=True)
        return type(result)(*(field[0] for field in result)) if np.ndim(soft) == 1 else result

    def _chosen_decoder(self, iterations: int, model: Model, early_stop: bool, list_size: int | None) -> Any:
        propagates = iterations is not ITERATIONS or not (model is None or model == "")
        if propagates and list_size is not None:
            raise ValueError("the list decoder takes no iterations or model: they are belief propagation's")
        size = self._default_list_size if list_size is None else whole(list_size, "list_size")
        if propagates or size is None:
            return self._decoder(iterations, model, early_stop)
        # Making one takes longer than decoding a frame.
        key = size, bool(early_stop)
        if key not in self._list_decoders:
            self._list_decoders[key] = ListDecoder(self._framing, *key)
        return self._list_decoders[key]

    def _run(self, decoder: Any, frames: NDArray[np.float32], soft_output: bool) -> Decoded | ListDecoded:
        if isinstance(decoder, ListDecoder):
            bits, ranks = decoder.decode(frames)
            return ListDecoded(bits, ranks > 0, ranks)
        bits, crc_ok, iterations, soft, word = decoder.decode(self._codewords(frames), soft_output)
        result = Decoded(bits, crc_ok.view(np.bool_), iterations, soft, word)
        if self._framing.segments == 1:
            return result

        def joined(field: NDArray[Any]) -> NDArray[Any]:
            return field.reshape(len(field) // 2, 2 * math.prod(field.shape[1:]))

        bits, crc_ok, iterations, soft, word = map(joined, result)
        payload = np.s_[:, -self.message_bits :]
        return Decoded(bits[payload], crc_ok.all(axis=1), iterations.max(axis=1), soft[payload], word)

    def _codewords(self, frames: NDArray[np.float32]) -> NDArray[np.float32]:
        """Undoes any rate matching: [frames, sent_bits] to [frames * segments, length]."""
        return frames

    def _weights(self, model: Model) -> NDArray[np.float32]:
        if model is None or model == "":
            return np.empty(0, np.float32)
        from .weights import read_weights  # Plain decoding need not wait for onnx to load.

        return read_weights(self, model)

    def _decoder(self, iterations: int, model: Model, early_stop: bool = False) -> Any:
        return CoreDecoder(
            self._core, whole(iterations, "iterations"), self._weights(model), bool(early_stop)
        )

    def _description(self) -> dict[str, Any]:
        """Plain arguments that make this code again."""
        return {
            "length": self._length,
            "info_positions": list(self._positions),
            "crc": self._polynomial,
            "bit_reversed": self._bit_reversed,
        }


def _polynomial(crc: str | int | None) -> int:
    if crc is None or crc == "":
        return 0
    if isinstance(crc, str) and crc.lower() in CRCS:
        return CRCS[crc.lower()]
    if isinstance(crc, int | np.integer) and 0 <= crc < 2**33:
        return int(crc)
    raise ValueError(
        f"the CRC must be one of {', '.join(CRCS)} or a polynomial of degree 1 to 32, not {crc!r:.40}"
    )


def _info_positions(
    length: int, info: Iterable[int] | None, frozen: Iterable[int] | None, count: int | None
) -> list[int]:
    if sum(given is not None for given in (info, frozen, count)) != 1:
        raise ValueError("give exactly one of info_positions, frozen_positions and info_bits")
    if count is not None:
        count = whole(count, "info_bits")
        if not 1 <= count <= length:
            raise ValueError(f"info_bits must be from 1 to {length}, not {count}")
        return [position for position in SEQUENCE if position < length][-count:]

    given = info if frozen is None else frozen
    if not isinstance(given, Iterable):
        raise ValueError(f"positions must be a list, not {given!r:.40}: for a count, use info_bits=")
    positions = [whole(position, "a position") for position in given]
    if frozen is None:
        return positions
    for position, times in Counter(positions).items():
        if not 0 <= position < length:
            raise ValueError(f"frozen position {position} is out of range 0 to {length - 1}")
        if times > 1:
            raise ValueError(f"frozen position {position} is repeated")
    return sorted(set(range(length)) - set(positions))
