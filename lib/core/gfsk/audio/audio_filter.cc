// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/gfsk/audio/audio_filter.h"

#include "core/dsp/resampler.h"

#include <cmath>
#include <numeric>

namespace gr::deeptrellis::gfsk {
namespace {

constexpr int kLanes = 16;

/// Separate sums let the compiler use vectors.
float filter_output(const float* taps, const float* samples, int count)
{
    float sums[kLanes] = {};
    for (int at = 0; at < count; at += kLanes)
        for (int lane = 0; lane < kLanes; ++lane)
            sums[lane] += taps[at + lane] * samples[at + lane];
    return std::accumulate(sums, sums + kLanes, 0.0F);
}

} // namespace

AudioFilter::AudioFilter(const Band& band, double step)
    : step_(step), centre_(band.centre),
      taps_(kLanes * static_cast<int>(std::ceil(3.3 / band.edge / kLanes))), // a Hamming window's length
      phases_(static_cast<int>(std::ceil(64 / step))), is_real_(band.low == -band.high), held_(taps_ / 2),
      first_held_(-taps_ / 2)
{
    const double middle = (band.low + band.high) / 2;
    for (int phase = 0; phase <= phases_; ++phase) {
        const double centre = 0.5 * taps_ - 1 + static_cast<double>(phase) / phases_;
        const std::vector<float> taps = dsp::low_pass(taps_, band.high - middle, centre);
        std::vector<Complex> shifted(taps_);
        for (int i = 0; i < taps_; ++i)
            shifted[i] = taps[i] * phasor(2 * kPi * middle * (centre - i));
        // An offset may be far larger than the tones, so none of it may pass.
        const Complex leak =
            is_real_ ? 0
                     : std::accumulate(shifted.begin(), shifted.end(), Complex()) / static_cast<float>(taps_);
        for (Complex tap : shifted) {
            tap -= leak;
            bank_.re.push_back(tap.real());
            bank_.im.push_back(tap.imag());
        }
    }
}

void AudioFilter::push(const std::vector<float>& samples, std::vector<Complex>& out)
{
    held_.insert(held_.end(), samples.begin(), samples.end());
    for (;; ++outputs_) {
        const double time = static_cast<double>(outputs_) * step_;
        const auto whole = static_cast<int64_t>(time);
        const int64_t first = whole + 1 - taps_ / 2 - first_held_;
        if (first + taps_ > static_cast<int64_t>(held_.size())) {
            held_.erase(held_.begin(), held_.begin() + first);
            first_held_ += first;
            return;
        }
        const size_t row = taps_ * std::lround((time - static_cast<double>(whole)) * phases_);
        const float re = filter_output(&bank_.re[row], &held_[first], taps_);
        out.push_back(is_real_ ? re
                               : Complex(re, filter_output(&bank_.im[row], &held_[first], taps_)) *
                                     phasor(-2 * kPi * centre_ * time));
    }
}

void AudioFilter::finish(std::vector<Complex>& out) { push(std::vector<float>(taps_ / 2), out); }

} // namespace gr::deeptrellis::gfsk
