#pragma once

#include <cstdint>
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
};

} // namespace gr::deeptrellis
