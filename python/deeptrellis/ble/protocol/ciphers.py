# SPDX-License-Identifier: GPL-3.0-or-later
"""Bluetooth's uses of AES (Core Specification, Vol 3, Part H, 2.2, and Vol 6, Part E)."""

from collections.abc import Callable, Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

MIC_BYTES = 4
_CENTRAL_BIT = 1 << 39


def aes(key: bytes) -> Callable[[bytes], bytes]:
    """Encrypts any number of whole blocks, each by itself."""
    # Imported here, so that a run without keys does not wait for it.
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update


def address_kind(address: str, address_type: str) -> str:
    if address_type == "public":
        return "public"
    return ("non-resolvable", "resolvable", "reserved", "static")[int(address[0], 16) >> 2]


def resolver(irks: Iterable[tuple[str, bytes]]) -> Callable[[str, str], str | None]:
    """Gives, for an address and its type, the name of the IRK that made it."""
    ciphers = [(name, aes(key)) for name, key in irks]

    @lru_cache(4096)
    def resolve(address: str, address_type: str) -> str | None:
        if address_kind(address, address_type) != "resolvable":
            return None
        sent = bytes.fromhex(address.replace(":", ""))
        return next((name for name, cipher in ciphers if cipher(bytes(13) + sent[:3])[-3:] == sent[3:]), None)

    return resolve


class Session:
    """AES-CCM under one session key. `header` is a PDU's first byte, without the bits that the MIC omits."""

    def __init__(self, key: bytes, iv: bytes) -> None:
        from cryptography.hazmat.primitives.ciphers.aead import AESCCM

        self._key, self._iv, self._ccm, self._aes = key, iv, AESCCM(key, MIC_BYTES), aes(key)

    @classmethod
    def started_by(cls, ltk: bytes, request: bytes, response: bytes) -> "Session":
        """From the payloads of LL_ENC_REQ and LL_ENC_RSP."""
        return cls(aes(ltk)((request[11:19] + response[1:9])[::-1]), request[19:23] + response[9:13])

    def of_stream(self, access_address: int) -> "Session":
        low = int.from_bytes(self._iv[:4], "little") ^ access_address
        return Session(self._key, low.to_bytes(4, "little") + self._iv[4:])

    def decrypt(self, header: int, payload: bytes, sender: str, counter: int) -> bytes | None:
        from cryptography.exceptions import InvalidTag

        nonce = (counter | _CENTRAL_BIT * (sender == "central")).to_bytes(5, "little") + self._iv
        try:
            return self._ccm.decrypt(nonce, payload, bytes([header]))
        except InvalidTag:
            return None

    def find_counter(self, header: int, payload: bytes, sender: str, counters: range) -> int | None:
        """The first for which the MIC holds. The library takes one nonce a call, which is far slower."""
        numbers = np.arange(counters.start, counters.stop, dtype="<u8")
        numbers |= np.uint64(_CENTRAL_BIT * (sender == "central"))
        blocks = np.zeros((len(numbers), 16), np.uint8)
        blocks[:, 1:6] = numbers.view(np.uint8).reshape(-1, 8)[:, :5]
        blocks[:, 6:14] = list(self._iv)

        def encrypted(rows: NDArray[np.uint8]) -> NDArray[np.uint8]:
            return np.frombuffer(self._aes(rows.tobytes()), np.uint8).reshape(-1, 16)

        def with_nonce(flags: int, last: int) -> NDArray[np.uint8]:
            blocks[:, 0], blocks[:, 15] = flags, last
            return encrypted(blocks)

        text, mic = np.split(np.frombuffer(payload, np.uint8), [-MIC_BYTES])
        mac = encrypted(with_nonce(0x49, len(text)) ^ np.array([0, 1, header, *bytes(13)], np.uint8))
        for index, start in enumerate(range(0, len(text), 16), 1):
            part = text[start : start + 16]
            plain = with_nonce(1, index) ^ np.pad(part, (0, 16 - len(part)))
            plain[:, len(part) :] = 0
            mac = encrypted(mac ^ plain)
        matches = np.flatnonzero((mac ^ with_nonce(1, 0)).view(np.uint32)[:, 0] == mic.view(np.uint32))
        return counters[matches[0]] if len(matches) else None
