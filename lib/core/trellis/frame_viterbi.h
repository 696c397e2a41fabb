// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/trellis/costs.h"
#include "core/trellis/viterbi.h"

#include <optional>

namespace gr::deeptrellis::trellis {

/// Viterbi on many frames of one length, one in each SIMD lane. That needs no shuffles, whatever the trellis.
/// Frames too few to fill the lanes, and large trellises, are searched one at a time, across states.
class FrameViterbi {
public:
    /// With a table of distances, frames hold samples in place of costs.
    explicit FrameViterbi(const Trellis& trellis, std::optional<CostTable> table = {});

    void require_room(size_t steps) const { single_.require_room(steps); }

    /// From values [frame, step, value] to the inputs [frame, step] of each frame's cheapest path.
    void decode(const float* values, size_t frames, size_t steps, int start, int end, uint8_t* inputs);

    /// What the kernel works on. Its tables hold one vector of lanes for each entry.
    struct Work {
        /// Where a branch finds its metric and its cost, in floats.
        struct Offsets {
            uint32_t from, output;
        };
        std::optional<CostTable> table;
        size_t lanes = 0, states = 0, outputs = 0, slots = 0;
        size_t width = 0;     ///< values in a step
        size_t slot_bits = 1; ///< of a decision
        size_t words = 0;     ///< of a step's decisions
        bool butterflies = false, mirrored = false, feed_forward = false;
        std::vector<Offsets> offsets; ///< [state, slot]
        std::vector<uint32_t> origins;
        std::vector<uint8_t> inputs;
        Aligned<float> values, costs, metrics;
        Aligned<int32_t> decisions;
    };

    /// At most as many frames as there are lanes.
    struct Batch {
        const float* values;
        size_t frames, steps;
        int start, end;
        uint8_t* inputs;
    };

    using Kernel = void (*)(Work&, const Batch&);

private:
    void decode_one(const float* values, size_t steps, int start, int end, uint8_t* inputs);

    Viterbi single_;
    Work work_;
    Kernel kernel_;
    size_t min_frames_; ///< for which the lanes are faster
};

} // namespace gr::deeptrellis::trellis
