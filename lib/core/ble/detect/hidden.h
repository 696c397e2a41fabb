// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Finds and synchronises packets under another signal, by coherent correlation with their known symbols.
//
// Two views of the samples are searched, each whitened by its own spectrum. The samples themselves show a
// packet under a narrowband signal, or one of about its own power. The ripple on their envelope shows a
// packet under a stronger signal of constant envelope (see interferer.h).

#include "core/ble/burst.h"

namespace gr::deeptrellis::ble {

/// A packet's timing, carrier and amplitude.
struct Fit {
    Sighting sighting;
    float amplitude;
    float score; ///< signal over interference and noise after correlating; without a packet it averages 1
};

/// The likely packets whose access address begins in a span, the earliest first. `like` gives the PHY, the
/// address and the rate.
std::vector<Fit> find_hidden_packets(Samples samples, Span span, const Sighting& like);

/// The best fit within a symbol or so of a sighting.
Fit fit_known_symbols(Samples samples, const Sighting& sighting);

} // namespace gr::deeptrellis::ble
