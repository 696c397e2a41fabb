// SPDX-License-Identifier: GPL-3.0-or-later
// Sums of probabilities that are held as costs, -ln p. Compiled once for each target.
#if defined(DEEPTRELLIS_TRELLIS_LOG_SUM_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DEEPTRELLIS_TRELLIS_LOG_SUM_INL_H
#undef DEEPTRELLIS_TRELLIS_LOG_SUM_INL_H
#else
#define DEEPTRELLIS_TRELLIS_LOG_SUM_INL_H
#endif

#include "core/trellis/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::trellis::HWY_NAMESPACE {

// Highway's Exp and Log cover every float, at twice the cost of these Chebyshev fits to the ranges needed.
// Each works in place on n vectors, a stage at a time: one vector's chain of multiplications is longer than
// the processor looks ahead.

/// Coefficients come highest first.
template <size_t n, size_t terms>
HWY_INLINE void polynomial(const Vector (&x)[n], const float (&coefficients)[terms], Vector (&sum)[n])
{
    for (size_t at = 0; at < n; ++at)
        sum[at] = hn::Set(d, coefficients[0]);
#pragma GCC unroll 8
    for (size_t term = 1; term < terms; ++term)
        for (size_t at = 0; at < n; ++at)
            sum[at] = hn::MulAdd(sum[at], x[at], hn::Set(d, coefficients[term]));
}

/// exp(-x) for x >= 0, within 1e-6 of itself or 1e-17.
template <size_t n>
HWY_INLINE void exp_minus(Vector (&x)[n])
{
    // Adding 1.5 * 2^23 rounds to a whole number, and leaves it in the low bits.
    const Vector magic = hn::Set(d, 12582912.0F);
    const Vector scale = hn::Set(d, -1.44269504F);
    Vector whole[n];
    for (size_t at = 0; at < n; ++at) {
        x[at] = hn::Min(x[at], hn::Set(d, 40.0F));
        whole[at] = hn::MulAdd(x[at], scale, magic);
    }
    for (size_t at = 0; at < n; ++at)
        x[at] = hn::MulAdd(x[at], scale, hn::Sub(magic, whole[at]));
    Vector fraction[n];
    polynomial(x, {0.00133816978F, 0.00966637866F, 0.0555038028F, 0.240223489F, 0.693147181F, 1.0F},
               fraction);
    const hn::RebindToUnsigned<Floats> du;
    for (size_t at = 0; at < n; ++at)
        x[at] = hn::BitCast(
            d, hn::Add(hn::BitCast(du, fraction[at]), hn::ShiftLeft<23>(hn::BitCast(du, whole[at]))));
}

/// Takes ln(1 + x) off the costs, for x from 0 to 1, within 3e-7.
template <size_t n>
HWY_INLINE void subtract_log_one_plus(const Vector (&x)[n], Vector (&costs)[n])
{
    Vector ratio[n];
    polynomial(x,
               {-0.00837115255F, 0.0434938998F, -0.106850029F, 0.176874767F, -0.244747742F, 0.332719284F,
                -0.499971745F, 0.999999781F},
               ratio);
    for (size_t at = 0; at < n; ++at)
        costs[at] = hn::NegMulAdd(x[at], ratio[at], costs[at]);
}

/// Takes ln(x) off the costs, for x >= 1.
template <size_t n>
HWY_INLINE void subtract_log(const Vector (&x)[n], Vector (&costs)[n])
{
    Vector fraction[n];
    for (size_t at = 0; at < n; ++at) {
        const auto exponent = hn::Sub(hn::ShiftRight<23>(hn::BitCast(di, x[at])), hn::Set(di, 127));
        const Vector mantissa = hn::BitCast(d, hn::Sub(hn::BitCast(di, x[at]), hn::ShiftLeft<23>(exponent)));
        fraction[at] = hn::Sub(mantissa, hn::Set(d, 1.0F));
        costs[at] = hn::NegMulAdd(hn::ConvertTo(d, exponent), hn::Set(d, 0.693147181F), costs[at]);
    }
    subtract_log_one_plus(fraction, costs);
}

/// Replaces each of `costs` with the cost of either that event or the other.
template <bool exact, size_t n>
HWY_INLINE void either(Vector (&costs)[n], const Vector (&others)[n])
{
    Vector gap[n];
    for (size_t at = 0; at < n; ++at) {
        gap[at] = hn::AbsDiff(costs[at], others[at]);
        costs[at] = hn::Min(costs[at], others[at]);
    }
    if constexpr (exact) {
        exp_minus(gap);
        subtract_log_one_plus(gap, costs);
    }
}

/// The cost of any of the events term(0) to term(count - 1), of which there is at least one.
template <bool exact, typename Term>
HWY_INLINE Vector any_of(size_t count, const Term& term)
{
    Vector least[1] = {term(0)};
    if (count == 2) {
        either<exact>(least, {term(1)});
        return least[0];
    }
    for (size_t at = 1; at < count; ++at)
        least[0] = hn::Min(least[0], term(at));
    if constexpr (exact) {
        Vector sum[1] = {hn::Zero(d)};
        size_t at = 0;
        for (; at + 4 <= count; at += 4) {
            Vector gap[4];
            for (size_t next = 0; next < 4; ++next)
                gap[next] = hn::Sub(term(at + next), least[0]);
            exp_minus(gap);
            sum[0] = hn::Add(sum[0], hn::Add(hn::Add(gap[0], gap[1]), hn::Add(gap[2], gap[3])));
        }
        for (; at < count; ++at) {
            Vector gap[1] = {hn::Sub(term(at), least[0])};
            exp_minus(gap);
            sum[0] = hn::Add(sum[0], gap[0]);
        }
        subtract_log(sum, least);
    }
    return least[0];
}

} // namespace gr::deeptrellis::trellis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
