// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/complex.h"

namespace gr::deeptrellis::gfsk {

/// Cuts one band out of real audio, moves it to baseband and resamples it.
///
/// Output n lies at input sample n times `step`. Frequencies are in cycles an input sample.
class AudioFilter {
public:
    struct Band {
        double low, high; ///< where the gain is a half
        double edge;      ///< the width of each slope
        double centre;    ///< what becomes zero
    };

    AudioFilter(const Band& band, double step);

    /// Appends the outputs that these samples complete.
    void push(const std::vector<float>& samples, std::vector<Complex>& out);

    /// Appends those that lie before the input's end.
    void finish(std::vector<Complex>& out);

private:
    double step_, centre_;
    int taps_, phases_;
    bool is_real_;
    SampleBuffer bank_; ///< [phase][tap]
    std::vector<float> held_;
    int64_t first_held_, outputs_ = 0;
};

} // namespace gr::deeptrellis::gfsk
