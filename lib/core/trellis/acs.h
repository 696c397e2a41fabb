// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/trellis/aligned.h"
#include "core/trellis/trellis.h"

namespace gr::deeptrellis::trellis {

struct Branch {
    int from;
    int input;
    int output;
};

/// Gathers vectors from a table by permuting the table's own vectors, which beats gather instructions.
/// Gathered vector v merges picks first[v] up to first[v + 1].
struct Picks {
    std::vector<uint32_t> first{0};
    std::vector<uint32_t> offset; ///< where in the table a pick loads
    Aligned<int32_t> lane;        ///< for each pick and lane, the loaded lane to take, or negative for none
};

/// Add-compare-select across states: a trellis laid out for one SIMD target, and the kernel that suits it.
/// Each state has the same number of slots for entering branches; spare slots repeat its first branch.
struct Acs {
    using Kernel = void (*)(Acs&, float* metrics, const float* costs, size_t steps, uint8_t* decisions,
                            float* history);
    using Driver = double (*)(Acs&, float* metrics, const float* costs, size_t steps, uint8_t* decisions,
                              float* history);

    /// Steps between normalisations.
    static constexpr size_t kBurst = 64;
    /// Metrics that grew more than this in a burst, and more than this many times the lead of the best, have
    /// lost too many digits. The burst is then done again, with care.
    static constexpr float kMaxGrowth = 2048;

    explicit Acs(const Trellis& trellis);

    /// Moves the metrics on by some steps, keeps their least at 0 and returns the total taken off them.
    /// Writes row_bytes of decisions for each step and, unless null, the metrics before it into history.
    double advance(float* metrics, const float* costs, size_t steps, uint8_t* decisions, float* history)
    {
        return driver(*this, metrics, costs, steps, decisions, history);
    }

    size_t states;
    size_t outputs;
    size_t slots;
    std::vector<Branch> branches; ///< [state, slot]; from is -1 where nothing enters the state
    bool shift_register = true;   ///< branch b comes from state b mod states, with two slots
    bool mirrored = false;        ///< and a butterfly's two halves use the same outputs crosswise

    size_t padded_states = 0;   ///< spare lanes repeat the last state
    bool bit_decisions = false; ///< a bit for each state, or else a 16-bit slot
    size_t row_bytes = 0;
    Picks metric_picks; ///< [vector of states, slot]
    Picks cost_picks;
    Aligned<float> barred; ///< infinite where nothing enters the state, and otherwise 0
    Aligned<float> spare_metrics;
    Aligned<float> saved_metrics;
    Aligned<float> copied_costs;
    Kernel kernel = nullptr;
    Driver driver = nullptr;
};

} // namespace gr::deeptrellis::trellis
