#!/usr/bin/env python3
# -*- coding: utf-8 -*-

#
# SPDX-License-Identifier: GPL-3.0
#
# GNU Radio Python Flow Graph
# Title: Every Block
# GNU Radio version: 3.10.5.1

from gnuradio import deeptrellis
from gnuradio import fec
from gnuradio import trellis as gr_trellis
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
        self.a_polar_code = a_polar_code = deeptrellis.polar.Code(64, info_bits=32, crc=0x61, bit_reversed=True)
        self.samp_rate = samp_rate = 4e6
        self.a_turbo = a_turbo = deeptrellis.Turbo(deeptrellis.Trellis.gfsk(), None, message_bits=509, interleaver=0, pattern=[0], pilots=[])
        self.a_trellis = a_trellis = deeptrellis.Trellis.convolutional([0o133, 0o171], feedback=None)
        self.a_tailbiting_encoder_def = a_tailbiting_encoder_def = deeptrellis.tailbiting.Code(13).fec_encoder()
        self.a_tailbiting_decoder_def = a_tailbiting_decoder_def = deeptrellis.tailbiting.Decoder(deeptrellis.tailbiting.Code(13), 'list', list_size=32).fec_decoder(keep_crc=False)
        self.a_tailbiting_code = a_tailbiting_code = deeptrellis.tailbiting.Code(13, polynomials=[0o133, 0o171, 0o165], crc_bits=16, crc_poly=0x1021, crc_init=0, crc_mask=0)
        self.a_polar_encoder_def = a_polar_encoder_def = deeptrellis.polar_encoder.make(a_polar_code)
        self.a_polar_bp_decoder_def = a_polar_bp_decoder_def = deeptrellis.polar_bp_decoder.make(a_polar_code, iterations=5, model='', early_stop=False, frames=1)
        self.a_cc_decoder_def = a_cc_decoder_def = deeptrellis.cc_decoder.make(2048, 7, len([109, 79]), [109, 79], 0, (-1), fec.CC_STREAMING, False)

        ##################################################
        # Blocks
        ##################################################

        self.a_viterbinet = deeptrellis.viterbinet(
            'viterbinet-demo',
            deeptrellis.Trellis.isi([-1, 1], 4),
            is_complex=False,
            samples_per_symbol=1,
            output='auto',
            label_prior=None,
            tabulate=True,
            frame_length=1,
            traceback=True)
        self.a_viterbi_tagged = deeptrellis.viterbi_tagged(deeptrellis.Trellis.convolutional([0o133, 0o171]), length_tag_key='packet_len', start=(-1), end=(-1), traceback=True)
        self.a_viterbi_stream = deeptrellis.viterbi_stream(deeptrellis.Trellis.convolutional([0o133, 0o171]), depth=0, start=(-1), traceback=True)
        self.a_viterbi_pdu = deeptrellis.viterbi_pdu(deeptrellis.Trellis.convolutional([0o133, 0o171]), start=(-1), end=(-1), list_size=1)
        self.a_viterbi_b = deeptrellis.viterbi_b(deeptrellis.Trellis.convolutional([0o133, 0o171]), 1000, 0, (-1))
        self.a_turbo_transmitter = deeptrellis.turbo_transmitter(deeptrellis.Turbo(deeptrellis.Trellis.gfsk()))
        self.a_turbo_equalizer = deeptrellis.turbo_equalizer(deeptrellis.Turbo(deeptrellis.Trellis.gfsk()), iterations=2, max_log=False)
        self.a_tailbiting_encoder = deeptrellis.tailbiting_encoder(deeptrellis.tailbiting.Code(13))
        self.a_tailbiting_decoder = deeptrellis.tailbiting_decoder(deeptrellis.tailbiting.Decoder(deeptrellis.tailbiting.Code(13), 'list', list_size=32), keep_crc=False)
        self.a_siso_f = deeptrellis.siso_f(deeptrellis.Trellis.convolutional([0o133, 0o171]), 1000, 0, (-1), True, False, gr_trellis.TRELLIS_MIN_SUM)
        self.a_sidecar_client = deeptrellis.sidecar_client(
            'viterbinet-demo',
            'own',
            store='',
            stream='receiver',
            interval=0.1,
            print_every=5)
        self.a_reed_solomon_labels = deeptrellis.reed_solomon_labels(
            deeptrellis.Trellis.isi([-1, 1], 4),
            threshold=0.02,
            use_failed=False,
            message_bytes=223,
            polynomial=0x11D,
            first_root=0,
            root_step=1,
            is_complex=False,
            samples_per_symbol=1,
            start=(None if (-1) < 0 else (-1)),
            offset=0,
            max_rate=20)
        self.a_recording_source = deeptrellis.recording_source.demo(repeat=False)
        self.a_polar_pdu_decoder = deeptrellis.polar_pdu_decoder(a_polar_code, iterations=5, model='', early_stop=False, soft_output=False)
        self.a_poisson_costs_f = deeptrellis.poisson_costs_f(deeptrellis.Trellis.isi([0, 1], [8.0, 6.0]), background=1.0, taps=None, pilots=[], frame_steps=0 if len([]) else 0, frame_tag_key='' if len([]) else '')
        self.a_poisson_channel = deeptrellis.poisson_channel(
            [25, 20, 17, 14],
            background=1,
            seed=0)
        self.a_pilot_labels = deeptrellis.pilot_labels(
            deeptrellis.Trellis.isi([-1, 1], 4),
            [0, 0, 0, 0, 1, 0, 0, 1, 1, 0, 1, 0, 1, 1, 1, 1] * 16,
            2040,
            is_complex=False,
            samples_per_symbol=1,
            start=(None if (-1) < 0 else (-1)),
            offset=0,
            max_rate=20)
        self.a_pam_interferer = deeptrellis.pam_interferer(
            1,
            phase=0,
            is_complex=True,
            seed=0)
        self.a_onnx_likelihood = deeptrellis.onnx_likelihood(
            'viterbinet-demo',
            deeptrellis.Trellis.isi([-1, 1], 4),
            is_complex=False,
            samples_per_symbol=1,
            output='auto',
            label_prior=None,
            tabulate=True,
            frame_length=1)
        self.a_oltd_detector = deeptrellis.oltd_detector(
            deeptrellis.Trellis.gfsk(),
            [0, 1, 1, 0, 1, 0, 0, 0, 1, 1, 1] * 9,
            1024,
            is_complex=True,
            samples_per_symbol=1,
            recipe='oltd',
            frame_tag_key='')
        self.a_oltd_costs = deeptrellis.oltd_costs(
            deeptrellis.Trellis.gfsk(),
            [0, 1, 1, 0, 1, 0, 0, 0, 1, 1, 1] * 9,
            1024,
            is_complex=True,
            samples_per_symbol=1,
            recipe='oltd',
            frame_tag_key='',
            keep_pilots=False)
        self.a_marker_inserter = deeptrellis.marker_inserter(273, marker='001', period=9)
        self.a_marker_detector = deeptrellis.marker_detector(
            273, marker='001', period=9,
            blind=True,
            max_drift=0 or None, open_end=False)
        self.a_marker_decoder = deeptrellis.marker_decoder(
            'seeded-273-191', marker='001', period=9,
            iterations=30, packed=False,
            rounds=0 or None,
            blind=True,
            max_drift=0 or None, open_end=False)
        self.a_ldpc_encoder = deeptrellis.ldpc_encoder('seeded-273-191', packed=False)
        self.a_ldpc_decoder = deeptrellis.ldpc_decoder(
            'seeded-273-191', iterations=30, packed=False)
        self.a_isi_channel = deeptrellis.isi_channel(
            [1, 0.82, 0.67, 0.55],
            0.4,
            noise='gaussian',
            alpha=0.5,
            beta=0.75,
            is_complex=False,
            seed=0)
        self.a_indel_channel = deeptrellis.indel_channel(
            p_ins=0.008, p_del=0.008, p_sub=0.0, sigma=0.45,
            bursty=False, seed=0 if 0 >= 0 else None)
        self.a_gfsk_demod = deeptrellis.gfsk_demod(
            4, bt=0.5, mod_index=0.5, max_carrier_offset=0.05)
        self.a_gaussian_costs = deeptrellis.gaussian_costs_f(deeptrellis.Trellis.isi([-1, 1], [0.8, 0.6]), noise_var=1.0, taps=None, pilots=[], frame_steps=0 if len([]) else 0, frame_tag_key='' if len([]) else '')
        self.a_crc_labels = deeptrellis.crc_labels(
            deeptrellis.Trellis.isi([-1, 1], 4),
            128,
            num_bits=32,
            poly=0x4C11DB7,
            initial_value=0xFFFFFFFF,
            final_xor=0xFFFFFFFF,
            input_reflected=True,
            result_reflected=True,
            swap_endianness=False,
            is_complex=False,
            samples_per_symbol=1,
            start=(None if (-1) < 0 else (-1)),
            offset=0,
            max_rate=20)
        self.a_block_fading_channel = deeptrellis.block_fading_channel(
            [1, 0.82, 0.67, 0.55],
            2040,
            periods=[51, 39, 33, 21],
            depth=0.2,
            is_complex=False)
        self.a_blind_equalizer = deeptrellis.blind_equalizer(a_polar_code, is_complex=False, frames=100, taps=5, max_delay=None, loss=None, cancel_passes=2, iterations=5, model='')
        self.a_ble_transmitter = deeptrellis.ble_transmitter(
            samp_rate, phy='S8', channel=37, freq=None,
            access_address=0x8E89BED6, crc_init=0x555555, whitening='auto',
            transmitter='ideal', gap=(150e-6), continuous=False, seed=0)
        self.a_ble_receiver = deeptrellis.ble_receiver(
            samp_rate,
            channel=37,
            freq=None,
            phys=None,
            access_address=0x8E89BED6,
            crc_init=0x555555,
            whitening='auto',
            list_size=64,
            detector='auto',
            model='' or None,
            sidecar='' or None,
            live=False,
            raw_bytes=False)
        self.a_ble_pcap_sink = deeptrellis.ble_pcap_sink('ble.pcap', start_time=None)
        self.a_ble_parser = deeptrellis.ble_parser()
        self.a_ble_learned_decoder = deeptrellis.ble_learned_decoder(
            model='' or None, sidecar='' or None, list_size=64, live=False)
        self.a_ble_decoder = deeptrellis.ble_decoder(64, raw_bytes=False)
        self.a_ble_burst_finder = deeptrellis.ble_burst_finder(
            samp_rate,
            channel=37,
            freq=None,
            phys=None,
            access_address=0x8E89BED6,
            crc_init=0x555555,
            whitening='auto',
            threads=0)
        self.a_bcjrnet = deeptrellis.bcjrnet(
            'viterbinet-demo',
            deeptrellis.Trellis.isi([-1, 1], 4),
            is_complex=False,
            samples_per_symbol=1,
            output='auto',
            label_prior=None,
            tabulate=True,
            frame_length=1)
        self.a_bcjr_f = deeptrellis.bcjr_f(deeptrellis.Trellis.convolutional([0o133, 0o171]), frame_steps=0, priors=False, start=(-1), on='inputs', extrinsic=False, max_log=False, **(dict(end=(-1)) if 0 else dict(window=0, depth=0)))



    def get_a_polar_code(self):
        return self.a_polar_code

    def set_a_polar_code(self, a_polar_code):
        self.a_polar_code = a_polar_code

    def get_samp_rate(self):
        return self.samp_rate

    def set_samp_rate(self, samp_rate):
        self.samp_rate = samp_rate

    def get_a_turbo(self):
        return self.a_turbo

    def set_a_turbo(self, a_turbo):
        self.a_turbo = a_turbo

    def get_a_trellis(self):
        return self.a_trellis

    def set_a_trellis(self, a_trellis):
        self.a_trellis = a_trellis

    def get_a_tailbiting_encoder_def(self):
        return self.a_tailbiting_encoder_def

    def set_a_tailbiting_encoder_def(self, a_tailbiting_encoder_def):
        self.a_tailbiting_encoder_def = a_tailbiting_encoder_def

    def get_a_tailbiting_decoder_def(self):
        return self.a_tailbiting_decoder_def

    def set_a_tailbiting_decoder_def(self, a_tailbiting_decoder_def):
        self.a_tailbiting_decoder_def = a_tailbiting_decoder_def

    def get_a_tailbiting_code(self):
        return self.a_tailbiting_code

    def set_a_tailbiting_code(self, a_tailbiting_code):
        self.a_tailbiting_code = a_tailbiting_code

    def get_a_polar_encoder_def(self):
        return self.a_polar_encoder_def

    def set_a_polar_encoder_def(self, a_polar_encoder_def):
        self.a_polar_encoder_def = a_polar_encoder_def

    def get_a_polar_bp_decoder_def(self):
        return self.a_polar_bp_decoder_def

    def set_a_polar_bp_decoder_def(self, a_polar_bp_decoder_def):
        self.a_polar_bp_decoder_def = a_polar_bp_decoder_def

    def get_a_cc_decoder_def(self):
        return self.a_cc_decoder_def

    def set_a_cc_decoder_def(self, a_cc_decoder_def):
        self.a_cc_decoder_def = a_cc_decoder_def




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
