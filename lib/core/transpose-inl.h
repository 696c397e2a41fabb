// SPDX-License-Identifier: GPL-3.0-or-later
// Compiled once for each target.
#if defined(DEEPTRELLIS_TRANSPOSE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DEEPTRELLIS_TRANSPOSE_INL_H
#undef DEEPTRELLIS_TRANSPOSE_INL_H
#else
#define DEEPTRELLIS_TRANSPOSE_INL_H
#endif

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::simd::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

/// Transposes a square of values, in as many rounds of unzipping as its side has factors of two.
template <class D, size_t lanes>
HWY_INLINE void transpose([[maybe_unused]] D d, [[maybe_unused]] hn::Vec<D> (&rows)[lanes])
{
#if HWY_TARGET != HWY_SCALAR
#pragma GCC unroll 4
    for (size_t left = lanes; left > 1; left /= 2) {
        hn::Vec<D> next[lanes];
#pragma GCC unroll 8
        for (size_t pair = 0; pair < lanes / 2; ++pair) {
            next[pair] = hn::ConcatEven(d, rows[2 * pair + 1], rows[2 * pair]);
            next[pair + lanes / 2] = hn::ConcatOdd(d, rows[2 * pair + 1], rows[2 * pair]);
        }
#pragma GCC unroll 16
        for (size_t row = 0; row < lanes; ++row)
            rows[row] = next[row];
    }
#endif
}

} // namespace gr::deeptrellis::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
