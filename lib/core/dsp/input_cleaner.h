// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/complex.h"

namespace gr::deeptrellis::dsp {

constexpr float kMaxPower = 1e24F;

/// Zeroes the samples that are NaN, infinite or beyond 1e12, and returns how many there were.
size_t zero_unusable(Complex* samples, size_t count);

/// Takes the DC offset and unusable samples out of a radio's stream.
///
/// The offset is a mean of short blocks, each weighted by the inverse of its power about the offset. A
/// plain mean would leave a trace of a strong packet on a weak one that follows it.
class InputCleaner {
public:
    explicit InputCleaner(double samp_rate);

    /// It scales the samples at even and at odd indices in the same pass.
    void clean(Complex* samples, size_t count, float even_gain, float odd_gain);
    uint64_t unusable() const { return unusable_; }

private:
    void add(std::complex<double> mean, double variance);

    size_t block_;
    std::complex<double> offset_;
    double weight_ = 0;
    int contradictions_ = 0;
    std::complex<double> rival_; ///< the mean of the first of those
    uint64_t unusable_ = 0;
};

} // namespace gr::deeptrellis::dsp
