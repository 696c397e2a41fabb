// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/learn/dense.h"

#include <array>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/learn/dense.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::learn::dense::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Floats = hn::CappedTag<float, Network::padding>;
using Vector = hn::Vec<Floats>;
constexpr Floats d;
constexpr size_t lanes = hn::MaxLanes(d);
// Subnormal numbers are slow on many processors, so exponentials and moments stop well above them.
constexpr float lowest_exponent = -30.0F, least_moment = 1e-24F;

template <size_t Rows, size_t Vectors>
HWY_INLINE void tile(const View& a, size_t row, const float* b, const float* bias, size_t width,
                     float* result)
{
    std::array<Vector, Rows * Vectors> sums;
#pragma GCC unroll 16
    for (size_t i = 0; i < Rows * Vectors; ++i)
        sums[i] = bias ? hn::Load(d, bias + i % Vectors * lanes) : hn::Zero(d);
    const float* column = a.data + row * a.row_stride;
    for (size_t k = 0; k < a.columns; ++k, column += a.column_stride, b += width) {
#pragma GCC unroll 16
        for (size_t i = 0; i < Rows * Vectors; ++i)
            sums[i] = hn::MulAdd(hn::Set(d, column[i / Vectors * a.row_stride]),
                                 hn::Load(d, b + i % Vectors * lanes), sums[i]);
    }
#pragma GCC unroll 16
    for (size_t i = 0; i < Rows * Vectors; ++i)
        hn::Store(sums[i], d, result + (row + i / Vectors) * width + i % Vectors * lanes);
}

template <size_t Vectors>
HWY_INLINE void strip(const View& a, const float* b, const float* bias, size_t width, float* result)
{
    // Eight sums in flight hide the latency of a multiply-add.
    constexpr size_t tall = 8 / Vectors;
    size_t row = 0;
    for (; row + tall <= a.rows; row += tall)
        tile<tall, Vectors>(a, row, b, bias, width, result);
    for (; row + 2 <= a.rows; row += 2)
        tile<2, Vectors>(a, row, b, bias, width, result);
    if (row < a.rows)
        tile<1, Vectors>(a, row, b, bias, width, result);
}

void multiply(const View& view, const float* b, const float* bias, size_t width, float* result)
{
    const View a = view; // Stores cannot alias a copy.
    size_t at = 0;
    for (; at + 2 * lanes <= width; at += 2 * lanes)
        strip<2>(a, b + at, bias ? bias + at : nullptr, width, result + at);
    if (at < width)
        strip<1>(a, b + at, bias ? bias + at : nullptr, width, result + at);
}

void activate(Activation activation, float* values, size_t count)
{
    const auto one = hn::Set(d, 1.0F), limit = hn::Set(d, -lowest_exponent);
    if (activation == Activation::relu) {
        for (size_t i = 0; i < count; i += lanes)
            hn::Store(hn::Max(hn::Load(d, values + i), hn::Zero(d)), d, values + i);
    } else if (activation == Activation::sigmoid) {
        for (size_t i = 0; i < count; i += lanes) {
            const auto x = hn::Min(hn::Max(hn::Load(d, values + i), hn::Neg(limit)), limit);
            hn::Store(one / (one + hn::Exp(d, hn::Neg(x))), d, values + i);
        }
    }
}

void apply_slope(Activation activation, const float* outputs, float* deltas, size_t count)
{
    for (size_t i = 0; i < count && activation != Activation::linear; i += lanes) {
        const auto y = hn::Load(d, outputs + i), delta = hn::Load(d, deltas + i);
        hn::Store(activation == Activation::relu ? hn::IfThenElseZero(y > hn::Zero(d), delta)
                                                 : delta * hn::NegMulAdd(y, y, y),
                  d, deltas + i);
    }
}

