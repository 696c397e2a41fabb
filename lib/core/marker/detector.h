// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/marker/weights.h"

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

namespace gr::deeptrellis::marker {

constexpr int max_reach = 4096;               ///< the furthest drift in any window
constexpr size_t max_cells = size_t{1} << 27; ///< sent symbols times drifts

/// What detect() works out besides soft bits.
enum class Extra { none, drift, counts };

struct Detection {
    /// ln P(1)/P(0) for each data bit, without that bit's own prior.
    std::vector<float> soft;
    /// Received less sent symbols; the likeliest value if the end is open.
    int final_drift = 0;
    /// Extra::drift: for each sent symbol, the likeliest insertions less deletions before it.
    std::vector<int32_t> drift;
    /// Extra::counts: the expected deletions, and the expected sum of each received symbol times its
    /// noiseless value.
    double deletions = 0;
    double correlation = 0;
};

/// The forward-backward detector of a marker code, and FBNet.
///
/// The hidden state is the drift: insertions less deletions so far. A row holds the probabilities of a
/// window of drifts, and vectors run along it. The forward rows are kept; the backward pass meets them.
class Detector {
public:
    /// `pattern` is +1 for a marker's bit 0, -1 for its bit 1 and 0 for data. Without `max_drift` the
    /// window reaches four standard deviations, and at least 16. With `open_end` other symbols may follow
    /// the frame.
    Detector(std::vector<int8_t> pattern, const Weights& weights, std::optional<int> max_drift,
             bool open_end);

    size_t data_bits() const { return d_data_bits; }

    /// `priors` is null, or a soft bit for each data bit. Safe to call from many threads.
    Detection detect(const float* received, size_t length, const float* priors, Extra extra) const;

private:
    std::vector<int8_t> d_pattern;
    Weights d_weights;
    size_t d_data_bits;
    int d_max_drift;
    bool d_open_end;
};

} // namespace gr::deeptrellis::marker
