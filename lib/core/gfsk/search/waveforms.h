// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "core/dsp/complex.h"

#include <array>

namespace gr::deeptrellis::gfsk {

/// What the transmitter can send during one trellis step.
///
/// A step is cut so that its waveform depends only on the step's own symbols and on `memory` earlier ones:
/// with a memory of 1 it runs from one symbol's centre to another's. Each such run of symbols is a pattern,
/// and its index is a branch's label. Phases are relative to the one reached once the earlier symbols are
/// complete.
class Waveforms {
public:
    static constexpr int kMaxLabels = 16;

    struct Shape {
        double bt;
        double min_index, max_index; ///< the modulation indices to expect
        int memory;
        int oversampling; ///< samples a symbol
    };

    /// The weights for one modulation index, as [sample][column]. Column `label` is the conjugate waveform
    /// less its mean phase; column `labels() + label` is that times the waveform's frequency, for timing
    /// errors.
    struct Weights {
        float index;
        SampleBuffer values;
        std::vector<float> frequency;    ///< radians a symbol, as [sample][label]
        std::vector<float> mean_squares; ///< of the frequency, for each label
    };

    Waveforms(const Shape& shape, const std::vector<std::vector<uint8_t>>& patterns);

    const Shape& shape() const { return shape_; }
    int labels() const { return labels_; }
    int columns() const { return columns_; }
    int symbols() const { return symbols_; }
    int samples() const { return symbols_ * shape_.oversampling; }

    /// Radians for each unit of modulation index: the step's mean phase, and the whole turn of its symbols.
    const float* mean_phases() const { return mean_phase_.data(); }
    const float* turns() const { return turn_.data(); }

    /// A step's own symbols, the last one lowest.
    unsigned sent(int label) const { return sent_[label]; }

    const Weights& nearest(float index) const;

    /// The waveform of a run of steps at the middle modulation index, starting from phase 0.
    std::vector<Complex> synthesise(const std::vector<uint8_t>& labels) const;

private:
    Shape shape_;
    int labels_, symbols_, columns_;
    std::array<float, kMaxLabels> mean_phase_{}, turn_{};
    std::array<unsigned, kMaxLabels> sent_{};
    std::vector<Weights> weights_;
};

/// Every run of `count` symbols, in the order of their value with the newest symbol lowest.
std::vector<std::vector<uint8_t>> all_patterns(int count);

} // namespace gr::deeptrellis::gfsk
