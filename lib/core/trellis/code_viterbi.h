#pragma once

#include "core/trellis/costs.h"
#include "core/trellis/viterbi.h"

namespace gr::deeptrellis::trellis {

/// Viterbi on the soft bits of a code, in 16-bit arithmetic where that loses nothing.
///
/// Soft bits are scaled a stretch at a time, so their unit does not matter. Floating point takes over for a
/// stretch whose peak dwarfs the rest, and for codes that are small or lack a tap at either end.
class CodeViterbi : public Viterbi {
public:
    /// Steps scaled alike: the usual frame of 2048 bits with its tail.
    static constexpr size_t stretch = 2080;

    explicit CodeViterbi(const Trellis& code);

    /// Soft bits are [step, coded bit]. A NaN is an erasure. path_cost() does not count these steps.
    void advance_soft(const float* soft, size_t steps);

    struct Work {
        size_t states = 0;
        size_t bits = 0;
        Aligned<int16_t> signs;  ///< [bit, butterfly]: -1 where its first branch sends a 1, and otherwise 1
        Aligned<int32_t> levels; ///< each quantised soft bit in both halves
        Aligned<int16_t> metrics;
    };

    /// Returns false, with nothing changed, if the stretch does not suit 16 bits.
    using Kernel = bool (*)(Work&, float* metrics, const float* soft, size_t steps, uint8_t* decisions);

private:
    BitCosts d_bit_costs;
    Aligned<float> d_costs;
    Work d_work;
    Kernel d_kernel = nullptr;
};

} // namespace gr::deeptrellis::trellis
