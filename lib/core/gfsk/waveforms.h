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
    int labels() const { return static_cast<int>(turn_.size()); }
    int columns() const { return columns_; }
    int symbols() const { return symbols_; }
    int samples() const { return symbols_ * shape_.oversampling; }

    /// Radians for each unit of modulation index: the step's mean phase, and the whole turn of its symbols.
    float mean_phase(int label) const { return mean_phase_[label]; }
    float turn(int label) const { return turn_[label]; }

    const Weights& nearest(float index) const;

    /// The waveform of a run of steps at the middle modulation index, starting from phase 0.
    std::vector<Complex> synthesise(const std::vector<uint8_t>& labels) const;

private:
    Shape shape_;
    int symbols_, columns_;
    std::vector<float> mean_phase_, turn_;
    std::vector<Weights> weights_;
};

/// A trellis with one input bit for each step, whose labels index a Waveforms.
struct Branch {
    uint8_t next, label;
};
using BitTrellis = std::vector<std::array<Branch, 2>>;

/// Every run of `count` symbols, in the order of their value with the newest symbol lowest.
std::vector<std::vector<uint8_t>> all_patterns(int count);

/// Uncoded GFSK, for the labels of all_patterns(memory + 1). A state is the last `memory` symbols, and above
/// them the number of ones so far modulo `phase_classes`, which keeps paths of different phase from merging.
BitTrellis uncoded_trellis(int memory, int phase_classes);

} // namespace gr::deeptrellis::gfsk
