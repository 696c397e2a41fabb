// SPDX-License-Identifier: GPL-3.0-or-later
// Transposition and conditioning for kernels that run one problem in each lane. Compiled once for each
// target.
#if defined(DEEPTRELLIS_TRELLIS_LANES_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DEEPTRELLIS_TRELLIS_LANES_INL_H
#undef DEEPTRELLIS_TRELLIS_LANES_INL_H
#else
#define DEEPTRELLIS_TRELLIS_LANES_INL_H
#endif

#include "core/trellis/trellis.h"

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

/// One run of values for each lane, of which the first is the longest. A lane that is not used has size 0.
template <typename T>
struct Rows {
    T* begin[lanes];
    size_t size[lanes];

    /// The values, from `first` up to `end`, that every used row has.
    size_t common(size_t first, size_t end) const
    {
        for (const size_t length : size)
            end = length > 0 ? std::min(end, length) : end;
        return std::max(first, end) - first;
    }
};

#if HWY_TARGET != HWY_SCALAR

// Rows move four values at a time, through the 128-bit blocks of four vectors. Loads and stores do the
// moves between blocks, which as shuffles are slow on AMD processors.

/// Block b comes from rows[4 * b].
template <class D>
HWY_INLINE hn::Vec<D> load_blocks(D tag, const float* const* rows, size_t at)
{
    if constexpr (hn::MaxLanes(D()) == 4) {
        return hn::LoadU(tag, rows[0] + at);
    } else {
        const hn::Half<D> half;
        return hn::Combine(tag, load_blocks(half, rows + hn::MaxLanes(half), at),
                           load_blocks(half, rows, at));
    }
}

/// Block b goes to rows[4 * b], unless that is null.
template <class D>
HWY_INLINE void store_blocks(hn::Vec<D> values, D tag, float* const* rows, size_t at)
{
    if constexpr (hn::MaxLanes(D()) == 4) {
        if (rows[0])
            hn::StoreU(values, tag, rows[0] + at);
    } else {
        const hn::Half<D> half;
        store_blocks(hn::LowerHalf(half, values), half, rows, at);
        store_blocks(hn::UpperHalf(half, values), half, rows + hn::MaxLanes(half), at);
    }
}

HWY_INLINE void transpose_blocks(Vector (&rows)[4])
{
    for (int round = 0; round < 2; ++round) {
        const Vector before[4] = {rows[0], rows[1], rows[2], rows[3]};
        for (size_t row = 0; row < 2; ++row) {
            rows[2 * row] = hn::InterleaveLower(d, before[row], before[row + 2]);
            rows[2 * row + 1] = hn::InterleaveUpper(d, before[row], before[row + 2]);
        }
    }
}

#endif

/// Writes value first + i of every row into vector i of the table, with zeros beyond a row's end.
/// Lanes that are not used repeat the first.
inline void rows_to_lanes(const Rows<const float>& rows, size_t first, size_t count, float* table)
{
    size_t at = 0;
#if HWY_TARGET != HWY_SCALAR
    const float* source[lanes];
    for (size_t lane = 0; lane < lanes; ++lane)
        source[lane] = rows.begin[rows.size[lane] > 0 ? lane : 0];
    for (const size_t common = rows.common(first, first + count); at + 4 <= common; at += 4) {
        Vector square[4];
        for (size_t row = 0; row < 4; ++row)
            square[row] = load_blocks(d, source + row, first + at);
        transpose_blocks(square);
        for (size_t row = 0; row < 4; ++row)
            hn::Store(square[row], d, table + (at + row) * lanes);
    }
#endif
    for (; at < count; ++at) {
        for (size_t lane = 0; lane < lanes; ++lane) {
            const size_t row = rows.size[lane] > 0 ? lane : 0;
            table[at * lanes + lane] = first + at < rows.size[row] ? rows.begin[row][first + at] : 0;
        }
    }
}

/// The reverse, for whole rows. Those that are not used must be null.
inline void lanes_to_rows(const float* table, const Rows<float> rows)
{
    size_t at = 0;
#if HWY_TARGET != HWY_SCALAR
    for (const size_t common = rows.common(0, rows.size[0]); at + 4 <= common; at += 4) {
        Vector square[4];
        for (size_t row = 0; row < 4; ++row)
            square[row] = hn::Load(d, table + (at + row) * lanes);
        transpose_blocks(square);
        for (size_t row = 0; row < 4; ++row)
            store_blocks(square[row], d, rows.begin + row, at);
    }
#endif
    for (size_t lane = 0; lane < lanes; ++lane)
        for (size_t rest = at; rest < rows.size[lane]; ++rest)
            rows.begin[lane][rest] = table[rest * lanes + lane];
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

/// Whether no value is NaN or hugely negative. May look at up to a vector beyond the last.
HWY_INLINE bool tame(const float* values, size_t count)
{
    const Vector floor = hn::Set(d, -1e20F);
    auto fine = hn::Gt(hn::LoadU(d, values), floor);
#pragma GCC unroll 4
    for (size_t at = lanes; at < count; at += lanes)
        fine = hn::And(fine, hn::Gt(hn::LoadU(d, values + at), floor));
    return hn::AllTrue(d, fine);
}

/// condition_step() in every lane, in place, for steps of `count` costs or of kCount if that is not 0.
template <size_t kCount>
void condition_steps(float* values, size_t steps, size_t count)
{
    const size_t row = (kCount > 0 ? kCount : count) * lanes;
    const Vector bound = hn::Set(d, impossible);
    for (size_t step = 0; step < steps; ++step, values += row) {
        Vector least = hn::Load(d, values);
        Vector size = hn::Abs(least);
#pragma GCC unroll 4
        for (size_t at = lanes; at < row; at += lanes) {
            least = hn::Min(least, hn::Load(d, values + at));
            size = hn::Add(size, hn::Abs(hn::Load(d, values + at)));
        }
        if (HWY_LIKELY(hn::AllTrue(d, hn::Lt(size, bound)))) {
#pragma GCC unroll 4
            for (size_t at = 0; at < row; at += lanes)
                hn::Store(hn::Sub(hn::Load(d, values + at), least), d, values + at);
            continue;
        }
        const auto erased = hn::Or(hn::IsNaN(size), hn::Ge(least, bound));
        least = hn::Max(least, hn::Neg(bound));
        for (size_t at = 0; at < row; at += lanes) {
            const Vector cost = hn::Min(hn::Sub(hn::Max(hn::Load(d, values + at), least), least), bound);
            hn::Store(hn::IfThenZeroElse(erased, cost), d, values + at);
        }
    }
}

inline void condition(float* values, size_t steps, size_t count)
{
    (count == 2   ? condition_steps<2>
     : count == 4 ? condition_steps<4>
                  : condition_steps<0>)(values, steps, count);
}

} // namespace gr::deeptrellis::trellis::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
