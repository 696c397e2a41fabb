// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/spec/sync_word.h"

namespace gr::deeptrellis::ble {

/// Where a detector thinks that an access address is.
struct Sighting {
    /// The detector that gave it, which tells how far its position and its carrier can be trusted.
    enum class Origin {
        given,   ///< by an earlier stage, which has confirmed it
        uncoded, ///< the phase turns matched the address
        coded,   ///< the chips between two spectral lines did
        onset,   ///< the power rose, and no more is known
        hidden,  ///< the known symbols correlated under another signal
        blind    ///< the address was read, and not searched for
    };

    Phy phy; ///< either coded PHY stands for both, since the coding indicator comes later
    uint32_t access_address;
    double position; ///< of the address's first symbol
    double carrier_hz;
    double samp_rate = kChannelRate;
    Origin origin = Origin::given;
    float score = 0; ///< the squared correlation with the address, where a detector measured it

    double samples_per_symbol() const { return samp_rate / symbol_rate(phy); }
    double packet_start() const { return position - preamble_symbols(phy) * samples_per_symbol(); }
};

} // namespace gr::deeptrellis::ble
