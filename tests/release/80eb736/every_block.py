#!/usr/bin/env python3
# -*- coding: utf-8 -*-

#
# SPDX-License-Identifier: GPL-3.0
#
# GNU Radio Python Flow Graph
# Title: Every Block
# GNU Radio version: 3.10.5.1

from gnuradio import deeptrellis
from gnuradio import deeptrellis, digital, trellis
from gnuradio import deeptrellis, trellis
from gnuradio import gr
from gnuradio.filter import firdes
from gnuradio.fft import window
import sys
import signal
from argparse import ArgumentParser
from gnuradio.eng_arg import eng_float, intx
from gnuradio import eng_notation




class every_block(gr.top_block):

    def __init__(self):
        gr.top_block.__init__(self, "Every Block", catch_exceptions=True)

        ##################################################
        # Variables
        ##################################################
        self.samp_rate = samp_rate = 4e6
        self.a_tailbiting_decoder_def = a_tailbiting_decoder_def = deeptrellis.tailbiting.Decoder(deeptrellis.tailbiting.Code(13), 'list', crc_masks=None, list_size=32).fec_decoder(keep_crc=False)
        self.a_tailbiting_code = a_tailbiting_code = deeptrellis.tailbiting.Code(13, polynomials=[0o133, 0o171, 0o165], crc_bits=16, crc_poly=0x1021, crc_init=0, crc_mask=0, sent_bits=None)
        self.a_polar_nr_code = a_polar_nr_code = deeptrellis.polar.NrCode(32, 864, 'pbch', rnti=0)
        self.a_polar_list_decoder_def = a_polar_list_decoder_def = deeptrellis.polar_list_decoder.make(deeptrellis.polar.Code(64, info_bits=32, crc='crc6'), list_size=8, frames=1)
        self.a_polar_code = a_polar_code = deeptrellis.polar.Code(64, info_bits=32, crc=0x61, bit_reversed=True)

        ##################################################
        # Blocks
        ##################################################

        self.a_viterbinet = deeptrellis.viterbinet(
            'viterbinet-demo',
            deeptrellis.Trellis.isi([-1, 1], 4),
            is_complex=False,
            samples_per_symbol=1,
            output='auto',
            window=None,
            lookahead=None,
            label_prior=None,
            tabulate=True,
            frame_length=1,
            traceback=True)
        self.a_viterbi_x = deeptrellis.viterbi_b(trellis.fsm(1, 2, [0o133, 0o171]), 1000, 0, (-1))
        self.a_viterbi_combined_xx = deeptrellis.viterbi_combined_cb(trellis.fsm(2, 2), 1000, 0, (-1), 1, [-1.5, -0.5, 0.5, 1.5], digital.TRELLIS_EUCLIDEAN)
        self.a_tailbiting_decoder = deeptrellis.tailbiting_decoder(deeptrellis.tailbiting.Decoder(deeptrellis.tailbiting.Code(13), 'list', crc_masks=None, list_size=32), keep_crc=False)
        self.a_siso_combined_f = deeptrellis.siso_combined_f(trellis.fsm(2, 2), 1000, 0, (-1), True, False, trellis.TRELLIS_MIN_SUM, 1, [-1.5, -0.5, 0.5, 1.5], digital.TRELLIS_EUCLIDEAN)
        self.a_polar_pdu_decoder = deeptrellis.polar_pdu_decoder(a_polar_code, iterations=5, model='', early_stop=False, soft_output=False)
        self.a_onnx_likelihood = deeptrellis.onnx_likelihood(
            'viterbinet-demo',
            deeptrellis.Trellis.isi([-1, 1], 4),
            is_complex=False,
            samples_per_symbol=1,
            output='auto',
            window=None,
            lookahead=None,
            label_prior=None,
            tabulate=True,
            frame_length=1)
        self.a_gfsk_demod = deeptrellis.gfsk_demod(
            4, bt=0.5, mod_index=0.5,
            max_carrier_offset=0.25, model='' or None)
        self.a_gfsk_burst_demod = deeptrellis.gfsk_burst_demod(
            4, '0x2DD4', 512, bt=0.5, mod_index=0.5,
            max_carrier_offset=0.25, model='' or None)
        self.a_frame_detector = deeptrellis.frame_detector(
            [n * n * n % 257 % 4 for n in range(256)],
            'qpsk',
            4,
            payload_symbols=3000,
            model='' or None,
            recipe='auto' if '' else 'auto',
            memory=0 or None,
            max_carrier_offset=0.02,
            soft=False,
            equalized=False,
            max_label_rate=20)
        self.a_depuncture_ff = deeptrellis.depuncture_ff('1101', 0)
        self.a_ble_receiver = deeptrellis.ble_receiver(
            samp_rate,
            channel=37,
            freq=None,
            phys=None,
            access_address=0x8E89BED6,
            crc_init=0x555555,
            whitening='auto',
            find_links=False,
            live=False,
            list_size=64,
            detector='auto',
            model='' or None,
            sidecar='' or None,
            raw_bytes=True)
        self.a_ble_parser = deeptrellis.ble_parser(
            None,
            channel=None,
            freq=None,
            addresses='',
            min_level_db=None)
        self.a_ble_burst_finder = deeptrellis.ble_burst_finder(
            samp_rate,
            channel=37,
            freq=None,
            phys=None,
            access_address=0x8E89BED6,
            crc_init=0x555555,
            whitening='auto',
            find_links=False,
            live=False,
            threads=0)
        self.a_bcjrnet = deeptrellis.bcjrnet(
            'viterbinet-demo',
            deeptrellis.Trellis.isi([-1, 1], 4),
            is_complex=False,
            samples_per_symbol=1,
            output='auto',
            window=None,
            lookahead=None,
            label_prior=None,
            tabulate=True,
            frame_length=1)



    def get_samp_rate(self):
        return self.samp_rate

    def set_samp_rate(self, samp_rate):
        self.samp_rate = samp_rate
        self.a_ble_burst_finder.set_samp_rate(self.samp_rate)
        self.a_ble_receiver.set_samp_rate(self.samp_rate)

    def get_a_tailbiting_decoder_def(self):
        return self.a_tailbiting_decoder_def

    def set_a_tailbiting_decoder_def(self, a_tailbiting_decoder_def):
        self.a_tailbiting_decoder_def = a_tailbiting_decoder_def

    def get_a_tailbiting_code(self):
        return self.a_tailbiting_code

    def set_a_tailbiting_code(self, a_tailbiting_code):
        self.a_tailbiting_code = a_tailbiting_code

    def get_a_polar_nr_code(self):
        return self.a_polar_nr_code

    def set_a_polar_nr_code(self, a_polar_nr_code):
        self.a_polar_nr_code = a_polar_nr_code

    def get_a_polar_list_decoder_def(self):
        return self.a_polar_list_decoder_def

    def set_a_polar_list_decoder_def(self, a_polar_list_decoder_def):
        self.a_polar_list_decoder_def = a_polar_list_decoder_def

    def get_a_polar_code(self):
        return self.a_polar_code

    def set_a_polar_code(self, a_polar_code):
        self.a_polar_code = a_polar_code




def main(top_block_cls=every_block, options=None):
    tb = top_block_cls()

    def sig_handler(sig=None, frame=None):
        tb.stop()
        tb.wait()

        sys.exit(0)

    signal.signal(signal.SIGINT, sig_handler)
    signal.signal(signal.SIGTERM, sig_handler)

    tb.start()

    try:
        input('Press Enter to quit: ')
    except EOFError:
        pass
    tb.stop()
    tb.wait()


if __name__ == '__main__':
    main()
