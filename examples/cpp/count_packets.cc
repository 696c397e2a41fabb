// SPDX-License-Identifier: GPL-3.0-or-later
// Counts the Bluetooth LE packets in a cf32 recording of channel 37 at 4 Msps.

#include <gnuradio/blocks/file_source.h>
#include <gnuradio/deeptrellis/ble_burst_finder.h>
#include <gnuradio/deeptrellis/ble_decoder.h>
#include <gnuradio/top_block.h>

#include <iostream>

int main(int argc, char** argv)
{
    if (argc != 2) {
        std::cerr << "usage: count_packets FILE.cf32\n";
        return 2;
    }
    gr::deeptrellis::ble_settings settings;
    settings.samp_rate = 4e6;
    settings.channel = 37;
    const auto finder = gr::deeptrellis::ble_burst_finder::make(settings);
    const auto decoder = gr::deeptrellis::ble_decoder::make();

    const auto graph = gr::make_top_block("count_packets");
    graph->connect(gr::blocks::file_source::make(sizeof(gr_complex), argv[1]), 0, finder, 0);
    graph->msg_connect(finder, "bursts", decoder, "in");
    graph->run();
    std::cout << decoder->stats().at("ok") << " packets\n";
}
