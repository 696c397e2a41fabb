// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/polar/false_alarm.h"

#include <algorithm>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/polar/false_alarm.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::polar::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

/// With sizes w, of which those that contradict the word add up to c, any s >= 0 gives the bound
/// exp(s c) times the product of (1 + exp(-s w)) / 2. The least is where the sum of w / (1 + exp(s w)) is c.
double bound_fit(const float* agreements, size_t count)
{
    constexpr int kMostSteps = 30;
    constexpr float kCloseEnough = 0.02F; // in the bound's logarithm
    constexpr float kNegligibleExponent = 40;
    const hn::CappedTag<float, 8> d;
    const size_t lanes = hn::Lanes(d);
    const auto zero = hn::Zero(d), one = hn::Set(d, 1);

    auto against = zero, peaks = zero;
    size_t received = 0;
    for (size_t at = 0; at < count; at += lanes) {
        const auto value = hn::LoadU(d, agreements + at);
        against = hn::Sub(against, hn::Min(value, zero));
        peaks = hn::Max(peaks, hn::Abs(value));
        received += hn::CountTrue(d, hn::Ne(value, zero));
    }
    const float peak = std::max(hn::GetLane(hn::MaxOfLanes(d, peaks)), 1e-30F);
    const float contradicted = hn::GetLane(hn::SumOfLanes(d, against)) / peak;
    if (contradicted == 0)
        return -M_LN2 * static_cast<double>(received);

    const auto size_at = [&](size_t at) HWY_ATTR {
        return hn::Mul(hn::Abs(hn::LoadU(d, agreements + at)), hn::Set(d, 1 / peak));
    };
    float s = 0;
    const auto odds_of = [&](auto size) HWY_ATTR {
        const auto exponent = hn::Mul(size, hn::Set(d, s));
        const auto limit = hn::Set(d, kNegligibleExponent);
        return hn::IfThenElseZero(hn::Lt(exponent, limit), hn::Exp(d, hn::Neg(hn::Min(exponent, limit))));
    };
    for (int step = 0; step < kMostSteps; ++step) {
        auto means = zero, variances = zero;
        for (size_t at = 0; at < count; at += lanes) {
            const auto size = size_at(at), odds = odds_of(size);
            const auto kept = hn::Div(size, hn::Add(one, odds)), flipped = hn::Mul(kept, odds);
            means = hn::Add(means, flipped);
            variances = hn::MulAdd(kept, flipped, variances);
        }
        const float mean = hn::GetLane(hn::SumOfLanes(d, means));
        const float variance = hn::GetLane(hn::SumOfLanes(d, variances));
        if (!(mean > 0 && variance > 0))
            break;
        // Newton's method on the mean's logarithm, which is nearly straight.
        const float change = std::log(mean / contradicted) * mean / variance;
        s = std::max(s + change, s / 2);
        if (change * (mean - contradicted) < kCloseEnough)
            break;
    }
    auto logs = zero;
    for (size_t at = 0; at < count; at += lanes)
        logs = hn::Add(logs, hn::Log(d, hn::Mul(hn::Add(one, odds_of(size_at(at))), hn::Set(d, 0.5F))));
    return std::min(0.0F, s * contradicted + hn::GetLane(hn::SumOfLanes(d, logs)));
}

} // namespace gr::deeptrellis::polar::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::polar {

HWY_EXPORT(bound_fit);

double log_chance_of_fit(const float* agreements, size_t count)
{
    return HWY_DYNAMIC_DISPATCH(bound_fit)(agreements, count);
}

} // namespace gr::deeptrellis::polar
#endif
