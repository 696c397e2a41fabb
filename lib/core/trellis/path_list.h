// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/trellis/viterbi.h"

namespace gr::deeptrellis::trellis {

/// Yields paths in order of cost from the metrics that Viterbi passes recorded (the tree-trellis method).
/// A path follows an earlier one back from the end, leaves it by another branch, and then follows survivors.
/// Each costs one walk along the frame; memory grows with the paths taken and no further.
class PathList {
public:
    static constexpr int max_size = 1 << 16;
    static constexpr size_t max_entries = size_t{1} << 26; ///< paths x steps

    explicit PathList(const Acs& layout);

    /// Throws unless a list of this size and length is within the limits.
    static void require_room(int size, size_t steps);

    /// Begins a list of at most `size` paths. The costs must hold no NaN, and outlive the list.
    void begin(const float* costs, size_t steps, size_t size);

    /// Until the next begin(), paths leave each other only at steps from `first` up to `end`.
    void confine_detours(int first, int end);

    /// Adds the paths of one pass that end in a state. The best of them has this cost.
    void add_end(const float* history, int state, double cost);

    /// The cost of the path that next() would give, or infinity if there is none.
    double next_cost();

    /// Writes the next path's inputs. Call only while next_cost() is finite.
    void next(uint8_t* inputs);

private:
    struct Candidate {
        double cost;
        const float* history;
        int parent; ///< the path that it leaves, or -1
        int step;   ///< where it leaves, or the frame's length
        int branch; ///< by which it leaves, or the end state
        bool operator<(const Candidate& other) const { return cost > other.cost; }
    };

    float cost_by(const float* history, size_t step, size_t branch) const;
    void offer(const Candidate& candidate);
    void offer_detours();

    std::vector<Branch> d_branches;
    size_t d_slots;
    size_t d_outputs;
    size_t d_width;
    const float* d_costs = nullptr;
    size_t d_steps = 0;
    size_t d_size = 0;
    size_t d_taken = 0;
    int d_first_detour = 0;
    int d_detour_end = 0;
    double d_cutoff = 0;
    Candidate d_last{};
    bool d_detours_due = false;
    std::vector<Candidate> d_heap;
    std::vector<int> d_paths; ///< branches, [path, step]
};

/// The cheapest paths of a frame, best first.
class ListViterbi {
public:
    static constexpr size_t max_history = size_t{1} << 28; ///< steps x states

    explicit ListViterbi(const Trellis& trellis);

    /// Runs the forward pass, and returns the list to draw from.
    PathList& search(const float* costs, size_t steps, int start, int end, int size);

private:
    Viterbi d_search;
    PathList d_list;
    std::vector<float> d_costs;
    Aligned<float> d_history;
};

} // namespace gr::deeptrellis::trellis
