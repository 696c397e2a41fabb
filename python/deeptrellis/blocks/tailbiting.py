# SPDX-License-Identifier: GPL-3.0-or-later
"""The C++ PDU blocks for tail-biting codes."""

from collections.abc import Iterable

from .._tailbiting import tailbiting_decoder as native_decoder
from .._tailbiting import tailbiting_encoder as native_encoder
from ..tailbiting import Code, Decoder
from ..tailbiting.decoder import checked_masks


class tailbiting_encoder(native_encoder):
    """A tail-biting convolutional encoder, from PDUs of message bits to PDUs of the bits to send.

    Both hold one bit a byte.

    Args:
        code: The code, with its CRC and rate matching.
    """

    def __init__(self, code: Code) -> None:
        if not isinstance(code, Code):
            raise ValueError(f"expected a tailbiting.Code, not {type(code).__name__}")
        super().__init__(code._settings)

    def set_crc_mask(self, crc_mask: int) -> None:
        """Change the mask, also while the flowgraph runs.

        Args:
            crc_mask: Added to the CRC, in place of the code's mask.
        """
        super().set_crc_mask(crc_mask)


class tailbiting_decoder(native_decoder):
    """A tail-biting Viterbi decoder, from PDUs of soft bits ln P(1)/P(0) to PDUs of message bits.

    A PDU leaves by `ok` or `fail`, as its CRC has it. Metadata gains crc_ok, viterbi_runs and candidates, and
    with a list of masks also crc_mask, the one that passed.

    Args:
        decoder: The code and the method.
        keep_crc: Whether the CRC's bits follow the message in the output.
    """

    def __init__(self, decoder: Decoder, *, keep_crc: bool = False) -> None:
        if not isinstance(decoder, Decoder):
            raise ValueError(f"expected a tailbiting.Decoder, not {type(decoder).__name__}")
        super().__init__(decoder.code._settings, decoder._settings, keep_crc)
        self._code = decoder.code

    def set_crc_mask(self, crc_mask: int) -> None:
        """Accept one mask from now on, also while the flowgraph runs.

        Args:
            crc_mask: Replaces whatever masks the decoder had.
        """
        super().set_crc_mask(crc_mask)

    def set_crc_masks(self, crc_masks: Iterable[int]) -> None:
        """Accept several masks from now on, also while the flowgraph runs.

        Args:
            crc_masks: Replace whatever masks the decoder had.
        """
        super().set_crc_masks(checked_masks(crc_masks, self._code))
