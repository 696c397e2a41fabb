// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/band/antennas/combiner.h"

namespace gr::deeptrellis::band {

/// The combiner between plain arrays. Output sample n belongs to input sample n.
class CombinedStream {
public:
    CombinedStream(double samp_rate, double bandwidth);

    /// Samples that are not finite count as zero.
    void push(const Complex* first, const Complex* second, size_t count);

    /// Ends the stream, after which every sample that was pushed can be taken.
    void finish();

    size_t waiting() const { return std::min(output_.end(), pushed_) - taken_; }

    /// Returns how many samples it wrote.
    size_t take(Complex* out, size_t most);

private:
    Combiner combiner_;
    dsp::Tape output_{0, 0};
    std::vector<Complex> cleaned_;
    int64_t pushed_ = 0, taken_ = 0;
};

} // namespace gr::deeptrellis::band
