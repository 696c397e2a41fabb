// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/complex.h"

namespace gr::deeptrellis::ble {

/// Correlates a stream of one sample a symbol with a sequence of signs, at every position and on a grid of
/// carriers. Neighbouring symbols are summed first, and what is symmetric in time and in frequency is
/// computed once, so that each carrier costs a quarter of a real product for each symbol, or less.
class CarrierScan {
public:
    static constexpr int kMostGroups = 32, kPadding = 16;

    /// `carriers`, a multiple of 4, lie evenly around zero, `step` cycles a symbol apart. The signs make an
    /// even number of groups of 2 or 4.
    CarrierScan(std::vector<float> signs, int group, int carriers, double step);

    int carriers() const { return carriers_; }
    /// In cycles a symbol.
    double frequency(int carrier) const { return (carrier - (carriers_ - 1) / 2.0) * step_; }

    /// best[i] is the largest, over the carriers, of scales[carrier] times the correlation's power from in[i]
    /// on. It reads and writes up to kPadding values more than `count` needs.
    void run(Samples in, int count, const float* scales, float* best) const;

private:
    std::vector<float> signs_;
    int group_, carriers_;
    double step_;
    std::vector<float>
        turns_; ///< [two positive carriers][two groups, from the middle out][carrier][cosine, sine]
};

} // namespace gr::deeptrellis::ble
