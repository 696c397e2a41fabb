// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/trellis/acs.h"

namespace gr::deeptrellis::trellis {

/// The Viterbi algorithm, as a forward pass that may be fed in parts and tracebacks from any point of it.
/// Costs are [step, output symbol]. An infinite cost bars a branch, and a NaN erases its step.
class Viterbi {
public:
    static constexpr size_t max_decision_bytes = size_t{1} << 30;

    explicit Viterbi(const Trellis& trellis);

    /// Writes the inputs of the cheapest path of one frame.
    void decode(const float* costs, size_t steps, int start, int end, uint8_t* inputs);

    /// Begins a pass in one state, or in all alike.
    void reset(int start);

    /// Begins a pass with these metrics, one for each state.
    void reset(const float* metrics);

    /// Unless history is null, it receives the metrics before each step, in rows of history_width().
    void advance(const float* costs, size_t steps, float* history = nullptr);

    /// Follows the survivor that is in `state` after `end` steps back to step `begin`, and returns its state
    /// there. Unless inputs is null, it receives the end - begin inputs between.
    int trace(int state, size_t begin, size_t end, uint8_t* inputs) const;

    /// Drops the decisions of the oldest steps; those left are numbered from 0 again.
    void forget(size_t steps);

    /// Throws if a pass of this length would be over the limit on memory.
    void require_room(size_t steps) const;

    size_t steps() const { return d_steps; }
    const Acs& layout() const { return d_acs; }
    size_t history_width() const { return d_acs.padded_states; }

    /// The survivors' costs less the least of them.
    const float* metrics() const { return d_metrics.data(); }
    double path_cost(int state) const { return d_taken + d_metrics[state]; }
    int best_state() const;

    /// The wanted end state if it is known and a survivor reaches it, and otherwise the best.
    int end_state(int wanted) const;

protected:
    /// Where the decisions of this many more steps go.
    uint8_t* rows_for(size_t steps);

    Acs d_acs;
    Aligned<float> d_metrics;
    size_t d_steps = 0;

private:
    template <bool keep_inputs>
    int walk(size_t state, size_t begin, size_t end, uint8_t* inputs) const;

    /// A survivor to follow back: its first row of decisions, its state after the last, and its inputs.
    struct Walk {
        const uint8_t* rows;
        size_t state;
        uint8_t* inputs;
    };
    /// One walk waits on each step's result, so several take little longer. Leaves the states that they
    /// reach.
    template <size_t count>
    void walk_together(Walk (&walks)[count], size_t steps) const;
    bool walks_together() const { return d_acs.bit_decisions && d_acs.shift_register && d_acs.states <= 64; }

    std::vector<uint8_t> d_input_of; ///< for each branch
    std::vector<uint8_t> d_decisions;
    double d_taken = 0;
};

/// Viterbi on an endless stream. Metrics run on unbroken; every `hop` steps, the inputs that lie `depth` or
/// more steps back on the best survivor are released. How the stream is cut into calls changes nothing.
class ViterbiStream {
public:
    static constexpr int max_depth = 1 << 16;

    /// A depth of 0 picks one that loses nothing measurable. Without traceback, each step releases the oldest
    /// symbol that the best branch depends on (Algorithm 1 of Shlezinger et al., "ViterbiNet", 2020).
    ViterbiStream(const Trellis& trellis, int depth, bool traceback);

    void reset(int start);

    /// Appends the inputs that these steps release.
    void push(const float* costs, size_t steps, std::vector<uint8_t>& inputs);

    /// Appends the inputs still held, for a stream that ends here.
    void finish(int end, std::vector<uint8_t>& inputs);

    /// The most steps that can follow a step before its input is released.
    size_t max_delay() const { return d_depth + d_hop - 1; }

private:
    Viterbi d_search;
    size_t d_depth;
    size_t d_hop;
    std::vector<float> d_waiting;
};

/// A decision depth or look-ahead, in steps, beyond which more gains nothing measurable.
size_t default_depth(const Trellis& trellis);

} // namespace gr::deeptrellis::trellis
