// SPDX-License-Identifier: GPL-3.0-or-later

// Decoding with formulas for costs, as a ladder of passes. The first makes the likeliest assumptions, and
// each later one runs only after a bad CRC, and only if the samples call for it.
#pragma once

#include "core/ble/burst.h"
#include "core/ble/decode/frame.h"

namespace gr::deeptrellis::ble {

constexpr int kDefaultListSize = 64, kMaxListSize = 4096;

void check_list_size(int list_size, int least);

struct Decoded {
    Packet packet;
    bool truncated = false;  ///< the samples end before the packet does
    bool interfered = false; ///< it failed, and what hid it looks like a narrow signal
    const char* pass = "";   ///< the one that gave a good CRC
};

/// Does what both the burst's effort and the caller's allow. A list size of 0 only makes a guess.
Decoded decode(const Burst& burst, int list_size, band::Effort effort = band::Effort());

/// In the ladder's order.
std::vector<const char*> pass_names();

/// The paths that decode() tries against the CRC, at most.
int most_paths(int list_size, band::Effort effort = band::Effort());

} // namespace gr::deeptrellis::ble
