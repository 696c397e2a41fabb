"""The C++ PDU blocks for tail-biting codes."""

from .._tailbiting import tailbiting_decoder as native_decoder
from .._tailbiting import tailbiting_encoder as native_encoder
from ..tailbiting import Code, Decoder


class tailbiting_encoder(native_encoder):
    """From PDUs of message bits, one a byte, to PDUs of coded bits."""

    def __init__(self, code: Code) -> None:
        if not isinstance(code, Code):
            raise ValueError(f"expected a tailbiting.Code, not {type(code).__name__}")
        super().__init__(code._settings)


class tailbiting_decoder(native_decoder):
    """From PDUs of soft bits to PDUs of message bits, on port `ok` or `fail` as the CRC has it.

    Metadata gains crc_ok, viterbi_runs and candidates. With keep_crc, the CRC follows the message.
    """

    def __init__(self, decoder: Decoder, *, keep_crc: bool = False) -> None:
        if not isinstance(decoder, Decoder):
            raise ValueError(f"expected a tailbiting.Decoder, not {type(decoder).__name__}")
        super().__init__(decoder.code._settings, decoder._settings, keep_crc)
