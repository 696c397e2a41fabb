// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace gr::deeptrellis::learn {

/// Costs as a function of one or two inputs, interpolated on a grid.
///
/// The grid is even in z / (1 + |z|), with z = (x - centre) / scale: fine where samples are common, and
/// reaching far into heavy tails. Cells where interpolation is poor are left to the caller's exact function.
struct CostTable {
    size_t inputs, cells, classes; ///< `cells` along each input.
    std::array<float, 2> centre, scale;
    const float* values;    ///< [cells + 1]([cells + 1])[classes]
    const uint8_t* trusted; ///< [cells]([cells])

    /// samples [count][inputs] -> costs [count][classes]. Returns the rows that it left unwritten.
    std::vector<int64_t> look_up(const float* samples, size_t count, float* costs) const;
};

} // namespace gr::deeptrellis::learn
