// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/complex.h"

namespace gr::deeptrellis::dsp {

/// A windowed-sinc low-pass filter of unit gain. The cutoff is in cycles a sample, the centre in taps.
std::vector<float> low_pass(int tap_count, double cutoff, double centre);

/// Samples that resample() reads to either side of those that it is asked for.
constexpr int kResamplerReach = 9;

struct Resampling {
    double first; ///< position of the first output in the input
    int stride;   ///< 1 or 2 input samples for each output
    int count;
    double phase, frequency; ///< the carrier to remove: radians at `first`, and radians an input sample
};

/// Removes a carrier, then interpolates through a filter that keeps white noise white at the output's rate.
/// Positions outside the input read as zero.
void resample(Samples in, const Resampling& plan, SampleBuffer& out);

} // namespace gr::deeptrellis::dsp
