# SPDX-License-Identifier: GPL-3.0-or-later
"""IL2P, the packet radio protocol, for `deeptrellis detect --protocol`. Run alone, it prints checked frames.

After the sync word come a header of 13 bytes with 2 of Reed-Solomon parity, and the payload in blocks of up
to 239 bytes with 16 each. The parity serves as the check. A CRC may follow, which is left out here because
many transmitters switch off before it ends.

    python il2p.py BITS.u8 FRAMES.jsonl
"""

import json
import sys
from pathlib import Path

import numpy as np

HEADER, HEADER_PARITY, BLOCK, BLOCK_PARITY = 13, 2, 239, 16
POWERS = np.ones(255, int)  # Of the generator of GF(256), modulo x^8 + x^4 + x^3 + x^2 + 1.
for exponent in range(1, 255):
    POWERS[exponent] = POWERS[exponent - 1] << 1 ^ 0x11D * (POWERS[exponent - 1] >> 7)
LOGS = np.r_[0, POWERS.argsort()]


def is_codeword(bits: np.ndarray, parity: int) -> bool:
    word = np.packbits(bits)[::-1]
    terms = POWERS[(LOGS[word] + np.outer(np.arange(parity), np.arange(len(word)))) % 255] * (word > 0)
    return not np.bitwise_xor.reduce(terms, axis=1).any()


def descrambled(bits: np.ndarray) -> np.ndarray:
    """Bytes. The scrambler is x^9 + x^4 + 1, and starts anew with each block."""
    padded = np.r_[np.ones(9, np.uint8), bits]
    return np.packbits(bits ^ padded[5:-4] ^ padded[:-9])


def blocks(bits: np.ndarray) -> list[slice]:
    """Where the payload's blocks lie, with their parity. Ten of the header's top bits count its bytes."""
    count = int((descrambled(bits[: 8 * HEADER])[2:12] >> 7) @ (1 << np.arange(10)[::-1]))
    number = -(-count // BLOCK)
    sizes = [(count + number - 1 - block) // number + BLOCK_PARITY for block in range(number)]
    edges = 8 * np.cumsum([HEADER + HEADER_PARITY, *sizes])
    return list(map(slice, edges[:-1], edges[1:]))


def length(bits: np.ndarray) -> int | None:
    header = bits[: 8 * (HEADER + HEADER_PARITY)]
    if not is_codeword(header, HEADER_PARITY):
        return None
    return int(max([len(header), *(block.stop for block in blocks(bits))]))


def check(bits: np.ndarray) -> bool:
    return length(bits) == len(bits) and all(is_codeword(bits[block], BLOCK_PARITY) for block in blocks(bits))


def described(bits: np.ndarray) -> str:
    calls = bytes(descrambled(bits[:96]) % 64 + 32).decode()
    payload = b"".join(descrambled(bits[block])[:-BLOCK_PARITY].tobytes() for block in blocks(bits))
    return f"{calls[6:].strip()} > {calls[:6].strip()}: {payload!r}"


if __name__ == "__main__":
    rest = np.fromfile(sys.argv[1], np.uint8)
    for frame in map(json.loads, Path(sys.argv[2]).read_text().splitlines()):
        own, rest = np.split(rest, [frame["symbols"]])
        if frame["check_ok"]:
            print(described(own))
