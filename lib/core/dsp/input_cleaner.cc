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
        const double weight = 1 / std::max(mean_power - std::norm(mean), 1e-6 * mean_power + 1e-36);
        constexpr double kKept = 1 - kBlockSeconds / kMemorySeconds;
        weighted_sum_ *= kKept;
        weight_ *= kKept;
        // Digital silence is padding, and says nothing about the radio.
        if (block.energy > 0) {
            weighted_sum_ += weight * mean;
            weight_ += weight;
        }
    }
    if (weight_ < 1e-100)
        weighted_sum_ = weight_ = 0;
    const Complex offset(weight_ > 0 ? weighted_sum_ / weight_ : 0);
    subtract(samples, count, offset, even_gain, odd_gain);
    const size_t unchecked = any_unusable ? 0 : count / block_ * block_;
    unusable_ += zero_unusable(samples + unchecked, count - unchecked);
}

} // namespace gr::deeptrellis::dsp
