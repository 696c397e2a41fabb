// Arithmetic and transposition for kernels that run one problem in each lane. Compiled once for each target.
#if defined(DEEPTRELLIS_TRELLIS_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DEEPTRELLIS_TRELLIS_LANES_INL_H
#undef DEEPTRELLIS_TRELLIS_LANES_INL_H
#else
#define DEEPTRELLIS_TRELLIS_LANES_INL_H
#endif

#include "core/transpose-inl.h"

#include <hwy/highway.h>

#include <algorithm>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::trellis::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::CappedTag<float, 16>;
using Vector = hn::Vec<Floats>;
constexpr Floats d;
constexpr hn::RebindToSigned<Floats> di;
constexpr size_t lanes = hn::MaxLanes(d);

/// Coefficients come highest first.
template <typename... Rest>
HWY_INLINE Vector polynomial(Vector x, float highest, Rest... rest)
{
    Vector sum = hn::Set(d, highest);
    ((sum = hn::MulAdd(sum, x, hn::Set(d, rest))), ...);
    return sum;
}

// Highway's Exp and Log cover every float, at twice the cost of these Chebyshev fits to the ranges needed.

/// exp(-x) for x >= 0, within 1e-6 of itself or 1e-17.
HWY_INLINE Vector exp_minus(Vector x)
{
    const Vector power = hn::Mul(hn::Min(x, hn::Set(d, 40.0F)), hn::Set(d, -1.44269504F));
    // Adding 1.5 * 2^23 rounds to a whole number, and leaves it in the low bits.
    const Vector magic = hn::Set(d, 12582912.0F);
    const Vector whole = hn::Add(power, magic);
    const Vector fraction = polynomial(hn::Sub(power, hn::Sub(whole, magic)), 0.00133816978F, 0.00966637866F,
                                       0.0555038028F, 0.240223489F, 0.693147181F, 1.0F);
    const hn::RebindToUnsigned<Floats> du;
    return hn::BitCast(d, hn::Add(hn::BitCast(du, fraction), hn::ShiftLeft<23>(hn::BitCast(du, whole))));
}

/// ln(1 + x) for x from 0 to 1, within 3e-7.
HWY_INLINE Vector log_one_plus(Vector x)
{
    return hn::Mul(x, polynomial(x, -0.00837115255F, 0.0434938998F, -0.106850029F, 0.176874767F,
                                 -0.244747742F, 0.332719284F, -0.499971745F, 0.999999781F));
}

/// ln(x) for x >= 1.
HWY_INLINE Vector log_of(Vector x)
{
    const auto exponent = hn::Sub(hn::ShiftRight<23>(hn::BitCast(di, x)), hn::Set(di, 127));
    const Vector mantissa = hn::BitCast(d, hn::Sub(hn::BitCast(di, x), hn::ShiftLeft<23>(exponent)));
    return hn::MulAdd(hn::ConvertTo(d, exponent), hn::Set(d, 0.693147181F),
                      log_one_plus(hn::Sub(mantissa, hn::Set(d, 1.0F))));
}

/// One run of values for each lane. A lane that is not used has size 0.
template <typename T>
struct Rows {
    T* begin[lanes];
    size_t size[lanes];
    size_t longest;
};

/// Writes value i of every row into vector i of the table, with zeros beyond a row's end.
inline void rows_to_lanes(const Rows<const float>& rows, float* table)
{
    for (size_t at = 0; at < rows.longest; at += lanes) {
        HWY_ALIGN float ragged[lanes][lanes];
        const float* source[lanes];
        for (size_t lane = 0; lane < lanes; ++lane) {
            if (at + lanes <= rows.size[lane]) {
                source[lane] = rows.begin[lane] + at;
                continue;
            }
            source[lane] = ragged[lane];
            hn::Store(hn::Zero(d), d, ragged[lane]);
            if (at < rows.size[lane])
                std::copy(rows.begin[lane] + at, rows.begin[lane] + rows.size[lane], ragged[lane]);
        }
        Vector square[lanes];
#pragma GCC unroll 16
        for (size_t lane = 0; lane < lanes; ++lane)
            square[lane] = hn::LoadU(d, source[lane]);
        simd::HWY_NAMESPACE::transpose(d, square);
#pragma GCC unroll 16
        for (size_t lane = 0; lane < lanes; ++lane)
            hn::Store(square[lane], d, table + (at + lane) * lanes);
    }
}

/// Stores fewer lanes than a vector has, and touches nothing beyond them.
HWY_INLINE void store_first(Vector values, size_t count, float* to)
{
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3
    hn::BlendedStore(values, hn::FirstN(d, count), d, to);
#else
    HWY_ALIGN float all[lanes];
    hn::Store(values, d, all);
    std::copy_n(all, std::min(count, lanes), to);
#endif
}

inline void lanes_to_rows(const float* table, const Rows<float>& rows)
{
    for (size_t at = 0; at < rows.longest; at += lanes) {
        Vector square[lanes];
#pragma GCC unroll 16
        for (size_t lane = 0; lane < lanes; ++lane)
            square[lane] = hn::Load(d, table + (at + lane) * lanes);
        simd::HWY_NAMESPACE::transpose(d, square);
#pragma GCC unroll 16
        for (size_t lane = 0; lane < lanes; ++lane) {
            if (at + lanes <= rows.size[lane]) {
                hn::StoreU(square[lane], d, rows.begin[lane] + at);
            } else if (at < rows.size[lane]) {
                store_first(square[lane], rows.size[lane] - at, rows.begin[lane] + at);
            }
        }
    }
}

} // namespace gr::deeptrellis::trellis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
