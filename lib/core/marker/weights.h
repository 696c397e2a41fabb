// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>

namespace gr::deeptrellis::marker {

/// The constants of the recursions over drift. The exact detector and FBNet differ only in these.
///
/// A received r is bit 0 with probability sigmoid(gain r). Each received symbol that a term consumes
/// multiplies it by one constant, chosen so that rows do not lean to one side of the window. No
/// posterior depends on that constant, since all paths consume the same symbols.
struct Weights {
    struct Recursion {
        double inserted; ///< FBNet's term for a sent symbol with one insertion beside it
        double deleted;
        double sent;
        float gain;
    };
    struct Output {
        double deleted;
        double sent;
    };

    Recursion forward;
    Recursion backward;
    std::array<Output, 2> output; ///< for bit 0 and bit 1
    float output_gain;
    bool exact;            ///< runs of insertions of any length, with `p_ins` for each
    double p_ins;          ///< exact only
    float p_sub;           ///< exact only
    double drift_variance; ///< for each sent symbol; sizes the window

    /// `gain` is 2 amplitude / sigma^2, or infinite for hard input.
    static Weights of_channel(double p_ins, double p_del, double p_sub, double gain);

    /// From w1 to w13.
    static Weights of_fbnet(const std::array<float, 13>& w);
};

} // namespace gr::deeptrellis::marker
