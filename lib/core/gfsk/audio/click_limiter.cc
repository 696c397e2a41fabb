// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/audio/click_limiter.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::deeptrellis::gfsk {

ClickLimiter::ClickLimiter(double samples_per_symbol) : symbol_(std::lround(samples_per_symbol)) {}

std::vector<float> ClickLimiter::push(const float* samples, size_t count, bool is_last)
{
    // A sine's peak is 1.57 times its mean size.
    constexpr float kHeadroom = 1.4F;
    const size_t piece = 32 * symbol_, reach = 8 * symbol_;
    for (size_t i = 0; i < count; ++i)
        held_.push_back(std::abs(samples[i]) < 1e12F ? samples[i] : 0);
    std::vector<float> out;
    while (next_ + (is_last ? 1 : piece + reach) <= held_.size()) {
        const size_t first = next_ - std::min(next_, reach),
                     last = std::min(next_ + piece + reach, held_.size());
        const auto mean = static_cast<float>(std::accumulate(&held_[first], held_.data() + last, 0.0) /
                                             static_cast<double>(last - first));
        float loudest = 0;
        for (size_t from = first; from + symbol_ <= last; from += symbol_) {
            float sum = 0;
            for (size_t i = from; i < from + symbol_; ++i)
                sum += std::abs(held_[i] - mean);
            loudest = std::max(loudest, sum);
        }
        const float limit = kHeadroom * loudest / static_cast<float>(symbol_);
        for (const size_t end = std::min(next_ + piece, held_.size()); next_ < end; ++next_)
            out.push_back(std::clamp(held_[next_], mean - limit, mean + limit));
    }
    const size_t used = next_ - std::min(next_, reach);
    held_.erase(held_.begin(), held_.begin() + static_cast<std::ptrdiff_t>(used));
    next_ -= used;
    return out;
}

} // namespace gr::deeptrellis::gfsk
