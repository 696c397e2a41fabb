// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Small tools for a window of samples, all of which is at hand.

#include "core/dsp/cholesky.h"
#include "core/dsp/complex.h"

#include <algorithm>
#include <cmath>

namespace gr::deeptrellis::gfsk {

/// Replaces each value by a mean of those up to it, whose weights fall by 1/e over `reach` values.
template <typename Iterator>
void fade(Iterator from, Iterator until, float reach)
{
    const float rate = 1 / (reach + 0.5F);
    // The small term keeps silence from decaying into denormal numbers, which are slow.
    for (float mean = *from; from != until; ++from)
        *from = mean += rate * (*from - mean) + 1e-32F;
}

/// The same to either side.
inline std::vector<float> smoothed(std::vector<float> values, float reach)
{
    fade(values.begin(), values.end(), reach);
    fade(values.rbegin(), values.rend(), reach);
    return values;
}

/// 1 for two levels either side of zero, and 2 / pi for Gaussian noise.
inline float opening(const float* levels, size_t count)
{
    double sum = 0, squares = 1e-60;
    for (size_t k = 0; k < count; ++k) {
        sum += std::abs(levels[k]);
        squares += static_cast<double>(levels[k]) * levels[k];
    }
    return static_cast<float>(sum * sum / (static_cast<double>(count) * squares));
}

/// Cubic interpolation, for a signal within a quarter of its sample rate. The ends go on for ever.
template <typename Value>
Value value_at(const std::vector<Value>& values, double position)
{
    position = std::clamp(position, 1.0, static_cast<double>(values.size()) - 3);
    const auto whole = static_cast<size_t>(position);
    const auto x = static_cast<float>(position - static_cast<double>(whole));
    const Value* v = &values[whole - 1];
    return x * (x - 1) / 6 * (v[3] * (x + 1) - v[0] * (x - 2)) +
           (x + 1) * (x - 2) / 2 * (v[1] * (x - 1) - v[2] * x);
}

/// The weights of some values whose sum is the error of predicting the last from the others, with a variance
/// of
/// 1. `covariance(i, j)` is the mean of value i times the conjugate of value j, for j up to i.
template <typename Covariance>
dsp::Column error_weights(size_t size, const Covariance& covariance)
{
    dsp::Column weights(size);
    weights.back() = 1;
    weights = dsp::Cholesky(size, covariance).solve(weights);
    const double scale = 1 / std::sqrt(weights.back().real());
    for (dsp::Precise& weight : weights)
        weight = scale * std::conj(weight);
    return weights;
}

} // namespace gr::deeptrellis::gfsk
