// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/tailbiting/code.h"
#include "core/trellis/costs.h"
#include "core/trellis/viterbi.h"

namespace gr::deeptrellis::tailbiting {

/// Weighted circular Viterbi searches of three repetitions, each for the words that start in its share of the
/// states (Raviv, Schwartz and Be'ery, 2021). Only the middle repetition is weighted.
class Experts {
public:
    static constexpr int repetitions = 3;

    /// Weights are as tailbiting_search describes them.
    Experts(const Code& code, int count, const std::vector<float>& weights);

    int count() const { return d_count; }

    /// An expert's share of the states, and the one in the middle that it starts and ends in.
    size_t share() const { return d_states.size() / d_count; }
    int state(int expert, size_t member) const { return d_states[expert * share() + member]; }
    int home(int expert) const { return state(expert, share() / 2); }

    /// Takes a frame's soft bits, which must be finite.
    void hear(const float* soft);

    /// Runs an expert, and writes the word that ends in its home state.
    void run(int expert, uint8_t* word);

    /// Writes the last run's word that leaves the middle repetition in this state.
    void trace_from(int state, uint8_t* word) const { d_middle.trace(state, 0, d_steps, word); }

    /// The last run's metrics after the middle repetition, on which experts are trained. Lower is likelier.
    const std::vector<float>& metrics() const { return d_metrics; }

private:
    void centre(const float* metrics, float scale);
    void weighted_step(const float* weights, const float* soft);

    int d_count;
    size_t d_steps;
    size_t d_rate;
    size_t d_step_size;        ///< weights a step
    std::vector<int> d_states; ///< in the authors' order
    bool d_trained;
    std::vector<float> d_weights; ///< with each coded bit's sign folded in; one step's if untrained
    trellis::BitCosts d_bit_costs;
    trellis::Viterbi d_outer;
    trellis::Viterbi d_middle; ///< over a trellis in which every branch has its own cost
    std::vector<float> d_soft, d_costs, d_metrics, d_start, d_branch_costs, d_sizes;
};

} // namespace gr::deeptrellis::tailbiting
