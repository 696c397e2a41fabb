// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/dsp/input_cleaner.h"

#include "core/dsp/kernels.h"

#include <algorithm>

namespace gr::deeptrellis::dsp {
namespace {

constexpr double kBlockSeconds = 64e-6, kMemorySeconds = 10e-3;

} // namespace

size_t zero_unusable(Complex* samples, size_t count)
{
    size_t found = 0;
    for (size_t i = 0; i < count; ++i) {
        if (!(power(samples[i]) < kMaxPower)) {
            samples[i] = 0;
            ++found;
        }
    }
    return found;
}

InputCleaner::InputCleaner(double samp_rate) : block_(static_cast<size_t>(samp_rate * kBlockSeconds)) {}

void InputCleaner::add(std::complex<double> mean, double variance)
{
    constexpr double kKept = 1 - kBlockSeconds / kMemorySeconds;
    constexpr int kMostContradictions = 8;
    weight_ *= kKept;
    // Digital silence is padding, and a stuck converter too says nothing about the radio.
    if (variance <= 1e-5 * std::norm(mean) + 1e-36) {
        offset_ = weight_ > 0 ? offset_ : mean;
        return;
    }
    const double distance = weight_ > 0 ? std::norm(mean - offset_) : 0, weight = 1 / (variance + distance);
    // However quiet the blocks behind an estimate were, it gives way when all that follow disagree alike. A
    // tone near the centre disagrees in a new direction each time.
    const bool is_alike = contradictions_ > 0 && std::norm(mean - rival_) < distance / 4;
    contradictions_ = distance > variance / 4 ? (is_alike ? contradictions_ + 1 : 1) : 0;
    rival_ = is_alike ? rival_ : mean;
    if (contradictions_ == kMostContradictions)
        weight_ = contradictions_ = 0;
    weight_ += weight;
    offset_ += weight / weight_ * (mean - offset_);
}

void InputCleaner::clean(Complex* samples, size_t count, float even_gain, float odd_gain)
{
    bool any_unusable = false;
    for (size_t from = 0; from + block_ <= count; from += block_) {
        const Sums block = sums(samples + from, block_);
        if (!(block.energy < kMaxPower)) {
            any_unusable = true;
            continue;
        }
        const std::complex<double> mean = std::complex<double>(block.samples) / static_cast<double>(block_);
        const double mean_power = block.energy / static_cast<double>(block_);
        add(mean, mean_power - std::norm(mean));
    }
    if (weight_ < 1e-100)
        weight_ = 0;
    subtract(samples, count, Complex(offset_), even_gain, odd_gain);
    const size_t unchecked = any_unusable ? 0 : count / block_ * block_;
    unusable_ += zero_unusable(samples + unchecked, count - unchecked);
}

} // namespace gr::deeptrellis::dsp
