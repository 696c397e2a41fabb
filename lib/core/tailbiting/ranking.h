// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/tailbiting/code.h"
#include "core/trellis/path_list.h"

namespace gr::deeptrellis::tailbiting {

/// Yields a frame's tail-biting words in exact order of likelihood.
///
/// The words of each start state need a Viterbi run of their own, which is put off until a lower bound on
/// their cost comes up. A pass from equal metrics ends with one bound, a(s). A second pass ends with
/// b(s) <= a(s) + the best word through s, which gives another and usually spares all runs but one.
class Ranking {
public:
    explicit Ranking(const Code& code);

    /// Costs are [step, output], finite and not negative, and outlive the ranking. Unless `state` is
    /// any_state, only the words that start there are ranked.
    void begin(const float* costs, size_t size, int state);

    /// Writes the next word, or returns false after the last.
    bool next(uint8_t* word);

    /// Viterbi runs since begin(): at most two more than there are states.
    int runs() const { return d_runs; }

private:
    bool draw(uint8_t* word);
    void bound_states();
    void open(int state);

    size_t d_steps;
    trellis::Viterbi d_search;
    trellis::PathList d_list;
    const float* d_costs = nullptr;
    size_t d_size = 0;
    size_t d_given = 0;
    int d_runs = 0;
    size_t d_opened = 0;
    std::vector<double> d_bounds; ///< for each state; infinite once opened
    double d_least_bound = 0;
    std::vector<uint8_t> d_first; ///< a best word found without the list, which the list must then skip
    bool d_skip_first = false;
    std::vector<trellis::Aligned<float>> d_histories;
};

} // namespace gr::deeptrellis::tailbiting
