// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/trellis/costs.h"
#include "core/trellis/trellis.h"

#include <cmath>
#include <optional>

namespace gr::deeptrellis::trellis {

/// What BCJR reports for each step: costs of symbols, or soft bits ln P(1)/P(0) with the top bit first.
enum class Report { inputs, outputs, input_bits, output_bits, inputs_then_outputs };

struct BcjrOptions {
    Report report = Report::inputs;
    bool max_log = false;
    bool extrinsic = false;     ///< leave out the symbol's or bit's own prior or cost
    bool least_is_zero = false; ///< as gr-trellis does; otherwise exact costs are -ln P
    float ceiling = INFINITY;   ///< the cost of what is impossible
};

/// The BCJR algorithm in the log domain, for any trellis.
///
/// Each SIMD lane runs a frame or a segment of one. A segment first starts from uniform metrics, and then
/// again from those that its neighbour ended with, until it merges with its earlier run. Merging takes a few
/// constraint lengths; where it never happens the result is as exact, and takes as long as one lane would.
class Bcjr {
public:
    static constexpr size_t max_scratch = size_t{1} << 29; ///< floats

    /// With a table of distances, what is passed as costs holds samples instead.
    Bcjr(const Trellis& trellis, const BcjrOptions& options, std::optional<CostTable> table = {});

    /// Values reported for each step.
    size_t width() const { return d_width; }

    /// Throws if a frame of this length would be over the limit on memory.
    void require_room(size_t steps) const;

    /// Costs are [frame, step, output], priors [frame, step, input] or null, results [frame, step, width].
    void run(const float* costs, const float* priors, size_t frames, size_t steps, int start, int end,
             float* results);

    /// Runs one frame from these forward metrics, and replaces them with those before step `keep` < steps.
    void resume(const float* costs, const float* priors, size_t steps, int end, float* results,
                std::vector<float>& metrics, size_t keep);

    /// Metrics that allow one state, or all alike.
    void pin(int state, std::vector<float>& metrics) const;

    /// Sums of three table entries, in groups that are each reduced to one value.
    struct Groups {
        struct Term {
            uint32_t a, b, c;
        };
        std::vector<uint32_t> first{0};
        std::vector<Term> terms;
        bool all_pairs = true;
    };

    /// What the kernel works on. Tables hold one vector of lanes for each entry.
    struct Work {
        BcjrOptions options;
        std::optional<CostTable> table;
        size_t lanes = 0, states = 0, inputs = 0, outputs = 0, width = 0;
        size_t observed = 0; ///< costs or values in a step
        /// For a feed-forward shift register of at least 4 states, where [state, input] finds its cost.
        std::vector<uint32_t> register_costs;
        Groups forward, backward, by_input, by_output;
        std::vector<float> start, end;
        Aligned<float> values, costs, priors, alphas, betas, results, small;
        size_t segment_steps = 0; ///< of the last batch
        bool merges = true;       ///< whether segments have been merging soon
    };

    /// Frames that share the lanes.
    struct Batch {
        const float* costs;
        const float* priors;
        float* results;
        size_t frames, steps, segments;
    };

    using Kernel = void (*)(Work&, const Batch&);

private:
    void run_batches(const float* costs, const float* priors, size_t frames, size_t steps, float* results);
    size_t floats_per_step() const;

    Work d_work;
    Kernel d_kernel;
    size_t d_width;
};

/// BCJR on an endless stream. Forward metrics run on unbroken; each window's backward pass starts `depth`
/// steps beyond it.
class BcjrStream {
public:
    static constexpr int max_steps = 1 << 20;

    /// A window or depth of 0 has one picked.
    BcjrStream(const Trellis& trellis, const BcjrOptions& options, int window, int depth);

    size_t width() const { return d_search.width(); }
    void reset(int start);

    /// Appends the results that these steps release. Priors are given in all calls or in none.
    void push(const float* costs, const float* priors, size_t steps, std::vector<float>& results);

    /// Appends the results still held, for a stream that ends here.
    void finish(int end, std::vector<float>& results);

private:
    void release(size_t steps, int end, std::vector<float>& results);

    Bcjr d_search;
    size_t d_inputs;
    size_t d_outputs;
    size_t d_window;
    size_t d_depth;
    std::vector<float> d_metrics, d_costs, d_priors;
};

/// Fills in the lanes of the SIMD target in use, and returns its kernel.
Bcjr::Kernel choose_bcjr_kernel(Bcjr::Work& work);

} // namespace gr::deeptrellis::trellis
