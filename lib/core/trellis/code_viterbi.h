// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/trellis/costs.h"
#include "core/trellis/viterbi.h"

#include <array>

namespace gr::deeptrellis::trellis {

/// Viterbi on the soft bits of a code, in 16-bit arithmetic where that loses nothing measurable.
///
/// The kernel takes no decisions at each step. A metric has 12 bits, and below them a tag that names the
/// four oldest bits of its state. Comparisons carry the tag along with the survivor, so four steps later
/// it says where that survivor came from.
///
/// A vector that is too wide for one search holds two, one on each half of a stretch. The second starts from
/// a guess, and is run again from the first's end until the two runs merge, so every width finds the same
/// path.
///
/// Soft bits are scaled a stretch at a time, so their unit does not matter. Floating point takes over for a
/// stretch whose peak dwarfs the rest, and for codes that are small, recursive or lack a tap at either end.
class CodeViterbi : private Viterbi {
public:
    /// Steps scaled alike: the usual frame of 2048 bits with its tail.
    static constexpr size_t kStretch = 2080;
    /// Steps for which a tag lasts, which are also its bits.
    static constexpr size_t kGroup = 4;

    explicit CodeViterbi(const Trellis& code);

    /// Begins a pass in a state or from metrics, as Viterbi does.
    template <typename Start>
    void reset(Start start)
    {
        Viterbi::reset(start);
        stretches_.clear();
        steps_ = tags_used_ = 0;
    }

    /// Soft bits are [step, coded bit]. A NaN is an erasure.
    void advance_soft(const float* soft, size_t steps);

    using Viterbi::metrics;

    /// Writes the inputs of `count` steps from `first` on the survivor that ends in `end`, or on the best.
    void trace_from(int end, size_t first, size_t count, uint8_t* inputs);

    struct Work {
        size_t states = 0;
        size_t bits = 0;
        size_t group_tags = 0;    ///< the most words of tags that a group of steps leaves
        std::vector<int> outputs; ///< of each butterfly's first branch
        /// For searches of 8 lanes and of 16, [step of a group, term, butterfly]: the bytes of the step's
        /// terms that the butterfly's first branch takes.
        std::array<Aligned<uint8_t>, 2> picks;
        Aligned<int32_t> terms; ///< for each soft bit, a term of the branch costs and its negative
        Aligned<int16_t> metrics;
    };

    struct Kernel {
        /// Takes whole groups. Returns false, with nothing changed, if the stretch does not suit 16 bits.
        bool (*advance)(Work&, float* metrics, const float* soft, size_t steps, int16_t* tags) = nullptr;
        /// Follows a survivor back through a stretch, and returns its state at the start.
        int (*trace)(const int16_t* tags, size_t steps, int state, uint8_t* inputs) = nullptr;
    };

private:
    struct Stretch {
        size_t steps;
        bool tagged;
    };

    BitCosts bit_costs_;
    Aligned<float> costs_;
    Work work_;
    Kernel kernel_;
    std::vector<Stretch> stretches_;
    size_t steps_ = 0; ///< of both kinds; the base class counts those in floating point
    Aligned<int16_t> tags_;
    size_t tags_used_ = 0;
    std::vector<uint8_t> inputs_;
};

} // namespace gr::deeptrellis::trellis
