"""A polar code, its encoder and its decoder."""

import os
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._polar import Code as CoreCode
from .._polar import Decoder as CoreDecoder
from .arguments import bit_frames, soft_frames, whole
from .reliability import SEQUENCE

if TYPE_CHECKING:
    from ..io.model_file import ModelFile

Model = Union[str, os.PathLike[str], bytes, "ModelFile", None]

# 3GPP TS 38.212, section 5.1.
CRCS = {"crc6": 0x61, "crc11": 0xE21, "crc16": 0x11021, "crc24c": 0x1B2B117}


class Decoded(NamedTuple):
    """Soft values are ln P(1)/P(0) in the min-sum approximation."""

    bits: NDArray[np.uint8]  # [frames, message_bits]
    crc_ok: NDArray[np.bool_]  # [frames]; also False where a bit is undecided, as in silence
    iterations: NDArray[np.int32]  # [frames]
    soft: NDArray[np.float32]  # [frames, message_bits]
    codeword_soft: NDArray[np.float32]  # [frames, length]; subtract the input for extrinsic values


class Code:
    """A polar code of length 32, 64, ... 1024, with an optional CRC.

    Give one of `info_positions`, `frozen_positions` (as gr-fec takes them) and `info_bits`, which picks the
    most reliable positions in 5G's order. The message and then its CRC fill the information positions in
    rising order.

    `crc` is "crc6", "crc11", "crc16", "crc24c", or a polynomial with its leading term (0x61 is x^6 + x^5 +
    1). It starts from zero, and its bits count among the information bits. `bit_reversed` sends the codeword
    in the order of Arikan and gr-fec; False gives 5G's.
    """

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
        self._core = CoreCode(self._length, positions, self._polynomial, self._bit_reversed)
        self._positions = tuple(self._core.info_positions)

    @property
    def length(self) -> int:
        return self._length

    @property
    def info_positions(self) -> tuple[int, ...]:
        return self._positions

    @property
    def frozen_positions(self) -> tuple[int, ...]:
        return tuple(sorted(set(range(self._length)) - set(self._positions)))

    @property
    def crc_bits(self) -> int:
        return int(self._core.crc_bits)

    @property
    def message_bits(self) -> int:
        return len(self._positions) - self.crc_bits

    def __repr__(self) -> str:
        return f"<polar {self.length}, {self.message_bits}+{self.crc_bits}>"

    def encode(self, bits: ArrayLike) -> NDArray[np.uint8]:
        """[frames, message_bits] to [frames, length]. One frame may come without its first axis."""
        words = self._core.encode(bit_frames(bits, self.message_bits, "message bits"))
        return words[0] if np.ndim(bits) == 1 else words

    def decode(
        self, soft: ArrayLike, iterations: int = 5, model: Model = None, *, early_stop: bool = False
    ) -> NDArray[np.uint8]:
        """Min-sum belief propagation: ln P(1)/P(0) at any scale, [frames, length], to message bits.

        `model` holds the weights: a shipped model's name, a file or the result of train(). None is plain
        min-sum. `early_stop` ends each frame once it passes its CRC: twice running,
        if that has under 16 bits.
        """
        bits = self._decoder(iterations, model, early_stop).decode(soft_frames(soft, self.length))[0]
        return bits[0] if np.ndim(soft) == 1 else bits

    def decode_soft(
        self, soft: ArrayLike, iterations: int = 5, model: Model = None, *, early_stop: bool = False
    ) -> Decoded:
        """As decode(), with soft outputs, each frame's CRC result and the iterations that it took."""
        decoder = self._decoder(iterations, model, early_stop)
        bits, crc_ok, *rest = decoder.decode(soft_frames(soft, self.length), soft_output=True)
        fields = (bits, crc_ok.view(np.bool_), *rest)
        return Decoded(*(field[0] if np.ndim(soft) == 1 else field for field in fields))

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
