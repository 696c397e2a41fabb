// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/marker/detector.h"

namespace gr::deeptrellis::marker {

/// One checked frame, with its window of drifts from `lowest` to `lowest + width - 1`.
struct Lattice {
    const std::vector<int8_t>& pattern;
    const Weights& weights;
    const float* received;
    int length;
    const float* priors;
    size_t data_bits;
    int lowest;
    int width;
    bool open_end;
    Extra extra;
};

Detection search(const Lattice& lattice);

} // namespace gr::deeptrellis::marker
