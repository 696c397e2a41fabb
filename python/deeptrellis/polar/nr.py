# SPDX-License-Identifier: GPL-3.0-or-later
"""The polar codes of 5G New Radio. Sections and tables are those of 3GPP TS 38.212."""

import math
from collections.abc import Iterable
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._polar import Code as CoreCode
from .._polar import CrcMasks, Framing, Precoding
from .arguments import soft_frames, whole
from .code import CRCS, ITERATIONS, Code
from .reliability import SEQUENCE

# Table 5.3.1.1-1. It moves some of the CRC's bits forward, to just after the message bits that they check.
_INPUT_INTERLEAVER = """
0 2 4 7 9 14 19 20 24 25 26 28 31 34 42 45 49 50 51 53 54 56 58 59 61 62 65 66 67 69 70 71 72 76 77 81 82 83
87 88 89 91 93 95 98 101 104 106 108 110 111 113 115 118 119 120 122 123 126 127 129 132 134 138 139 140 1 3
5 8 10 15 21 27 29 32 35 43 46 52 55 57 60 63 68 73 78 84 90 92 94 96 99 102 105 107 109 112 114 116 121 124
128 130 133 135 141 6 11 16 22 30 33 36 44 47 64 74 79 85 97 100 103 117 125 131 136 142 12 17 23 37 48 75 80
86 137 143 13 18 38 144 39 145 40 146 41 147 148 149 150 151 152 153 154 155 156 157 158 159 160 161 162 163
"""
# Table 5.4.1.1-1.
_SUB_BLOCKS = "0 1 2 4 3 5 6 7 8 16 9 17 10 18 11 19 12 20 13 21 14 22 15 23 24 25 26 28 27 29 30 31"

_PAYLOAD_BITS = {"pbch": (32, 32), "pdcch": (12, 140), "uplink": (12, 1706)}
_PBCH_SENT_BITS = 864
_MAX_SENT_BITS = 8192  # For each segment.
_PADDING = -1
_RNTIS = 1 << 16


class Searched(NamedTuple):
    """What a search of the downlink's candidates found.

    Attributes:
        bits: The likeliest payload that passed the CRC, or else zeros, [frames, payload_bits].
        found: Whether one passed, with a `false_alarm` within the limit, [frames].
        rnti: The RNTI with which it passed, or -1 where none did, [frames].
        false_alarm: A bound on the chance that noise gives so good a match, [frames]; 1 where none passed.
    """

    bits: NDArray[np.uint8]
    found: NDArray[np.bool_]
    rnti: NDArray[np.int64]
    false_alarm: NDArray[np.float64]


