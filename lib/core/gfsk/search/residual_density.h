// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <vector>

namespace gr::deeptrellis::gfsk {

/// The density of what is left once the signal is taken away, as -ln p over the residual's magnitude.
/// Interference comes and goes, so there is one table for each window of time.
class ResidualDensity {
public:
    /// `costs` is [window][bin]. Bin i lies at (i + 1/2) times the window's bin width; the last goes on for
    /// ever.
    ResidualDensity(std::vector<float> costs, std::vector<float> bin_widths, int window_symbols,
                    float amplitude);

    struct Table {
        const float* costs;
        int bins;
        float bins_per_unit;
        float information; ///< about the phase, in each sample
    };
    Table at(double symbol) const;
    float amplitude() const { return amplitude_; }

private:
    std::vector<float> costs_, bin_widths_, information_;
    int bins_, window_symbols_;
    float amplitude_;
};

} // namespace gr::deeptrellis::gfsk
