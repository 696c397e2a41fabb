// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/trellis/aligned.h"

namespace gr::deeptrellis::trellis {

/// Costs that are a sum of one term for each value of a step, evaluated for all output symbols at once.
struct CostTable {
    enum class Term {
        hinge,    ///< max(value * entry, 0), and 0 for NaN
        square,   ///< weight * (value - entry)^2
        linear,   ///< value * entry
        distance, ///< square, with the weight left at 1 and the constants at 0
        nearest,  ///< 0 for the first output with the least distance, and 1 for the others
    };

    CostTable(Term term, size_t outputs, size_t values);

    float& entry(size_t value, size_t output) { return entries[value * stride + output]; }

    /// From [step, value] to [step, output].
    void compute(const float* in, size_t steps, float* costs) const;

    /// From [step, value, lane] to [step, output, lane], with the lanes of the SIMD target in use.
    /// For Term::distance and Term::nearest only.
    void compute_lanes(const float* in, size_t steps, float* costs) const;

    Term term;
    size_t outputs;
    size_t values;
    size_t stride;
    float weight = 1;
    Aligned<float> entries;
    Aligned<float> constant; ///< for each output
};

/// The costs of the symbols that some soft bits make up, the first being the top bit.
class BitCosts {
public:
    explicit BitCosts(int bits);
    size_t bits() const { return d_table.values; }
    void compute(const float* soft, size_t steps, float* costs) const { d_table.compute(soft, steps, costs); }

private:
    CostTable d_table;
};

} // namespace gr::deeptrellis::trellis
