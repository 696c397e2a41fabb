// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/ble/burst.h"

#include <deque>

namespace gr::deeptrellis::ble {

/// Puts the finds of all channels in order of time. A radio's images and a transmitter's spurs repeat a
/// packet on other channels, at the same time and weaker, and those ghosts are dropped.
class FindQueue {
public:
    /// Channel samples by which a ghost's start may differ.
    static constexpr double kGhostSamples = 8;

    void add(Find&& find);

    /// Moves out the finds that nothing from `horizon` on can precede or prove to be ghosts.
    void release(double horizon, std::vector<Find>& out);

private:
    std::deque<Find> finds_;
};

} // namespace gr::deeptrellis::ble
