// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Real transmitters are on for tens of microseconds before a packet and for a few after it. They send a
// carrier then, or symbols of their own, and that must be subtracted with the packet.

#include "core/dsp/complex.h"

namespace gr::deeptrellis::ble {

/// What a transmitter sends beyond one end of its packet. Times count samples away from that end.
struct Overhang {
    std::vector<int8_t> symbols; ///< -1, 1, or 0 for the carrier
    double length = 0, ramp = 1;

    float level(double time) const
    {
        return static_cast<float>(std::clamp(0.5 + (length - time) / ramp, 0.0, 1.0));
    }
};

/// Reads an overhang with a beam search. It has no symbols where the transmitter is off.
///
/// `beyond` runs away from the packet, from the time `first` on, and is 1 where an unmodulated carrier goes
/// on. A symbol of 1 turns it by `turn` radians.
Overhang read_overhang(const std::vector<Complex>& beyond, double first, double samples_per_symbol,
                       double turn);

} // namespace gr::deeptrellis::ble
