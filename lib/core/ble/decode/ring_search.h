// SPDX-License-Identifier: GPL-3.0-or-later

// Decoding under an interferer of constant envelope. What is left of a sample once the packet is taken away
// then lies on a ring, not in a Gaussian hump. The ring's two parameters are the median and the spread of the
// residual's magnitude in each short window.
#pragma once

#include "core/ble/burst.h"
#include "core/ble/decode/packet_search.h"

namespace gr::deeptrellis::ble {

constexpr int kRingSearches = 4;

/// The residual's magnitude in one window, in units of the packet's amplitude.
struct Ring {
    float median, spread;
};

/// Gives the residual's density over the complex plane as [ring][bin], at the magnitudes `radii` [ring][bin].
using RingDensity =
    std::function<std::vector<float>(const std::vector<Ring>& rings, const std::vector<float>& radii)>;

/// The density by formula: Gaussian in the magnitude, or plain Gaussian noise where the ring is wide.
std::vector<float> gaussian_ring(const std::vector<Ring>& rings, const std::vector<float>& radii);

struct RingResult {
    Packet packet;
    std::vector<float> magnitudes{}; ///< of the residuals along a good packet, if they were asked for
    int window = 0;                  ///< in samples
};

/// Searches up to kRingSearches times, and measures the rings again along each failed search's decisions.
RingResult decode_with_ring(const Burst& burst, const Sync& sync, int list_size,
                            const RingDensity& density = gaussian_ring, bool wants_magnitudes = false);

} // namespace gr::deeptrellis::ble
