// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/burst.h"
#include "core/ble/links/adviser.h"

#include <gnuradio/deeptrellis/ble_settings.h>

namespace gr::deeptrellis::ble {

struct ChannelPlan {
    int index;
    double offset_hz; ///< from the centre of the input
    int whitening;
    bool le1m, le2m, coded;
    AirWatch air{};
    band::Effort effort{};                                 ///< all, unless an experiment leaves a part out
    double low_hz = -kChannelRate, high_hz = kChannelRate; ///< the input's edges, from the channel's centre
    std::vector<int>
        aliases{}; ///< the channels a sample rate away, which a radio's filter may let fold onto this one
};

struct BandPlan {
    double samp_rate;
    std::vector<ChannelPlan> channels; ///< by rising frequency
    Link link;
    bool find_links = false;
    Adviser adviser{};
    int antennas = 1;
};

/// Checks the settings and works out the channels. A channel fits if its central megahertz is in the band.
BandPlan plan_band(const ble_settings& settings);

/// The option "antennas": 1 or 2.
int antennas_of(const ble_settings& settings);

void check_samp_rate(double samp_rate);

/// The channel index whose sequence whitens packets on a channel, or kWhiteningOff.
int whitening_index(const std::string& whitening, int channel);

} // namespace gr::deeptrellis::ble
