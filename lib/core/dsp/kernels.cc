// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/dsp/kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/dsp/kernels.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <numeric>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::dsp::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::ScalableTag<float>;

constexpr float kTiny = 1e-36F;

/// Calls body(tag, index) on whole vectors, and then on single lanes for what is left.
template <typename T, typename Body>
HWY_INLINE void for_lanes(size_t from, size_t count, const Body& body)
{
    const hn::ScalableTag<T> whole;
    size_t i = from;
    for (; i + hn::Lanes(whole) <= count; i += hn::Lanes(whole))
        body(whole, i);
    for (; i < count; ++i)
        body(hn::CappedTag<T, 1>(), i);
}

template <typename V>
HWY_INLINE float total(V values)
{
    return hn::GetLane(hn::SumOfLanes(Floats(), values));
}

void Deinterleave(const float* in, size_t pairs, float* even, float* odd)
{
    for_lanes<float>(0, pairs, [&](auto d, size_t i) HWY_ATTR {
        hn::Vec<decltype(d)> first, second;
        hn::LoadInterleaved2(d, in + 2 * i, first, second);
        hn::StoreU(first, d, even + i);
        hn::StoreU(second, d, odd + i);
    });
}

void Multiply(const float* in, const float* gains, size_t count, float* out)
{
    for_lanes<float>(0, count, [&](auto d, size_t i) HWY_ATTR {
        hn::StoreU(hn::Mul(hn::LoadU(d, in + i), hn::LoadU(d, gains + i)), d, out + i);
    });
}

// These two are plain enough for the compiler to vectorise for this target.
void Interleave(Samples in, float* __restrict out)
{
    for (int64_t i = 0; i < in.size; ++i) {
        out[2 * i] = in.re[i];
        out[2 * i + 1] = in.im[i];
    }
}

void Subtract(Complex* samples, size_t count, Complex offset, float even_gain, float odd_gain)
{
    constexpr size_t kRun = 16;
    float offsets[kRun], gains[kRun];
    for (size_t k = 0; k < kRun; ++k) {
        offsets[k] = k % 2 ? offset.imag() : offset.real();
        gains[k] = k / 2 % 2 ? odd_gain : even_gain;
    }
    float* __restrict values = reinterpret_cast<float*>(samples);
    const size_t whole = 2 * count / kRun * kRun;
    for (size_t i = 0; i < whole; i += kRun)
        for (size_t k = 0; k < kRun; ++k)
            values[i + k] = (values[i + k] - offsets[k]) * gains[k];
    for (size_t i = whole; i < 2 * count; ++i)
        values[i] = (values[i] - offsets[i - whole]) * gains[i - whole];
}

#if HWY_TARGET != HWY_SCALAR
/// Each lane gets the sum of two neighbouring lanes, those of `low` first.
HWY_INLINE hn::Vec<Floats> add_pairs(hn::Vec<Floats> low, hn::Vec<Floats> high)
{
    return hn::Add(hn::ConcatEven(Floats(), high, low), hn::ConcatOdd(Floats(), high, low));
}

/// Does whole groups of four input vectors, which hide the multiply-add's latency. Returns the outputs done.
/// The lanes take `stride` taps in turn, so neighbouring lanes hold the parts of one output.
template <size_t stride>
size_t fir_vectors(const float* in, const float* taps, size_t tap_count, float* out, size_t count)
{
    const Floats d;
    const size_t lanes = hn::Lanes(d), outputs = 4 * lanes / stride;
    size_t done = 0;
    for (; done + outputs <= count; done += outputs) {
        auto a = hn::Zero(d), b = a, c = a, e = a;
        for (size_t k = 0; k < tap_count; k += stride) {
            auto tap = hn::Set(d, taps[k]);
            if constexpr (stride == 2)
                tap = hn::OddEven(hn::Set(d, taps[k + 1]), tap);
            else if constexpr (stride == 4)
                tap = hn::LoadDup128(d, taps + k);
            const float* from = in + stride * done + k;
            a = hn::MulAdd(tap, hn::LoadU(d, from), a);
            b = hn::MulAdd(tap, hn::LoadU(d, from + lanes), b);
            c = hn::MulAdd(tap, hn::LoadU(d, from + 2 * lanes), c);
            e = hn::MulAdd(tap, hn::LoadU(d, from + 3 * lanes), e);
        }
        float* to = out + done;
        if constexpr (stride == 4) {
            hn::StoreU(add_pairs(add_pairs(a, b), add_pairs(c, e)), d, to);
        } else if constexpr (stride == 2) {
            hn::StoreU(add_pairs(a, b), d, to);
            hn::StoreU(add_pairs(c, e), d, to + lanes);
        } else {
            hn::StoreU(a, d, to);
            hn::StoreU(b, d, to + lanes);
            hn::StoreU(c, d, to + 2 * lanes);
            hn::StoreU(e, d, to + 3 * lanes);
        }
    }
    return done;
}
#endif

