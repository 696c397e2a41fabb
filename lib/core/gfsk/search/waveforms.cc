// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/search/waveforms.h"

#include "core/dsp/kernels.h"
#include "core/gfsk/modulator.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr int kIndexSteps = 7; // odd, so that the middle index is among them

struct Trajectory {
    std::vector<double> phase, frequency; // for a modulation index of 1
};

Trajectory trajectory(const Waveforms::Shape& shape, const std::vector<uint8_t>& pattern)
{
    const int length = static_cast<int>(pattern.size());
    Trajectory result;
    for (int i = 0; i < (length - shape.memory) * shape.oversampling; ++i) {
        // Measured from the centre of the pattern's first symbol.
        const double time = (shape.memory - 1) / 2.0 + (i + 0.5) / shape.oversampling;
        double phase = 0, frequency = 0;
        for (int k = 0; k < length; ++k) {
            const double turn = pattern[k] ? kPi : -kPi;
            phase += turn * (phase_pulse(shape.bt, time - k) - (k < shape.memory));
            frequency += turn * frequency_pulse(shape.bt, time - k);
        }
        result.phase.push_back(phase);
        result.frequency.push_back(frequency);
    }
    return result;
}

} // namespace

Waveforms::Waveforms(const Shape& shape, const std::vector<std::vector<uint8_t>>& patterns)
    : shape_(shape), labels_(static_cast<int>(patterns.size())),
      symbols_(static_cast<int>(patterns.front().size()) - shape.memory),
      columns_((2 * static_cast<int>(patterns.size()) + dsp::kColumnGroup - 1) / dsp::kColumnGroup *
               dsp::kColumnGroup)
{
    const size_t count = patterns.size();
    for (int step = 0; step < kIndexSteps; ++step) {
        const double index = shape.min_index + (shape.max_index - shape.min_index) * step / (kIndexSteps - 1);
        weights_.push_back({static_cast<float>(index), SampleBuffer(samples() * columns_),
                            std::vector<float>(samples() * count), std::vector<float>(count)});
    }
    for (size_t label = 0; label < count; ++label) {
        const Trajectory path = trajectory(shape, patterns[label]);
        double mean = 0;
        for (const double phase : path.phase)
            mean += phase / samples();
        const auto ones = std::count(patterns[label].begin() + shape.memory, patterns[label].end(), 1);
        mean_phase_.at(label) = static_cast<float>(mean);
        turn_.at(label) = static_cast<float>(kPi * (2 * ones - symbols_));
        for (size_t k = shape.memory; k < patterns[label].size(); ++k)
            sent_.at(label) = sent_.at(label) << 1 | patterns[label][k];
        for (Weights& weights : weights_) {
            for (int i = 0; i < samples(); ++i) {
                const Complex weight = phasor(-weights.index * (path.phase[i] - mean));
                const auto frequency = static_cast<float>(weights.index * path.frequency[i]);
                const size_t at = i * columns_ + label;
                weights.values.re[at] = weight.real();
                weights.values.im[at] = weight.imag();
                weights.values.re[at + count] = weight.real() * frequency;
                weights.values.im[at + count] = weight.imag() * frequency;
                weights.frequency[i * count + label] = frequency;
                weights.mean_squares[label] += frequency * frequency / samples();
            }
        }
    }
}

const Waveforms::Weights& Waveforms::nearest(float index) const
{
    const Weights* best = &weights_[kIndexSteps / 2];
    for (const Weights& weights : weights_)
        if (std::abs(weights.index - index) < std::abs(best->index - index))
            best = &weights;
    return *best;
}

std::vector<Complex> Waveforms::synthesise(const std::vector<uint8_t>& labels) const
{
    const Weights& middle = weights_[kIndexSteps / 2];
    std::vector<Complex> waveform;
    double reached = 0;
    for (const uint8_t label : labels) {
        const Complex mean = phasor(middle.index * (reached + mean_phase_[label]));
        for (int i = 0; i < samples(); ++i)
            waveform.push_back(mean * std::conj(middle.values.view()[i * columns_ + label]));
        reached += turn_[label];
    }
    return waveform;
}

std::vector<std::vector<uint8_t>> all_patterns(int count)
{
    std::vector<std::vector<uint8_t>> patterns(1 << count);
    for (size_t value = 0; value < patterns.size(); ++value)
        for (int age = count - 1; age >= 0; --age)
            patterns[value].push_back((value >> age) & 1);
    return patterns;
}

} // namespace gr::deeptrellis::gfsk
