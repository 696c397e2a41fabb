# SPDX-License-Identifier: GPL-3.0-or-later
"""Answers the receiver's finder, which must know of a link before its first packet, and holds no keys."""

from collections import OrderedDict
from typing import Any

from .advertising import parse_advertising
from .ciphers import MIC_BYTES, resolver
from .connections import payload_of
from .control import LLID
from .decryption import Decrypted, Decryptor
from .filters import identities
from .keys import Keys, Texts
from .recent import remember


class Adviser:
    """The user's own devices are those with these addresses, and those that an IRK resolves."""

    def __init__(self, keys: Keys, addresses: Texts = ()) -> None:
        self._ltks, self._resolve = keys.ltks, resolver(keys.irks)
        self._addresses = identities(addresses, keys.devices)
        self._decryptors: OrderedDict[int, Decryptor] = OrderedDict()
        self._is_needed = bool(keys.irks or keys.ltks or self._addresses)

    def advise(self, finder: Any) -> None:
        if self._is_needed:
            finder._set_adviser(self)

    def _is_wanted(self, pdu: bytes) -> bool:
        fields = parse_advertising(pdu).fields
        return any(
            fields[key] in self._addresses or self._resolve(fields[key], fields[f"{key}_type"])
            for key in ("address", "target_address")
            if key in fields
        )

    def _plain(self, access_address: int, pdu: bytes, time: float) -> bytes:
        decryptor = self._decryptors.get(access_address) or Decryptor(self._ltks)
        remember(self._decryptors, access_address, decryptor)
        result = decryptor.see(pdu[0], payload_of(pdu), time)
        if isinstance(result, Decrypted):
            return bytes([LLID, pdu[1] - MIC_BYTES]) + result.payload
        return b"" if result else pdu

    def __call__(
        self, kind: str, access_address: int, octets: list[int], time: float
    ) -> tuple[bool, list[int]]:
        """Whether a PDU on that link names one of the user's devices; and the PDU, decrypted if it can be."""
        pdu = bytes(octets)
        is_wanted = kind != "connection" and self._is_wanted(pdu)
        if self._ltks and kind in ("connection", "unknown") and pdu[0] & 3 == LLID:
            pdu = self._plain(access_address, pdu, time)
        return is_wanted, list(pdu)