void Fir(const float* in, const float* taps, size_t tap_count, float* out, size_t count, int stride)
{
    size_t done = 0;
#if HWY_TARGET != HWY_SCALAR
    const auto vectors = stride == 1 ? fir_vectors<1> : stride == 2 ? fir_vectors<2> : fir_vectors<4>;
    done = vectors(in, taps, tap_count, out, count);
    // What is left over is done as one more group, which repeats some outputs.
    if (const size_t group = 4 * hn::Lanes(Floats()) / stride; done > 0 && done < count)
        done = count - group +
               vectors(in + stride * (count - group), taps, tap_count, out + count - group, group);
#endif
    if (stride == 1) {
        for_lanes<float>(done, count, [&](auto d, size_t i) HWY_ATTR {
            auto sum = hn::Zero(d);
            for (size_t k = 0; k < tap_count; ++k)
                sum = hn::MulAdd(hn::Set(d, taps[k]), hn::LoadU(d, in + i + k), sum);
            hn::StoreU(sum, d, out + i);
        });
        return;
    }
    for (; done < count; ++done)
        out[done] = std::inner_product(taps, taps + tap_count, in + stride * done, 0.0F);
}

void Rotate(Samples in, double phase, double step, float* re, float* im)
{
    const Floats whole;
    const size_t lanes = hn::Lanes(whole);
    float ramp_re[hn::MaxLanes(whole)], ramp_im[hn::MaxLanes(whole)];
    const std::complex<double> one_step = phasor(step);
    std::complex<double> vector_step = 1, start = phasor(phase);
    for (size_t lane = 0; lane < lanes; ++lane, vector_step *= one_step) {
        ramp_re[lane] = static_cast<float>(vector_step.real());
        ramp_im[lane] = static_cast<float>(vector_step.imag());
    }
    for_lanes<float>(0, in.size, [&](auto d, size_t i) HWY_ATTR {
        const auto start_re = hn::Set(d, static_cast<float>(start.real()));
        const auto start_im = hn::Set(d, static_cast<float>(start.imag()));
        const auto lane_re = hn::LoadU(d, ramp_re), lane_im = hn::LoadU(d, ramp_im);
        const auto cosine = hn::NegMulAdd(start_im, lane_im, hn::Mul(start_re, lane_re));
        const auto sine = hn::MulAdd(start_im, lane_re, hn::Mul(start_re, lane_im));
        const auto x = hn::LoadU(d, in.re + i), y = hn::LoadU(d, in.im + i);
        hn::StoreU(hn::NegMulAdd(y, sine, hn::Mul(x, cosine)), d, re + i);
        hn::StoreU(hn::MulAdd(x, sine, hn::Mul(y, cosine)), d, im + i);
        start *= hn::Lanes(d) == 1 ? one_step : vector_step;
    });
}

