// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <vector>

namespace gr::deeptrellis::gfsk {

/// Clips what stands far above the loudest symbol nearby, before a filter spreads it over whole symbols. A
/// weak FM signal's errors come mostly from such clicks. Unusable samples become zero.
class ClickLimiter {
public:
    explicit ClickLimiter(double samples_per_symbol);

    /// Returns the samples that are ready, which are all that are left if `is_last`.
    std::vector<float> push(const float* samples, size_t count, bool is_last);

private:
    size_t symbol_; ///< samples
    std::vector<float> held_;
    size_t next_ = 0; ///< the first held sample that has not been given
};

} // namespace gr::deeptrellis::gfsk