void softmax(float* logits, size_t rows, size_t classes, size_t width, float scale, float* probabilities)
{
    for (size_t row = 0; row < rows; ++row, logits += width, probabilities += width) {
        auto top = hn::Set(d, logits[0]), sum = hn::Zero(d);
        for (size_t i = 0; i < classes; i += lanes)
            top = hn::IfThenElse(hn::FirstN(d, std::min(lanes, classes - i)),
                                 hn::Max(top, hn::Load(d, logits + i)), top);
        top = hn::MaxOfLanes(d, top);
        for (size_t i = 0; i < classes; i += lanes) {
            const auto x =
                hn::Min(hn::Max(hn::Load(d, logits + i) - top, hn::Set(d, lowest_exponent)), hn::Zero(d));
            const auto power = hn::IfThenElseZero(hn::FirstN(d, std::min(lanes, classes - i)), hn::Exp(d, x));
            hn::Store(power, d, probabilities + i);
            sum += power;
        }
        sum = hn::SumOfLanes(d, sum);
        const auto log_sum = hn::Set(d, std::log(hn::GetLane(sum))), factor = hn::Set(d, scale) / sum;
        for (size_t i = 0; i < classes; i += lanes) {
            hn::Store(hn::Load(d, logits + i) - top - log_sum, d, logits + i);
            hn::Store(hn::Load(d, probabilities + i) * factor, d, probabilities + i);
        }
    }
}

void update(const Step& step, const float* gradient, float* moment1, float* moment2, float* values,
            size_t count)
{
    const auto constant = [](double value) HWY_ATTR { return hn::Set(d, static_cast<float>(value)); };
    const auto epsilon = constant(1e-8), least = constant(least_moment), size = constant(step.size);
    const auto keep = constant(step.keep), correction2 = constant(step.correction2);
    const bool adam = step.optimiser == Optimiser::adam;
    for (size_t i = 0; i < count; i += lanes) {
        const auto g = hn::Load(d, gradient + i), old2 = constant(beta2) * hn::Load(d, moment2 + i);
        auto m = hn::MulAdd(constant(beta1), hn::Load(d, moment1 + i), constant(1 - beta1) * g);
        m = hn::IfThenZeroElse(hn::Abs(m) < least, m);
        const auto magnitude = hn::Max(hn::Abs(g), constant(1e-12));
        const auto v = adam ? hn::MulAdd(constant(1 - beta2) * magnitude, magnitude, old2)
                            : hn::Max(old2, magnitude + epsilon);
        const auto divisor = adam ? hn::MulAdd(hn::Sqrt(v), correction2, epsilon) : v;
        hn::Store(m, d, moment1 + i);
        hn::Store(v, d, moment2 + i);
        const auto value = hn::NegMulAdd(size, m / divisor, keep * hn::Load(d, values + i));
        hn::Store(hn::IfThenZeroElse(hn::Abs(value) < constant(1e-12), value), d, values + i);
    }
}

} // namespace gr::deeptrellis::learn::dense::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::learn::dense {

HWY_EXPORT(multiply);
HWY_EXPORT(activate);
HWY_EXPORT(apply_slope);
HWY_EXPORT(softmax);
HWY_EXPORT(update);

void multiply(const View& a, const float* b, const float* bias, size_t width, float* result)
{
    HWY_DYNAMIC_DISPATCH(multiply)(a, b, bias, width, result);
}

void activate(Activation activation, float* values, size_t count)
{
    HWY_DYNAMIC_DISPATCH(activate)(activation, values, count);
}

void apply_slope(Activation activation, const float* outputs, float* deltas, size_t count)
{
    HWY_DYNAMIC_DISPATCH(apply_slope)(activation, outputs, deltas, count);
}

void softmax(float* logits, size_t rows, size_t classes, size_t width, float scale, float* probabilities)
{
    HWY_DYNAMIC_DISPATCH(softmax)(logits, rows, classes, width, scale, probabilities);
}

void update(const Step& step, const float* gradient, float* moment1, float* moment2, float* values,
            size_t count)
{
    HWY_DYNAMIC_DISPATCH(update)(step, gradient, moment1, moment2, values, count);
}

} // namespace gr::deeptrellis::learn::dense
#endif