void Shrink(Samples in, float radius, float* re, float* im)
{
    for_lanes<float>(0, in.size, [&](auto d, size_t i) HWY_ATTR {
        const auto x = hn::LoadU(d, in.re + i), y = hn::LoadU(d, in.im + i);
        const auto magnitude = hn::Sqrt(hn::MulAdd(x, x, hn::MulAdd(y, y, hn::Set(d, kTiny))));
        const auto gain = hn::Sub(hn::Set(d, 1.0F), hn::Div(hn::Set(d, radius), magnitude));
        hn::StoreU(hn::Mul(x, gain), d, re + i);
        hn::StoreU(hn::Mul(y, gain), d, im + i);
    });
}

Sums SumsOf(const Complex* in, size_t count)
{
    const Floats d;
    auto re = hn::Zero(d), im = re, re_energy = re, im_energy = re;
    size_t i = 0;
    for (; i + hn::Lanes(d) <= count; i += hn::Lanes(d)) {
        hn::Vec<Floats> x, y;
        hn::LoadInterleaved2(d, reinterpret_cast<const float*>(in + i), x, y);
        re = hn::Add(re, x);
        im = hn::Add(im, y);
        re_energy = hn::MulAdd(x, x, re_energy);
        im_energy = hn::MulAdd(y, y, im_energy);
    }
    Sums result{{total(re), total(im)}, total(hn::Add(re_energy, im_energy))};
    for (; i < count; ++i) {
        result.samples += in[i];
        result.energy += power(in[i]);
    }
    return result;
}

float EnergyOf(const float* in, size_t count)
{
    const Floats d;
    const size_t lanes = hn::Lanes(d);
    auto first = hn::Zero(d), second = first;
    size_t i = 0;
    for (; i + 2 * lanes <= count; i += 2 * lanes) {
        const auto x = hn::LoadU(d, in + i), y = hn::LoadU(d, in + i + lanes);
        first = hn::MulAdd(x, x, first);
        second = hn::MulAdd(y, y, second);
    }
    float re = 0, im = 0;
    for (; i < count; i += 2) {
        re += in[i] * in[i];
        im += in[i + 1] * in[i + 1];
    }
    return total(hn::Add(first, second)) + re + im;
}

Envelope EnvelopeOf(Samples in)
{
    const Floats d;
    const hn::RebindToSigned<Floats> integers;
    // A float's bits, read as an integer, are nearly linear in its logarithm.
    auto magnitudes = hn::Zero(d), powers = magnitudes, peaks = magnitudes, logs = magnitudes;
    const auto count = static_cast<size_t>(in.size);
    size_t i = 0;
    for (; i + hn::Lanes(d) <= count; i += hn::Lanes(d)) {
        const auto x = hn::LoadU(d, in.re + i), y = hn::LoadU(d, in.im + i);
        const auto squared = hn::MulAdd(x, x, hn::Mul(y, y));
        magnitudes = hn::Add(magnitudes, hn::Sqrt(squared));
        powers = hn::Add(powers, squared);
        peaks = hn::Max(peaks, squared);
        logs = hn::Add(logs, hn::ConvertTo(d, hn::BitCast(integers, squared)));
    }
    Envelope sum{total(magnitudes), total(powers), hn::GetLane(hn::MaxOfLanes(d, peaks)), 0};
    float log_sum = total(logs);
    int32_t bits = 0;
    for (; i < count; ++i) {
        const float squared = power(in[i]);
        std::memcpy(&bits, &squared, sizeof bits);
        sum = {sum.mean_magnitude + std::sqrt(squared), sum.mean_power + squared,
               std::max(sum.peak_power, squared), 0};
        log_sum += bits;
    }
    const float share = 1.0F / std::max<size_t>(count, 1);
    bits = static_cast<int32_t>(log_sum * share);
    std::memcpy(&sum.typical_power, &bits, sizeof bits);
    return {sum.mean_magnitude * share, sum.mean_power * share, sum.peak_power, sum.typical_power};
}

