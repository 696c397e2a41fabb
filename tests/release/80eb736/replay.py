#!/usr/bin/env python3
# -*- coding: utf-8 -*-

#
# SPDX-License-Identifier: GPL-3.0
#
# GNU Radio Python Flow Graph
# Title: Bluetooth LE from a file
# GNU Radio version: 3.10.5.1

from gnuradio import deeptrellis
from gnuradio import gr
from gnuradio.filter import firdes
from gnuradio.fft import window
import sys
import signal
from argparse import ArgumentParser
from gnuradio.eng_arg import eng_float, intx
from gnuradio import eng_notation




class replay(gr.top_block):

    def __init__(self):
        gr.top_block.__init__(self, "Bluetooth LE from a file", catch_exceptions=True)

        ##################################################
        # Variables
        ##################################################
        self.samp_rate = samp_rate = 4e6
        self.channel = channel = 37

        ##################################################
        # Blocks
        ##################################################

        self.source = deeptrellis.recording_source('air.cs8', format=None, swap_iq=False, repeat=False)
        self.receiver = deeptrellis.ble_receiver(
            samp_rate,
            channel=channel,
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
            raw_bytes=False)
        self.pcap = deeptrellis.ble_pcap_sink('ble.pcap', start_time=None)
        self.parser = deeptrellis.ble_parser(
            samp_rate,
            channel=channel,
            freq=None,
            addresses='',
            min_level_db=None)


        ##################################################
        # Connections
        ##################################################
        self.msg_connect((self.parser, 'out'), (self.pcap, 'in'))
        self.msg_connect((self.receiver, 'ok'), (self.parser, 'in'))
        self.connect((self.source, 0), (self.receiver, 0))


    def get_samp_rate(self):
        return self.samp_rate

    def set_samp_rate(self, samp_rate):
        self.samp_rate = samp_rate
        self.parser.set_samp_rate(self.samp_rate)
        self.receiver.set_samp_rate(self.samp_rate)

    def get_channel(self):
        return self.channel

    def set_channel(self, channel):
        self.channel = channel
        self.parser.set_channel(self.channel)
        self.receiver.set_channel(self.channel)




def main(top_block_cls=replay, options=None):
    tb = top_block_cls()

    def sig_handler(sig=None, frame=None):
        tb.stop()
        tb.wait()

        sys.exit(0)

    signal.signal(signal.SIGINT, sig_handler)
    signal.signal(signal.SIGTERM, sig_handler)

    tb.start()

    tb.wait()


if __name__ == '__main__':
    main()
