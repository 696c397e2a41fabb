// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/dsp/resampler.h"

#include "core/dsp/kernels.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::deeptrellis::dsp {
namespace {

constexpr int kTaps = 16;
constexpr int kTapsBefore = kTaps / 2 - 1;
constexpr int kFractions = 64;

std::vector<std::vector<float>> filter_bank(int stride)
{
    std::vector<std::vector<float>> bank;
    for (int fraction = 0; fraction <= kFractions; ++fraction)
        bank.push_back(
            low_pass(kTaps, 0.5 / stride, kTapsBefore + static_cast<double>(fraction) / kFractions));
    return bank;
}

void copy_padded(Samples in, int64_t from, int64_t count, SampleBuffer& out)
{
    out.re.assign(count, 0);
    out.im.assign(count, 0);
    const int64_t begin = std::max<int64_t>(from, 0), end = std::min(from + count, in.size);
    if (begin >= end)
        return;
    std::copy(in.re + begin, in.re + end, out.re.begin() + (begin - from));
    std::copy(in.im + begin, in.im + end, out.im.begin() + (begin - from));
}

} // namespace

std::vector<float> low_pass(int tap_count, double cutoff, double centre)
{
    std::vector<float> taps(tap_count);
    for (int k = 0; k < tap_count; ++k) {
        const double time = k - centre, angle = 2 * kPi * cutoff * time;
        const double hamming = 0.54 + 0.46 * std::cos(2 * kPi * time / tap_count);
        taps[k] = static_cast<float>(hamming * (angle == 0 ? 1 : std::sin(angle) / angle));
    }
    const float gain = std::accumulate(taps.begin(), taps.end(), 0.0F);
    for (float& tap : taps)
        tap /= gain;
    return taps;
}

void resample(Samples in, const Resampling& plan, SampleBuffer& out)
{
    static const std::vector<std::vector<float>> banks[] = {filter_bank(1), filter_bank(2)};
    thread_local SampleBuffer rotated;

    const double whole = std::floor(plan.first);
    const auto& taps = banks[plan.stride - 1][std::lround((plan.first - whole) * kFractions)];
    const int64_t from = static_cast<int64_t>(whole) - kTapsBefore;
    const int needed = plan.count * plan.stride + kTaps;
    rotated.resize(needed);
    const bool inside = from >= 0 && from + needed <= in.size;
    if (!inside)
        copy_padded(in, from, needed, rotated);
    rotate(inside ? in.part(from, needed) : rotated.view(),
           -plan.phase - plan.frequency * (from - plan.first), -plan.frequency, rotated.re.data(),
           rotated.im.data());

    out.resize(plan.count);
    fir(rotated.re.data(), taps.data(), kTaps, out.re.data(), plan.count, plan.stride);
    fir(rotated.im.data(), taps.data(), kTaps, out.im.data(), plan.count, plan.stride);
}

} // namespace gr::deeptrellis::dsp
