# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints a satellite's frames from an IQ recording, one line of JSON each.

    python examples/satellite_frames.py orbicraft pass.cs16 --samp-rate 48000

    recording -> gfsk_burst_demod -> drop the header -> cc_decoder -> descramble, Reed-Solomon

Both satellites use the CCSDS concatenated code (CCSDS 131.0-B). The recording must be tuned to within a
quarter of the symbol rate, so correct the Doppler shift first.
"""

import argparse
import ctypes
import ctypes.util
import json
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import deeptrellis as dt
from gnuradio import fec, gr


class Satellite(NamedTuple):
    baud: float
    mod_index: float
    sync_word: str
    header_bits: int  # Between the sync word and the coded frame.
    code_bytes: tuple[int, ...]  # The lengths of its Reed-Solomon words.
    dual_basis: bool


SATELLITES = {
    "orbicraft": Satellite(9600, 0.5, "0x5072F64B2D90B1F5", 64, (80, 255), True),
    "aausat4": Satellite(2400, 0.9, "0x4F5A34435542", 8, (124, 63), False),
}
PARITY_BYTES, TAIL_BITS = 32, 8


def scrambler_sequence() -> np.ndarray:
    bits = [1] * 8
    while len(bits) < 8 * 255:
        bits.append(bits[-1] ^ bits[-3] ^ bits[-5] ^ bits[-8])
    return np.packbits(bits)


class OuterCode:
    """The CCSDS scrambler and Reed-Solomon code. GNU Radio has the decoder, but only for C."""

    def __init__(self, satellite: Satellite) -> None:
        self.satellite, self.scrambler = satellite, scrambler_sequence()
        self.library = ctypes.CDLL(ctypes.util.find_library("gnuradio-fec"))
        self.library.init_rs_char.restype = ctypes.c_void_p
        self.code = ctypes.c_void_p(self.library.init_rs_char(8, 0x187, 112, 11, PARITY_BYTES))
        self.to_sent = np.arange(256, dtype=np.uint8)
        if satellite.dual_basis:
            rows = np.array([0x8D, 0xEF, 0xEC, 0x86, 0xFA, 0x99, 0xAF, 0x7B], np.uint8)
            self.to_sent = np.bitwise_xor.reduce(np.unpackbits(self.to_sent[:, None], axis=1) * rows, axis=1)

    def decode(self, bits: np.ndarray) -> bytes | None:
        received = np.packbits(bits)
        for length in self.satellite.code_bytes:
            if length > len(received):
                continue
            word = np.zeros(255, np.uint8)
            word[-length:] = np.argsort(self.to_sent)[received[:length] ^ self.scrambler[:length]]
            corrected = self.library.decode_rs_char(self.code, ctypes.c_void_p(word.ctypes.data), None, 0)
            if corrected >= 0 and not word[:-length].any():
                return bytes(self.to_sent[word[-length:-PARITY_BYTES]])
        return None


class EachPdu(gr.basic_block):
    """Calls a function with each PDU's metadata and values. What it returns, if anything, goes on."""

    def __init__(self, function: Callable[[Any, np.ndarray], np.ndarray | None]) -> None:
        super().__init__("each_pdu", None, None)
        self.function = function
        self.message_port_register_in(pmt.intern("in"))
        self.message_port_register_out(pmt.intern("out"))
        self.set_msg_handler(pmt.intern("in"), self.handle)

    def handle(self, pdu: Any) -> None:
        values = self.function(pmt.car(pdu), pmt.to_python(pmt.cdr(pdu)))
        if values is not None:
            self.message_port_pub(pmt.intern("out"), pmt.cons(pmt.car(pdu), pmt.to_pmt(values)))


def receive(source: Any, samp_rate: float, satellite: Satellite) -> list[dict[str, Any]]:
    """Runs a source of complex samples to its end. Gives each frame's measurements, and its bytes in hex."""
    frames: list[dict[str, Any]] = []
    outer_code, most_bits = OuterCode(satellite), 8 * max(satellite.code_bytes) + TAIL_BITS

    def drop_header(_: Any, soft: np.ndarray) -> np.ndarray | None:
        coded = soft[satellite.header_bits :]
        return coded[: len(coded) // 2 * 2] if len(coded) >= 16 * min(satellite.code_bytes) else None

    def check(metadata: Any, bits: np.ndarray) -> None:
        if frame := outer_code.decode(bits):
            frames.append({**pmt.to_python(metadata), "frame": frame.hex()})

    demodulator = dt.gfsk_burst_demod(
        samp_rate / satellite.baud,
        satellite.sync_word,
        satellite.header_bits + 2 * most_bits,
        mod_index=satellite.mod_index,
    )
    viterbi = dt.cc_decoder.make(most_bits, 7, 2, [79, -109], 0, -1, fec.CC_TRUNCATED, False)
    chain = [
        demodulator,
        EachPdu(drop_header),
        fec.async_decoder(viterbi, False, False, most_bits // 8),
        EachPdu(check),
    ]
    graph = gr.top_block()
    graph.connect(source, demodulator)
    for sender, receiver in pairwise(chain):
        graph.msg_connect(sender, "out", receiver, "in")
    graph.run()
    return frames


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("satellite", choices=SATELLITES)
    parser.add_argument("recording", help="cf32, cs16, cs8, cu8, SigMF or WAV")
    parser.add_argument("--samp-rate", type=float, metavar="HZ", help="default: what the recording says")
    arguments = parser.parse_args()
    try:
        source = dt.recording_source(arguments.recording)
        if not (samp_rate := arguments.samp_rate or source.samp_rate):
            raise ValueError("the recording does not state its rate: give --samp-rate")
        frames = receive(source, samp_rate, SATELLITES[arguments.satellite])
    except (OSError, ValueError) as error:
        parser.error(str(error))
    for frame in frames:
        print(json.dumps(frame))


if __name__ == "__main__":
    main()
