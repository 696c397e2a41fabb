// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/complex.h"

namespace gr::deeptrellis::ble {

/// A copy of an LE Coded burst in which each loud stretch is divided by its noise power, which makes Gaussian
/// costs right again.
struct Weighted {
    SampleBuffer samples; ///< none if no stretch is loud
    int64_t longest_stretch = 0;
};

/// `address` is where the access address begins. Its quieter parts set the level that counts as normal.
/// The usual level is taken as `headroom` times that of the address.
Weighted weighted_by_noise(Samples samples, int64_t address, float headroom);

} // namespace gr::deeptrellis::ble