class NrCode(Code):
    """A polar code of 5G New Radio, with its CRC, interleavers and rate matching (3GPP TS 38.212).

    It is a `Code` whose messages are payloads and whose frames are the bits sent, before scrambling and
    modulation. `length` is the mother code's. Unless they are given `iterations` or a `model`, `decode` and
    `decode_soft` use a list of 8.

    Args:
        payload_bits: The standard's A, before the CRC. It is 32 for "pbch", where the payload is already
            interleaved and scrambled (sections 7.1.1 and 7.1.2); 12 to 140 for "pdcch", where a shorter
            message must be padded with zeros; and 12 to 1706 for "uplink".
        sent_bits: The standard's E, after rate matching: 864 for "pbch", and otherwise at most 8192 for each
            segment. On "pdcch" it is 108 times the aggregation level.
        channel: "pbch" for the broadcast channel, "pdcch" for downlink control, or "uplink" for control on
            PUCCH and PUSCH, which includes the parity-check bits of short payloads and the two segments of
            long ones.
        rnti: On "pdcch", the 16-bit identifier that masks the CRC. `search` tries others.
    """

    _default_list_size = 8

    def __init__(self, payload_bits: int, sent_bits: int, channel: str = "pbch", *, rnti: int = 0) -> None:
        payload, sent = whole(payload_bits, "payload_bits"), whole(sent_bits, "sent_bits")
        self._channel, self._rnti = channel, whole(rnti, "rnti")
        _require_defined(payload, sent, channel, self._rnti)
        uplink = channel == "uplink"
        # Section 6.3.1.2.1.
        segments = 2 if uplink and (payload >= 1013 or (payload >= 360 and sent >= 1088)) else 1
        polynomial = CRCS["crc24c" if not uplink else "crc6" if payload < 20 else "crc11"]
        word_bits = math.ceil(payload / segments) + polynomial.bit_length() - 1
        parity_bits = 3 if uplink and payload < 20 else 0
        share = sent // segments
        if not word_bits + parity_bits <= share <= _MAX_SENT_BITS:
            limits = f"{segments * (word_bits + parity_bits)} to {segments * _MAX_SENT_BITS}"
            raise ValueError(f"a payload of {payload} bits on {channel} needs sent_bits {limits}, not {sent}")

        length = _mother_length(word_bits, share, 1024 if uplink else 512)
        selection = _select_bits(length, word_bits, share)
        usable = [position for position in SEQUENCE if position < length and position not in selection.frozen]
        reliable = usable[-(word_bits + parity_bits) :]
        parity = _parity_positions(reliable, share - word_bits + 3 > 192) if parity_bits else []
        positions = sorted(set(reliable) - set(parity))
        # Section 5.3.1.2: a cyclic register of five cells adds up the bits that are five apart.
        checks = [[bit, *(at for at in positions if at < bit and (bit - at) % 5 == 0)] for bit in parity]
        precoding = Precoding(
            positions if uplink else _interleave_input(positions),
            24 if channel == "pdcch" else 0,  # Section 7.3.2.
            self._rnti,
            checks,
        )

        sources = _interleave_triangle(selection.sources) if uplink else selection.sources
        starts = range(0, segments * length, length)
        core = CoreCode(length, reliable, polynomial, False, precoding)
        framing = Framing(
            core,
            payload,
            [start + bit for start in starts for bit in sources] + [_PADDING] * (sent % segments),
            [start + bit for start in starts for bit in selection.shortened],
        )
        self._length, self._polynomial, self._bit_reversed = length, polynomial, False
        self._adopt(core, framing)

    @property
    def payload_bits(self) -> int:
        """The same as `message_bits`."""
        return self.message_bits

    @property
    def channel(self) -> str:
        """One of "pbch", "pdcch" and "uplink"."""
        return self._channel

    def search(
        self,
        soft: ArrayLike,
        rntis: Iterable[int] | None = None,
        *,
        list_size: int = 8,
        max_false_alarm: float = 1e-4,
    ) -> Searched:
        """Search candidates of "pdcch" for many RNTIs, or for any, in one decode each.

        Args:
            soft: The candidates' descrambled soft bits, as for `decode`.
            rntis: The RNTIs to look for, in place of the code's. None takes the one that the CRC implies.
            list_size: The most paths to keep, 1 to 128.
            max_false_alarm: The largest share of noise candidates that may count as found.

        Returns:
            A `Searched`.
        """
        result = Search(self, rntis, list_size, max_false_alarm).run(soft_frames(soft, self.sent_bits))
        return Searched(*(field[0] for field in result)) if np.ndim(soft) == 1 else result

    def __repr__(self) -> str:
        return f"<5G {self._channel} polar code, {self.payload_bits} bits in {self.sent_bits}>"

    def _codewords(self, frames: NDArray[np.float32]) -> NDArray[np.float32]:
        return self._framing.recover(frames)

    def _description(self) -> dict[str, Any]:
        sizes = {"payload_bits": self.payload_bits, "sent_bits": self.sent_bits}
        return super()._description() | {"nr": sizes | {"channel": self._channel, "rnti": self._rnti}}


class Search:
    """The checked arguments of `NrCode.search`, which a block keeps from one PDU to the next."""

    def __init__(
        self, code: Code, rntis: Iterable[int] | None, list_size: int, max_false_alarm: float
    ) -> None:
        if not isinstance(code, NrCode) or code.channel != "pdcch":
            raise ValueError(f"only pdcch masks its CRC with an rnti, not {code!r:.60}")
        if not isinstance(max_false_alarm, Real) or not 0 < float(max_false_alarm) <= 1:
            raise ValueError(f"max_false_alarm must be above 0 and at most 1, not {max_false_alarm!r:.40}")
        self._decoder: Any = code._chosen_decoder(ITERATIONS, None, True, whole(list_size, "list_size"))
        self._own_rnti: int = code._rnti
        self._limit: float = max_false_alarm
        listed = np.empty(0, np.uint32) if rntis is None else _listed_rntis(rntis)
        self._masks: Any = CrcMasks(_RNTIS - 1, listed ^ self._own_rnti)

    def run(self, frames: NDArray[np.float32]) -> Searched:
        bits, masks, false_alarm = self._decoder.search(frames, self._masks)
        passed = masks >= 0
        rnti = np.where(passed, masks ^ self._own_rnti, -1)
        return Searched(bits, passed & (false_alarm <= self._limit), rnti, false_alarm)