Colour ColourOf(Samples in)
{
    const Floats d;
    auto lag0 = hn::Zero(d), lag1 = lag0, lag2 = lag0;
    for (int64_t i = 0; i < in.size; i += hn::Lanes(d)) {
        const auto x = hn::LoadU(d, in.re + i), y = hn::LoadU(d, in.im + i);
        lag0 = hn::Add(lag0, hn::MulAdd(x, x, hn::Mul(y, y)));
        lag1 = hn::Add(lag1,
                       hn::MulAdd(x, hn::LoadU(d, in.re + i + 1), hn::Mul(y, hn::LoadU(d, in.im + i + 1))));
        lag2 = hn::Add(lag2,
                       hn::MulAdd(x, hn::LoadU(d, in.re + i + 2), hn::Mul(y, hn::LoadU(d, in.im + i + 2))));
    }
    return {total(lag0), total(lag1), total(lag2)};
}

Ripple RippleOf(Samples in)
{
    const int64_t count = in.size - Ripple::kLongLag;
    const float mean = count > 0 ? EnvelopeOf(in.part(0, count)).mean_power : 0;
    if (!(mean > 1e-30F))
        return {mean, 0, 0, 0};
    // Mean squared changes, unlike products, lose nothing to rounding where the ripple is faint.
    const auto changes = [&](auto d, int64_t from, int64_t until) HWY_ATTR {
        const auto scale = hn::Set(d, 1 / mean);
        const auto at = [&](int64_t i) HWY_ATTR {
            const auto x = hn::LoadU(d, in.re + i), y = hn::LoadU(d, in.im + i);
            return hn::Mul(hn::MulAdd(x, x, hn::Mul(y, y)), scale);
        };
        auto spread = hn::Zero(d), near = spread, far = spread;
        for (int64_t i = from; i < until; i += hn::Lanes(d)) {
            const auto here = at(i), off = hn::Sub(here, hn::Set(d, 1.0F));
            const auto one = hn::Sub(at(i + 1), here), many = hn::Sub(at(i + Ripple::kLongLag), here);
            spread = hn::MulAdd(off, off, spread);
            near = hn::MulAdd(one, one, near);
            far = hn::MulAdd(many, many, far);
        }
        return std::array{hn::GetLane(hn::SumOfLanes(d, spread)), hn::GetLane(hn::SumOfLanes(d, near)),
                          hn::GetLane(hn::SumOfLanes(d, far))};
    };
    const int64_t whole = count - count % static_cast<int64_t>(hn::Lanes(Floats()));
    const auto most = changes(Floats(), 0, whole), rest = changes(hn::CappedTag<float, 1>(), whole, count);
    const float variance = (most[0] + rest[0]) / count;
    return {mean, variance, variance - (most[1] + rest[1]) / (2 * count),
            variance - (most[2] + rest[2]) / (2 * count)};
}

void Correlate(Samples in, size_t steps, size_t length, Samples weights, size_t columns, float* re, float* im)
{
    const hn::CappedTag<float, kColumnGroup> d;
    for (size_t step = 0; step < steps; ++step) {
        for (size_t column = 0; column < columns; column += hn::Lanes(d)) {
            auto re_re = hn::Zero(d), im_im = re_re, re_im = re_re, im_re = re_re;
            for (size_t i = 0; i < length; ++i) {
                const auto x = hn::Set(d, in.re[step * length + i]), y = hn::Set(d, in.im[step * length + i]);
                const auto weight_re = hn::LoadU(d, weights.re + i * columns + column);
                const auto weight_im = hn::LoadU(d, weights.im + i * columns + column);
                re_re = hn::MulAdd(x, weight_re, re_re);
                im_im = hn::MulAdd(y, weight_im, im_im);
                re_im = hn::MulAdd(x, weight_im, re_im);
                im_re = hn::MulAdd(y, weight_re, im_re);
            }
            hn::StoreU(hn::Sub(re_re, im_im), d, re + step * columns + column);
            hn::StoreU(hn::Add(re_im, im_re), d, im + step * columns + column);
        }
    }
}

