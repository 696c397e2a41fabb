// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/link/kernels.h"

namespace gr::deeptrellis::link {

/// A recording, read between its samples through a polyphase low-pass filter. It is zero beyond its ends.
struct Interpolator {
    const Complex* samples;
    size_t count;
    /// [phases + 1][taps][2], each twice. Row p is for p / phases of a sample after tap taps / 2 - 1.
    const float* table;
    size_t phases, taps;

    Complex at(double position) const;

    /// Writes `hop` samples from each knot up to the next, each turned back by the carrier's angle. Positions
    /// and angles run straight between the knots.
    void resample(const double* positions, const double* angles, size_t knots, size_t hop,
                  Complex* out) const;
};

} // namespace gr::deeptrellis::link
