"""The C++ PDU blocks for tail-biting codes."""

from .._tailbiting import tailbiting_decoder as native_decoder
from .._tailbiting import tailbiting_encoder as native_encoder
from ..tailbiting import Code, Decoder


class tailbiting_encoder(native_encoder):
    """A tail-biting convolutional encoder, from PDUs of message bits to PDUs of the bits to send.

    Both hold one bit a byte. `set_crc_mask(mask)` changes the mask while the flowgraph runs.

    Args:
        code: The code, with its CRC and rate matching.
    """

    def __init__(self, code: Code) -> None:
        if not isinstance(code, Code):
            raise ValueError(f"expected a tailbiting.Code, not {type(code).__name__}")
        super().__init__(code._settings)


class tailbiting_decoder(native_decoder):
    """A tail-biting Viterbi decoder, from PDUs of soft bits ln P(1)/P(0) to PDUs of message bits.

    A PDU leaves by `ok` or `fail`, as its CRC has it. Metadata gains crc_ok, viterbi_runs and candidates, and
    with a list of masks also crc_mask, the one that passed. `set_crc_mask(mask)` and `set_crc_masks(masks)`
    replace the masks while the flowgraph runs.

    Args:
        decoder: The code and the method.
        keep_crc: Whether the CRC's bits follow the message in the output.
    """

    def __init__(self, decoder: Decoder, *, keep_crc: bool = False) -> None:
        if not isinstance(decoder, Decoder):
            raise ValueError(f"expected a tailbiting.Decoder, not {type(decoder).__name__}")
        super().__init__(decoder.code._settings, decoder._settings, keep_crc)
