# SPDX-License-Identifier: GPL-3.0-or-later
"""The GFSK demodulator's blocks."""

from .. import _gfsk
from ..gfsk.arguments import Bits, bit_list, settings
from ..gfsk.model import ModelSource


class gfsk_demod(_gfsk.StreamBlock):
    """GFSK, FSK and MSK demodulator with timing and carrier recovery, as coherent as the signal allows.

    Complex samples or audio go in, and one float for each symbol comes out: ln P(1)/P(0), where 1 is the
    higher tone. Stream tags pass to the symbol that covers their sample. The tags `lock`, `lock_update`
    (every 1,024 symbols) and `unlock` are added, each a dict of the measurements of `gfsk.Symbols`.

    Args:
        samples_per_symbol: The nominal number, 1 to 1024. It need not be whole, and may be 1 % off.
        bt: The Gaussian filter's bandwidth times the symbol time, 0.15 to 1000. Use 1000 for plain FSK.
        mod_index: The distance between the tones in symbol rates, 0.1 to 8. It may be 20 % off.
            If it is negative, 1 is the lower frequency.
        max_carrier_offset: How far to search either way, 0 to 2 symbol rates.
        model: A `gfsk.Model` or its file, which then replaces `bt` and `mod_index`.
        audio_carrier: For real audio with two tones (AFSK, or FSK from an SSB receiver): the frequency half
            way between them, in symbol rates.
        fm_audio: Whether the samples are an FM discriminator's output. With `audio_carrier` it is ignored.
    """

    def __init__(
        self,
        samples_per_symbol: float,
        *,
        bt: float = 0.5,
        mod_index: float = 0.5,
        max_carrier_offset: float = 0.25,
        model: ModelSource = None,
        audio_carrier: float | None = None,
        fm_audio: bool = False,
    ) -> None:
        super().__init__(
            settings(samples_per_symbol, bt, mod_index, max_carrier_offset, model, audio_carrier, fm_audio)
        )


class gfsk_burst_demod(_gfsk.BurstBlock):
    """GFSK, FSK and MSK burst demodulator: the soft bits after each sync word, as a PDU.

    Complex samples or audio go in. The port `out` gives float PDUs of ln P(1)/P(0), whose metadata has the
    fields of `gfsk.Burst`. A PDU ends after `max_bits`, or at a whole byte soon after its signal does.

    Args:
        samples_per_symbol: The nominal number, 1 to 1024. It need not be whole, and may be 1 % off.
        sync_word: 8 to 256 bits in the order sent: "0010110111010100", "0x2DD4", bytes or a sequence.
        max_bits: The most soft bits to give after the sync word, up to 1,048,576.
        bt: The Gaussian filter's bandwidth times the symbol time, 0.15 to 1000. Use 1000 for plain FSK.
        mod_index: The distance between the tones in symbol rates, 0.1 to 8. It may be 20 % off.
            If it is negative, 1 is the lower frequency.
        max_carrier_offset: How far to search either way, 0 to 2 symbol rates.
        model: A `gfsk.Model` or its file, which then replaces `bt` and `mod_index`.
        audio_carrier: For real audio with two tones (AFSK, or FSK from an SSB receiver): the frequency half
            way between them, in symbol rates.
        fm_audio: Whether the samples are an FM discriminator's output. With `audio_carrier` it is ignored.
    """

    def __init__(
        self,
        samples_per_symbol: float,
        sync_word: Bits,
        max_bits: int,
        *,
        bt: float = 0.5,
        mod_index: float = 0.5,
        max_carrier_offset: float = 0.25,
        model: ModelSource = None,
        audio_carrier: float | None = None,
        fm_audio: bool = False,
    ) -> None:
        chosen = settings(
            samples_per_symbol, bt, mod_index, max_carrier_offset, model, audio_carrier, fm_audio
        )
        super().__init__(chosen, bit_list(sync_word, "the sync word"), max_bits)
