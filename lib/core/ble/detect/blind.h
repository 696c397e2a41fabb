// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/detect/sighting.h"

#include <optional>

namespace gr::deeptrellis::ble {

struct BlindReading {
    Sighting sighting;
    uint32_t doubtful_bits = 0; ///< of the address: the few that lie nearest to the threshold
    uint32_t header = 0;        ///< dewhitened; on LE Coded, the burst's length stands for it
    bool is_ordinary = true;    ///< no constant tone or reserved bit is needed to explain it
};

/// Reads the access address of a packet of any PHY with a discriminator, knowing only its preamble.
///
/// The packet must be the only one in the samples, and start within their first 80 microseconds. An uncoded
/// preamble runs on into the address, so where it ends is settled by the header: read at the right place and
/// dewhitened, its length agrees with the burst's.
std::optional<BlindReading> read_access_address(Samples samples, double samp_rate, int whitening);

} // namespace gr::deeptrellis::ble
