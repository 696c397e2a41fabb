// SPDX-License-Identifier: GPL-3.0-or-later
#include "core/simd.h"

#include "core/band/antennas/kernels.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/band/antennas/kernels.cc"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::band::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::ScalableTag<float>;
using Single = hn::CappedTag<float, 1>;

int64_t whole_vectors(int64_t count) { return count - count % static_cast<int64_t>(hn::Lanes(Floats())); }

template <typename D, typename V>
HWY_INLINE float total(D d, V values)
{
    return hn::GetLane(hn::SumOfLanes(d, values));
}

template <typename V>
HWY_INLINE V add_products(V sum, V a, V b, V c, V d)
{
    return hn::MulAdd(a, b, hn::MulAdd(c, d, sum));
}

template <typename V>
HWY_INLINE V add_difference(V sum, V a, V b, V c, V d)
{
    return hn::MulAdd(a, b, hn::NegMulAdd(c, d, sum));
}

template <typename D>
HWY_INLINE void add_pair_sums(D d, Samples a, Samples b, int lag, int64_t from, int64_t until, float* sums)
{
    auto aa = hn::Zero(d), bb = aa, re = aa, im = aa, lag_aa = aa, lag_bb = aa, lag_re = aa, lag_im = aa;
    for (int64_t i = from; i < until; i += hn::Lanes(d)) {
        const auto ar = hn::LoadU(d, a.re + i), ai = hn::LoadU(d, a.im + i);
        const auto br = hn::LoadU(d, b.re + i), bi = hn::LoadU(d, b.im + i);
        const auto cr = hn::LoadU(d, a.re + i + lag), ci = hn::LoadU(d, a.im + i + lag);
        const auto dr = hn::LoadU(d, b.re + i + lag), di = hn::LoadU(d, b.im + i + lag);
        aa = add_products(aa, ar, ar, ai, ai);
        bb = add_products(bb, br, br, bi, bi);
        re = add_products(re, ar, br, ai, bi);
        im = add_difference(im, ai, br, ar, bi);
        lag_aa = add_products(lag_aa, ar, cr, ai, ci);
        lag_bb = add_products(lag_bb, br, dr, bi, di);
        lag_re = add_products(add_products(lag_re, ar, dr, ai, di), cr, br, ci, bi);
        lag_im = add_difference(add_difference(lag_im, ai, dr, ar, di), ci, br, cr, bi);
    }
    sums[0] += total(d, aa);
    sums[1] += total(d, bb);
    sums[2] += total(d, re);
    sums[3] += total(d, im);
    sums[4] += total(d, lag_aa);
    sums[5] += total(d, lag_bb);
    sums[6] += total(d, lag_re) / 2;
    sums[7] += total(d, lag_im) / 2;
}

void PairSums(Samples a, Samples b, int lag, float* sums)
{
    const int64_t whole = whole_vectors(a.size);
    add_pair_sums(Floats(), a, b, lag, 0, whole, sums);
    if (whole < a.size)
        add_pair_sums(Single(), a, b, lag, whole, a.size, sums);
}

void BinSums(const float* a, const float* b, int64_t count, float* sums)
{
    const auto run = [&](auto d, int64_t from, int64_t until) HWY_ATTR {
        auto aa = hn::Zero(d), bb = aa, re = aa, im = aa;
        for (int64_t i = from; i < until; i += hn::Lanes(d)) {
            hn::Vec<decltype(d)> ar, ai, br, bi;
            hn::LoadInterleaved2(d, a + 2 * i, ar, ai);
            hn::LoadInterleaved2(d, b + 2 * i, br, bi);
            aa = add_products(aa, ar, ar, ai, ai);
            bb = add_products(bb, br, br, bi, bi);
            re = add_products(re, ar, br, ai, bi);
            im = add_difference(im, ai, br, ar, bi);
        }
        sums[0] += total(d, aa);
        sums[1] += total(d, bb);
        sums[2] += total(d, re);
        sums[3] += total(d, im);
    };
    run(Floats(), 0, whole_vectors(count));
    run(Single(), whole_vectors(count), count);
}

void Weigh(Samples a, Samples b, Complex gain_a, Complex gain_b, bool add, float* re, float* im)
{
    const auto run = [&](auto d, int64_t from, int64_t until) HWY_ATTR {
        const auto gr = hn::Set(d, gain_a.real()), gi = hn::Set(d, gain_a.imag());
        const auto hr = hn::Set(d, gain_b.real()), hi = hn::Set(d, gain_b.imag());
        for (int64_t i = from; i < until; i += hn::Lanes(d)) {
            const auto ar = hn::LoadU(d, a.re + i), ai = hn::LoadU(d, a.im + i);
            const auto br = hn::LoadU(d, b.re + i), bi = hn::LoadU(d, b.im + i);
            const auto real = add ? hn::LoadU(d, re + i) : hn::Zero(d);
            const auto imag = add ? hn::LoadU(d, im + i) : hn::Zero(d);
            hn::StoreU(add_difference(add_difference(real, gr, ar, gi, ai), hr, br, hi, bi), d, re + i);
            hn::StoreU(add_products(add_products(imag, gr, ai, gi, ar), hr, bi, hi, br), d, im + i);
        }
    };
    run(Floats(), 0, whole_vectors(a.size));
    run(Single(), whole_vectors(a.size), a.size);
}

void Inner(Samples a, Samples b, Complex* sum)
{
    const auto run = [&](auto d, int64_t from, int64_t until) HWY_ATTR {
        auto rr = hn::Zero(d), ii = rr, ir = rr, ri = rr;
        for (int64_t i = from; i < until; i += hn::Lanes(d)) {
            const auto ar = hn::LoadU(d, a.re + i), ai = hn::LoadU(d, a.im + i);
            const auto br = hn::LoadU(d, b.re + i), bi = hn::LoadU(d, b.im + i);
            rr = hn::MulAdd(ar, br, rr);
            ii = hn::MulAdd(ai, bi, ii);
            ir = hn::MulAdd(ai, br, ir);
            ri = hn::MulAdd(ar, bi, ri);
        }
        return Complex(total(d, hn::Add(rr, ii)), total(d, hn::Sub(ir, ri)));
    };
    *sum = run(Floats(), 0, whole_vectors(a.size)) + run(Single(), whole_vectors(a.size), a.size);
}

} // namespace gr::deeptrellis::band::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::deeptrellis::band {

HWY_EXPORT(PairSums);
HWY_EXPORT(BinSums);
HWY_EXPORT(Weigh);
HWY_EXPORT(Inner);

std::array<float, 8> pair_sums(Samples a, Samples b, int lag)
{
    std::array<float, 8> sums{};
    HWY_DYNAMIC_DISPATCH(PairSums)(a, b, lag, sums.data());
    return sums;
}

std::array<float, 4> bin_sums(const Complex* a, const Complex* b, int64_t count)
{
    std::array<float, 4> sums{};
    HWY_DYNAMIC_DISPATCH(BinSums)
    (reinterpret_cast<const float*>(a), reinterpret_cast<const float*>(b), count, sums.data());
    return sums;
}

void weigh(Samples a, Samples b, Complex gain_a, Complex gain_b, bool add, float* re, float* im)
{
    HWY_DYNAMIC_DISPATCH(Weigh)(a, b, gain_a, gain_b, add, re, im);
}

Complex inner(Samples a, Samples b)
{
    Complex sum;
    HWY_DYNAMIC_DISPATCH(Inner)(a, b, &sum);
    return sum;
}

} // namespace gr::deeptrellis::band
#endif
