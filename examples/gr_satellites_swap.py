# SPDX-License-Identifier: GPL-3.0-or-later
"""AX.25 from a satellite's audio, through gr-satellites' deframer behind its demodulator and behind ours.

    python examples/gr_satellites_swap.py RECORDING.wav 1200

It needs gr-satellites, and uploads nothing. 1200 Bd is AFSK, and other rates are FSK with G3RUH scrambling.
"""

import argparse

import pmt
from gnuradio import analog, blocks, gr
from gnuradio import deeptrellis as dt
from satellites.components.deframers import ax25_deframer
from satellites.components.demodulators import afsk_demodulator, fsk_demodulator

CARRIER, DEVIATION = 1700, 500  # Hertz, as in the satellite's SatYAML file.


def stock(baud: float, samp_rate: float) -> list[gr.basic_block]:
    if baud == 1200:
        return [afsk_demodulator(baud, samp_rate, False, CARRIER, DEVIATION, options="")]
    return [fsk_demodulator(baud, samp_rate, False, options="")]


def ours(baud: float, samp_rate: float) -> list[gr.basic_block]:
    if baud == 1200:
        demodulator = dt.gfsk_demod(
            samp_rate / baud, audio_carrier=CARRIER / baud, mod_index=2 * DEVIATION / baud
        )
    else:
        demodulator = dt.gfsk_demod(samp_rate / baud, fm_audio=True)
    # The deframers that correct errors expect values near 1, and ours reach 40.
    return [demodulator, blocks.multiply_const_ff(0.2), analog.rail_ff(-2, 2)]


def receive(source: gr.basic_block, demodulator: list[gr.basic_block], baud: float) -> list[bytes]:
    graph, frames = gr.top_block(), blocks.message_debug()
    deframer = ax25_deframer(g3ruh_scrambler=baud != 1200, options="")
    graph.connect(source, *demodulator, deframer)
    graph.msg_connect(deframer, "out", frames, "store")
    graph.run()
    return [
        bytes(pmt.u8vector_elements(pmt.cdr(frames.get_message(i)))) for i in range(frames.num_messages())
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", help="a mono WAV file")
    parser.add_argument("baud", type=float)
    arguments = parser.parse_args()
    for make in (stock, ours):
        source = blocks.wavfile_source(arguments.recording, False)
        found = receive(source, make(arguments.baud, source.sample_rate()), arguments.baud)
        print(f"{make.__name__}: {len(found)} frames", *(frame.hex() for frame in found), sep="\n  ")
