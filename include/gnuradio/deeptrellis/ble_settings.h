// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>

namespace gr::deeptrellis {

/// What a Bluetooth LE receiver is fed, and what it listens for.
struct ble_settings {
    double samp_rate = 4e6; ///< 1 to 122.88 Msps

    /// A channel index alone: the input is centred on it. The input's centre in Hz alone: every channel that
    /// fits is received. Both: that channel, at its offset.
    std::optional<int> channel;
    std::optional<double> freq;

    std::string phys; ///< any of "1M,2M,coded"; empty for all that the rate allows
    uint32_t access_address = 0x8E89BED6;
    uint32_t crc_init = 0x555555;
    std::string whitening = "auto"; ///< "auto", "off" or a channel index

    /// Also finds connections and periodic trains whose announcements were not received.
    bool find_links = false;
    /// The source is a radio, which cannot wait: ble_burst_finder sheds work while it falls behind.
    bool live = false;

    /// For ble_receiver's learned stage, which also takes stretches of air that are no packets: 1 for those
    /// in which signals collide, 2 for samples of all busy air too. ble_decoder sends them on from its port
    /// `air`.
    int air = 0;

    /// Further settings, by name. They are added here, so that the layout of this struct need never change.
    std::map<std::string, std::string> options{};
};

} // namespace gr::deeptrellis
