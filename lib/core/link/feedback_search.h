// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/link/kernels.h"

#include <cstdint>
#include <vector>

namespace gr::deeptrellis::link {

/// Delayed decision-feedback sequence estimation (Duel-Hallen and Heegard, 1989): a Viterbi search over the
/// first `memory` taps of a channel, in which each survivor cancels the later taps with its own symbols.
/// A survivor is one 64-bit word of symbols, so decisions are at hand at every step, as tracking loops need.
class FeedbackSearch {
public:
    static constexpr size_t kMaxBranches = 4096;
    static constexpr int kUnknown = -1;

    /// The target starts with 1. `bias` times a point's energy is taken off its metric, which makes the
    /// search exact behind a minimum mean-square error filter with that error.
    FeedbackSearch(std::vector<Complex> points, const std::vector<Complex>& target, int memory, float bias);

    /// The symbols that a survivor holds, and so the most taps that a target may have.
    static size_t depth(size_t points);

    /// For the samples that follow. It has no more taps than the first.
    void retarget(const Samples& target);

    /// Takes one sample, whose newest symbol may be known. Its squared errors count `weight` times.
    void step(Complex sample, int known, float weight = 1);

    /// The best survivor's symbol `age` steps before the last.
    uint8_t symbol(size_t age) const { return survivors_[best_] >> (age * bits_) & ((1U << bits_) - 1); }

    /// What the best survivor expected of the sample `age` steps before the last.
    Complex expected(size_t age) const;

    /// Ends the search, and returns a symbol for each step.
    std::vector<uint8_t> finish();

private:
    /// Each size is 0 where it is not known in advance.
    template <size_t kStates, size_t kInputs, bool kWeighs = true>
    void extend(Complex sample, int known, float weight);
    Complex tail(uint64_t earlier) const;

    Samples points_;
    std::vector<float> reals_, imaginaries_, penalties_; ///< Of the points, padded to whole vectors.
    size_t bits_, depth_, group_bits_;
    std::vector<Complex> tails_; ///< [group of earlier symbols][their values]: what they add to a sample
    std::vector<float> metrics_, next_metrics_;
    std::vector<uint64_t> survivors_, next_survivors_;
    Samples rests_; ///< The sample, less each survivor's earlier symbols.
    std::vector<uint8_t> decided_;
    size_t best_ = 0, steps_ = 0;
    float least_ = 0;
};

/// Each symbol's number where that is known, and else kUnknown. It may end before its frame does.
using Known = std::vector<int16_t>;

inline int symbol_at(const Known& known, size_t k)
{
    return k < known.size() ? known[k] : FeedbackSearch::kUnknown;
}

} // namespace gr::deeptrellis::link