def _listed_rntis(rntis: Iterable[int]) -> NDArray[np.uint32]:
    if not isinstance(rntis, Iterable):
        raise ValueError(f"rntis must be a list, or None for any, not {rntis!r:.40}")
    listed = np.array(list(islice(rntis, _RNTIS + 1)))
    if listed.ndim != 1 or not 1 <= len(listed) <= _RNTIS:
        raise ValueError(f"rntis must list 1 to {_RNTIS:,} RNTIs, or be None for any")
    if listed.dtype.kind not in "iu" or listed.min() < 0 or listed.max() >= _RNTIS:
        raise ValueError(f"each RNTI must be a whole number from 0 to {_RNTIS - 1}")
    return listed.astype(np.uint32)


def _require_defined(payload: int, sent: int, channel: str, rnti: int) -> None:
    if not isinstance(channel, str) or channel not in _PAYLOAD_BITS:
        raise ValueError(f"the channel must be pbch, pdcch or uplink, not {channel!r:.40}")
    least, most = _PAYLOAD_BITS[channel]
    if channel == "pbch" and (payload, sent) != (least, _PBCH_SENT_BITS):
        raise ValueError(f"pbch sends {least} payload bits as {_PBCH_SENT_BITS}, not {payload} as {sent}")
    if not least <= payload <= most:
        raise ValueError(f"payload_bits on {channel} must be from {least} to {most}, not {payload}")
    if not 0 <= rnti <= 0xFFFF:
        raise ValueError(f"rnti must be from 0 to 65535, not {rnti}")
    if rnti and channel != "pdcch":
        raise ValueError(f"only pdcch masks its CRC with an rnti, not {channel}")


def _mother_length(word_bits: int, sent: int, longest: int) -> int:
    """Section 5.3.1."""
    covering = 1 << (sent - 1).bit_length()
    if 16 * sent <= 9 * covering and 16 * word_bits < 9 * sent:
        covering //= 2
    return max(32, min(covering, 1 << (8 * word_bits - 1).bit_length(), longest))


class _Selection(NamedTuple):
    sources: list[int]  # The code bit that each sent bit carries.
    shortened: list[int]
    frozen: set[int]  # The positions that cannot carry information for want of the bits not sent.


def _select_bits(length: int, word_bits: int, sent: int) -> _Selection:
    """Sections 5.4.1.1 and 5.4.1.2: repetition, puncturing or shortening."""
    size = length // 32
    order = [int(block) * size + bit for block in _SUB_BLOCKS.split() for bit in range(size)]
    if sent >= length:
        return _Selection([order[bit % length] for bit in range(sent)], [], set())
    if 16 * word_bits > 7 * sent:
        return _Selection(order[:sent], order[sent:], set(order[sent:]))
    weakest = math.ceil(3 * length / 4 - sent / 2 if 4 * sent >= 3 * length else 9 * length / 16 - sent / 4)
    return _Selection(order[-sent:], [], {*order[:-sent], *range(weakest)})


def _parity_positions(reliable: list[int], one_of_least_weight: bool) -> list[int]:
    """Section 5.3.1.2. `reliable` holds the information positions, the least reliable first."""
    if not one_of_least_weight:
        return reliable[:3]
    return [*reliable[:2], min(reversed(reliable[3:]), key=int.bit_count)]


def _interleave_input(positions: list[int]) -> list[int]:
    """Section 5.3.1.1. Returns the position of each bit of the payload and its CRC."""
    table = [int(entry) for entry in _INPUT_INTERLEAVER.split()]
    order = [entry for entry in table if entry >= len(table) - len(positions)]
    return [position for _, position in sorted(zip(order, positions, strict=True))]


def _interleave_triangle(bits: list[int]) -> list[int]:
    """Section 5.4.1.3: bits are written along the rows of a triangle, and read down its columns."""
    side = math.ceil((math.sqrt(8 * len(bits) + 1) - 1) / 2)
    columns = [column for row in range(side) for column in range(side - row)]
    return [bits[index] for index in sorted(range(len(bits)), key=columns.__getitem__)]
