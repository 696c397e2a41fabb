// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/link/kernels.h"

#include <algorithm>
#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/link/kernels.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::link::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

#if HWY_TARGET != HWY_SCALAR // Its one lane cannot hold a complex number, so the plain tails do everything.
// Most sums are a few dozen terms long, which wider vectors would leave to the tails.
constexpr hn::CappedTag<float, 8> d;
constexpr size_t kEach = hn::MaxLanes(d) / 2;
using Vector = hn::Vec<decltype(d)>;

HWY_INLINE Vector load(const Complex* from) { return hn::LoadU(d, reinterpret_cast<const float*>(from)); }

HWY_INLINE Complex total(Vector sums)
{
#if HWY_MAX_BYTES > 16
    constexpr hn::Half<decltype(d)> half;
    const auto two = hn::Add(hn::LowerHalf(half, sums), hn::UpperHalf(half, sums));
#else
    const auto two = sums;
#endif
    const auto one = hn::Add(two, hn::Shuffle1032(two));
    return {hn::GetLane(one), hn::GetLane(hn::Shuffle2301(one))};
}
#endif

Complex weighted_sum(const Complex* in, const float* pairs, size_t count)
{
    size_t i = 0;
    Complex sum;
#if HWY_TARGET != HWY_SCALAR
    Vector even = hn::Zero(d), odd = hn::Zero(d);
    for (; i + 2 * kEach <= count; i += 2 * kEach) {
        even = hn::MulAdd(load(in + i), hn::LoadU(d, pairs + 2 * i), even);
        odd = hn::MulAdd(load(in + i + kEach), hn::LoadU(d, pairs + 2 * (i + kEach)), odd);
    }
    sum = total(hn::Add(even, odd));
#endif
    for (; i < count; ++i)
        sum += in[i] * pairs[2 * i];
    return sum;
}

Complex inner(const Complex* a, const Complex* b, size_t count)
{
    size_t i = 0;
    Complex sum;
#if HWY_TARGET != HWY_SCALAR
    Vector straight = hn::Zero(d), crossed = hn::Zero(d);
    for (; i + kEach <= count; i += kEach) {
        straight = hn::MulAdd(load(a + i), load(b + i), straight);
        crossed = hn::MulAdd(load(a + i), hn::Reverse2(d, load(b + i)), crossed);
    }
    sum = total(hn::OddEven(hn::Sub(crossed, hn::Reverse2(d, crossed)),
                            hn::Add(straight, hn::Reverse2(d, straight))));
#endif
    for (; i < count; ++i)
        sum += a[i] * std::conj(b[i]);
    return sum;
}

void add_filtered(const Complex* in, const Complex* taps, size_t tap_count, size_t count, Complex* out)
{
    size_t k = 0;
#if HWY_TARGET != HWY_SCALAR
    constexpr size_t kVectors = 4;
    for (; k + kVectors * kEach <= count; k += kVectors * kEach) {
        std::array<Vector, kVectors> by_real, by_imaginary;
        by_real.fill(hn::Zero(d));
        by_imaginary.fill(hn::Zero(d));
        for (size_t lag = 0; lag < tap_count; ++lag) {
            for (size_t v = 0; v < kVectors; ++v) {
                const Vector values = load(in + k + v * kEach - lag);
                by_real[v] = hn::MulAdd(values, hn::Set(d, taps[lag].real()), by_real[v]);
                by_imaginary[v] = hn::MulAdd(values, hn::Set(d, taps[lag].imag()), by_imaginary[v]);
            }
        }
        for (size_t v = 0; v < kVectors; ++v) {
            const Vector swapped = hn::Reverse2(d, by_imaginary[v]);
            const Vector sums = hn::Add(by_real[v], hn::OddEven(swapped, hn::Neg(swapped)));
            hn::StoreU(hn::Add(load(out + k + v * kEach), sums), d,
                       reinterpret_cast<float*>(out + k + v * kEach));
        }
    }
#endif
    for (; k < count; ++k) {
        for (size_t lag = 0; lag < tap_count; ++lag)
            out[k] += taps[lag] * *(in + k - lag);
    }
}

void magnitudes(const Complex* in, size_t count, float* out)
{
    size_t i = 0;
#if HWY_TARGET != HWY_SCALAR
    for (; i + 2 * kEach <= count; i += 2 * kEach) {
        Vector real, imaginary;
        hn::LoadInterleaved2(d, reinterpret_cast<const float*>(in + i), real, imaginary);
        hn::StoreU(hn::Sqrt(hn::MulAdd(real, real, hn::Mul(imaginary, imaginary))), d, out + i);
    }
#endif
    for (; i < count; ++i)
        out[i] = std::sqrt(energy(in[i]));
}

} // namespace gr::deeptrellis::link::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::link {

HWY_EXPORT(weighted_sum);
HWY_EXPORT(inner);
HWY_EXPORT(add_filtered);
HWY_EXPORT(magnitudes);

Complex weighted_sum(const Complex* in, const float* pairs, size_t count)
{
    return HWY_DYNAMIC_DISPATCH(weighted_sum)(in, pairs, count);
}

Complex inner(const Complex* a, const Complex* b, size_t count)
{
    return HWY_DYNAMIC_DISPATCH(inner)(a, b, count);
}

void add_filtered(const Complex* in, const Complex* taps, size_t tap_count, size_t count, Complex* out)
{
    HWY_DYNAMIC_DISPATCH(add_filtered)(in, taps, tap_count, count, out);
}

Samples turned(Samples samples, double step, double first)
{
    constexpr size_t kRun = 8; // Within a run, the products do not wait for each other.
    std::array<Complex, kRun> within;
    const std::complex<double> turn = std::polar(1.0, -step);
    std::complex<double> leap = 1, phasor = std::polar(1.0, -step * first);
    for (size_t i = 0; i < kRun; ++i, leap *= turn)
        within[i] = Complex(leap);
    for (size_t k = 0; k < samples.size(); k += kRun, phasor *= leap) {
        for (size_t i = 0; i < std::min(kRun, samples.size() - k); ++i)
            samples[k + i] *= Complex(phasor) * within[i];
    }
    return samples;
}

Samples conjugated(Samples samples)
{
    for (Complex& sample : samples)
        sample = std::conj(sample);
    return samples;
}

double least_distance_of(const Samples& points)
{
    double least = 1e30;
    for (size_t i = 0; i < points.size(); ++i) {
        for (size_t j = 0; j < i; ++j)
            least = std::min<double>(least, energy(points[i] - points[j]));
    }
    return least;
}

void magnitudes(const Complex* in, size_t count, float* out)
{
    HWY_DYNAMIC_DISPATCH(magnitudes)(in, count, out);
}

} // namespace gr::deeptrellis::link
#endif
