// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Finds and synchronises packets under another signal, by coherent correlation with their known symbols.
//
// A coarse stage tries every position and carrier. It takes the packet for a sum of pulses (Laurent's first
// term), so that after one filter the known symbols are mere signs. Its few peaks are then fitted exactly.

#include "core/ble/burst.h"

namespace gr::deeptrellis::ble {

/// A packet's timing, carrier and amplitude.
struct Fit {
    Sighting sighting;
    float amplitude;
    float score; ///< signal over interference and noise after correlating; without a packet it averages 1
};

/// The likely packets whose access address begins in a span. Each of `wanted` gives a PHY, an address and the
/// rate. They share the work that does not depend on those.
std::vector<Fit> find_hidden_packets(Samples samples, Span span, const std::vector<Sighting>& wanted);

/// The best fit within a symbol or so of a sighting.
Fit fit_known_symbols(Samples samples, const Sighting& sighting);

} // namespace gr::deeptrellis::ble
