# SPDX-License-Identifier: GPL-3.0-or-later
"""Sample values from the Bluetooth Core Specification, Volume 6, Part C, by way of public transcriptions."""


def _bits(count, packed):
    """The bits in the order in which they are sent, each byte's highest first."""
    return [int(bit) for byte in bytes.fromhex(packed) for bit in f"{byte:08b}"][:count]


# The reference packet: advertising's access address and CRC start, and no whitening.
REFERENCE_PDU, REFERENCE_CRC = bytes.fromhex("0003424c45"), bytes.fromhex("290ace")
REFERENCE_SYMBOLS = {
    "1M": _bits(104, "556b7d917100c04232a2945073"),
    "2M": _bits(112, "55556b7d917100c04232a2945073"),
    "S2": _bits(
        510,
        "3c3c3c3c3c3c3c3c3c3c33cc3c3ccc3c33c33cccc3c33c3cc3ccc33c3333c3ccccccc333c3c3c333"
        "cccc3c3c33cc330000d4c03bcefd4211fe1c87f87c36814c",
    ),
    "S8": _bits(
        912,
        "3c3c3c3c3c3c3c3c3c3c33cc3c3ccc3c33c33cccc3c33c3cc3ccc33c3333c3ccccccc333c3c3c333"
        "ccccc3cccc33333333333333333333cc3c3c33cc33333333ccc3cccc33ccc3cccccc3c3c3333c333"
        "3c333cccccccc3333ccc33c3333cccccccc3333ccccc3333cc3cc3c333333c3c33cc",
    ),
}

# The start of the whitening sequence, by channel.
WHITENING = {
    0: _bits(64, "024d3dc3f8ec52fa"),
    1: _bits(64, "91024d3dc3f8ec52"),
    37: _bits(64, "b14bea85bce5660d"),
    38: _bits(64, "6ba322049a7b87f1"),
    39: _bits(64, "f8ec52faa16f3959"),
}

# Sections 4.2.1 and 4.3.1: channel, CRC start, PDU, and the PDU and CRC after whitening.
WHITENED_PACKETS = [
    (38, 0x555555, bytes.fromhex("4209a6a5a4a3a2c1010203"), _bits(112, "293347a1bfbec27258e535f7f3a5")),
    (16, 0xC4C181, bytes.fromhex("16050102030405"), _bits(80, "63d94a8cdb7db9b22f98")),
]