float RunPowers(Samples in, int width, float* out)
{
    const Floats whole;
    auto peaks = hn::Zero(whole);
    for (int64_t i = 0; i < in.size; i += hn::Lanes(whole)) {
        auto x = hn::Zero(whole), y = x;
        for (int k = 0; k < width; ++k) {
            x = hn::Add(x, hn::LoadU(whole, in.re + i + k));
            y = hn::Add(y, hn::LoadU(whole, in.im + i + k));
        }
        const auto powers = hn::MulAdd(x, x, hn::Mul(y, y));
        hn::StoreU(powers, whole, out + i);
        peaks = hn::Max(peaks, powers);
    }
    return hn::GetLane(hn::MaxOfLanes(whole, peaks));
}

template <typename Integer>
void widen(const Integer* __restrict in, size_t count, float zero, float scale, float* __restrict out)
{
    // Plain enough for the compiler to vectorise for this target.
    for (size_t i = 0; i < count; ++i)
        out[i] = (in[i] - zero) * scale;
}

void Widen(const void* in, IntegerType type, size_t count, float zero, float scale, float* out)
{
    if (type == IntegerType::int8)
        widen(static_cast<const int8_t*>(in), count, zero, scale, out);
    else if (type == IntegerType::uint8)
        widen(static_cast<const uint8_t*>(in), count, zero, scale, out);
    else
        widen(static_cast<const int16_t*>(in), count, zero, scale, out);
}

void PhaseTurns(Samples in, int8_t* re, int8_t* im)
{
    for_lanes<float>(0, std::max<int64_t>(in.size - 2, 0), [&](auto d, size_t i) HWY_ATTR {
        const hn::Rebind<int8_t, decltype(d)> bytes;
        const auto x0 = hn::LoadU(d, in.re + i), y0 = hn::LoadU(d, in.im + i);
        const auto x1 = hn::LoadU(d, in.re + i + 2), y1 = hn::LoadU(d, in.im + i + 2);
        const auto tiny = hn::Set(d, kTiny);
        const auto scale0 = hn::ApproximateReciprocalSqrt(hn::MulAdd(x0, x0, hn::MulAdd(y0, y0, tiny)));
        const auto scale1 = hn::ApproximateReciprocalSqrt(hn::MulAdd(x1, x1, hn::MulAdd(y1, y1, tiny)));
        const auto last_scale = hn::Mul(scale1, hn::Set(d, kTurnScale));
        const auto turn_re = hn::Mul(hn::Mul(hn::MulAdd(x1, x0, hn::Mul(y1, y0)), scale0), last_scale);
        const auto turn_im = hn::Mul(hn::Mul(hn::NegMulAdd(x1, y0, hn::Mul(y1, x0)), scale0), last_scale);
        hn::StoreU(hn::DemoteTo(bytes, hn::NearestInt(turn_re)), bytes, re + i);
        hn::StoreU(hn::DemoteTo(bytes, hn::NearestInt(turn_im)), bytes, im + i);
    });
}

void MatchSigns(const int8_t* re, const int8_t* im, size_t count, const SignPattern& pattern,
                int8_t threshold, std::vector<int>& positions)
{
    for_lanes<int8_t>(0, count, [&](auto d, size_t i) HWY_ATTR {
        auto x = hn::Zero(d), y = x;
        for (const int offset : pattern.plus) {
            x = hn::Add(x, hn::LoadU(d, re + i + offset));
            y = hn::Add(y, hn::LoadU(d, im + i + offset));
        }
        for (const int offset : pattern.minus) {
            x = hn::Sub(x, hn::LoadU(d, re + i + offset));
            y = hn::Sub(y, hn::LoadU(d, im + i + offset));
        }
        const auto larger = hn::Max(hn::Abs(x), hn::Abs(y)), smaller = hn::Min(hn::Abs(x), hn::Abs(y));
        const auto above =
            hn::Gt(hn::SaturatedAdd(larger, hn::ShiftRight<1>(smaller)), hn::Set(d, threshold));
        if (hn::AllFalse(d, above))
            return;
        uint8_t flags[hn::MaxLanes(hn::ScalableTag<int8_t>()) / 8 + 8];
        const size_t bytes = hn::StoreMaskBits(d, above, flags);
        for (size_t byte = 0; byte < bytes; ++byte)
            for (unsigned rest = flags[byte]; rest; rest &= rest - 1)
                positions.push_back(static_cast<int>(i + 8 * byte + __builtin_ctz(rest)));
    });
}

} // namespace gr::deeptrellis::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::dsp {

