// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/marker/detector.h"
#include "core/marker/ldpc.h"

namespace gr::deeptrellis::marker {

struct Outcome {
    bool parity_ok;
    int rounds;
    int final_drift;
};

/// Detects and decodes a frame. While checks fail, what the decoder has learned of each bit goes back to
/// the detector as its prior, so that the data too act as markers. One round is the paper's receiver.
Outcome iterate(const Detector& detector, const Ldpc& code, const float* received, size_t length, int rounds,
                int iterations, uint8_t* message);

} // namespace gr::deeptrellis::marker