HWY_EXPORT(Deinterleave);
HWY_EXPORT(Interleave);
HWY_EXPORT(Multiply);
HWY_EXPORT(Subtract);
HWY_EXPORT(Fir);
HWY_EXPORT(Rotate);
HWY_EXPORT(Shrink);
HWY_EXPORT(SumsOf);
HWY_EXPORT(EnvelopeOf);
HWY_EXPORT(EnergyOf);
HWY_EXPORT(ColourOf);
HWY_EXPORT(RippleOf);
HWY_EXPORT(Correlate);
HWY_EXPORT(RunPowers);
HWY_EXPORT(Widen);
HWY_EXPORT(PhaseTurns);
HWY_EXPORT(MatchSigns);

void deinterleave(const float* in, size_t pairs, float* even, float* odd)
{
    HWY_DYNAMIC_DISPATCH(Deinterleave)(in, pairs, even, odd);
}

void multiply(const Complex* in, const float* gains, size_t count, Complex* out)
{
    HWY_DYNAMIC_DISPATCH(Multiply)
    (reinterpret_cast<const float*>(in), gains, 2 * count, reinterpret_cast<float*>(out));
}

void interleave(Samples in, Complex* out)
{
    HWY_DYNAMIC_DISPATCH(Interleave)(in, reinterpret_cast<float*>(out));
}

void subtract(Complex* samples, size_t count, Complex offset, float even_gain, float odd_gain)
{
    HWY_DYNAMIC_DISPATCH(Subtract)(samples, count, offset, even_gain, odd_gain);
}

void fir(const float* in, const float* taps, size_t tap_count, float* out, size_t count, int stride)
{
    HWY_DYNAMIC_DISPATCH(Fir)(in, taps, tap_count, out, count, stride);
}

void rotate(Samples in, double phase, double step, float* re, float* im)
{
    HWY_DYNAMIC_DISPATCH(Rotate)(in, phase, step, re, im);
}

void shrink(Samples in, float radius, float* re, float* im)
{
    HWY_DYNAMIC_DISPATCH(Shrink)(in, radius, re, im);
}

Sums sums(const Complex* in, size_t count) { return HWY_DYNAMIC_DISPATCH(SumsOf)(in, count); }

Envelope envelope(Samples in) { return HWY_DYNAMIC_DISPATCH(EnvelopeOf)(in); }

float energy(const Complex* in, size_t count)
{
    return HWY_DYNAMIC_DISPATCH(EnergyOf)(reinterpret_cast<const float*>(in), 2 * count);
}

Ripple ripple(Samples in) { return HWY_DYNAMIC_DISPATCH(RippleOf)(in); }

Colour colour(Samples in) { return HWY_DYNAMIC_DISPATCH(ColourOf)(in); }

void correlate(Samples in, size_t steps, size_t length, Samples weights, size_t columns, float* re, float* im)
{
    HWY_DYNAMIC_DISPATCH(Correlate)(in, steps, length, weights, columns, re, im);
}

float run_powers(Samples in, int width, float* out)
{
    return HWY_DYNAMIC_DISPATCH(RunPowers)(in, width, out);
}

void widen(const void* in, IntegerType type, size_t count, float zero, float scale, float* out)
{
    HWY_DYNAMIC_DISPATCH(Widen)(in, type, count, zero, scale, out);
}

void phase_turns(Samples in, int8_t* re, int8_t* im) { HWY_DYNAMIC_DISPATCH(PhaseTurns)(in, re, im); }

void match_signs(const int8_t* re, const int8_t* im, size_t count, const SignPattern& pattern,
                 int8_t threshold, std::vector<int>& positions)
{
    HWY_DYNAMIC_DISPATCH(MatchSigns)(re, im, count, pattern, threshold, positions);
}

} // namespace gr::deeptrellis::dsp
#endif
