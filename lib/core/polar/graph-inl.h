// SPDX-License-Identifier: GPL-3.0-or-later
// The factor graph's message passing, shared by decoding and back-propagation. Compiled once for each target.
#if defined(DEEPTRELLIS_POLAR_GRAPH_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef DEEPTRELLIS_POLAR_GRAPH_INL_H
#undef DEEPTRELLIS_POLAR_GRAPH_INL_H
#else
#define DEEPTRELLIS_POLAR_GRAPH_INL_H
#endif

#include "core/polar/decoder.h"
#include "core/transpose-inl.h"

#include <hwy/aligned_allocator.h>
#include <hwy/highway.h>

#include <algorithm>
#include <new>

HWY_BEFORE_NAMESPACE();
namespace gr::deeptrellis::polar::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

/// A frozen bit's certainty: finite, so that no gradient is zero times infinity.
constexpr float certain = 1e24F;

/// Layers of [node, lane] values. Inside the graph they are ln P(0)/P(1), as in the paper.
class Layers {
public:
    // The spare node keeps layers from falling on the same cache sets.
    Layers(size_t count, size_t nodes, size_t lanes)
        : d_stride((nodes + 1) * lanes), d_values(hwy::AllocateAligned<float>(count * d_stride))
    {
        if (!d_values)
            throw std::bad_alloc();
    }

    float* operator[](size_t layer) const { return d_values.get() + layer * d_stride; }
    void clear(size_t first, size_t count) const { std::fill_n((*this)[first], count * d_stride, 0.0F); }

private:
    size_t d_stride;
    hwy::AlignedFreeUniquePtr<float[]> d_values;
};

template <class V>
HWY_INLINE V min_sum(V a, V b)
{
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3
    // Highway has no name for the instruction that gives the lesser magnitude with the first value's sign.
    if constexpr (std::is_same_v<V, hn::Vec512<float>>) {
        constexpr int least_magnitude = 2, first_xor_second_and_third = 0x78;
        const __m512i least = _mm512_castps_si512(_mm512_range_ps(a.raw, b.raw, least_magnitude));
        return V{_mm512_castsi512_ps(_mm512_ternarylogic_epi32(
            least, _mm512_castps_si512(b.raw), _mm512_set1_epi32(INT32_MIN), first_xor_second_and_third))};
    }
#endif
    return hn::CopySignToAbs(hn::Min(hn::Abs(a), hn::Abs(b)), hn::Xor(a, b));
}

/// One block of a stage, in either direction: `along` holds the messages that enter in the direction of
/// travel, and `against` those that enter from the other side. Each node pairs with the one `span` further.
template <class D>
HWY_INLINE void pass_block(D d, size_t span, const float* HWY_RESTRICT weights,
                           const float* HWY_RESTRICT along, const float* HWY_RESTRICT against,
                           float* HWY_RESTRICT out)
{
    const size_t lanes = hn::Lanes(d);
    for (size_t top = 0, bottom = span; top < span; ++top, ++bottom) {
        const auto upper = hn::Load(d, along + top * lanes);
        const auto lower = hn::Load(d, along + bottom * lanes);
        const auto to_top = min_sum(upper, hn::Add(lower, hn::Load(d, against + bottom * lanes)));
        const auto to_bottom = min_sum(upper, hn::Load(d, against + top * lanes));
        hn::Store(hn::Mul(hn::Set(d, weights[top]), to_top), d, out + top * lanes);
        hn::Store(hn::MulAdd(hn::Set(d, weights[bottom]), to_bottom, lower), d, out + bottom * lanes);
    }
}

template <class D>
HWY_INLINE void pass_stage(D d, size_t nodes, int stage, const float* weights, const float* along,
                           const float* against, float* out)
{
    const size_t span = size_t{1} << stage;
    for (size_t node = 0, at = 0; node < nodes; node += 2 * span, at = node * hn::Lanes(d))
        pass_block(d, span, weights + node, along + at, against + at, out + at);
}

inline void load_priors(const Code& code, size_t lanes, float* layer)
{
    std::fill_n(layer, code.length() * lanes, certain);
    for (const int position : code.info_positions())
        std::fill_n(layer + position * lanes, lanes, 0.0F);
}

/// Puts `count` frames into the first lanes of a layer, and erasures into the rest.
template <class D>
void load_channel(D d, const Code& code, const float* soft, size_t count, float* layer)
{
    constexpr size_t lanes = hn::MaxLanes(D{});
    const size_t nodes = code.length();
    const auto limit = hn::Set(d, Decoder::max_soft);
    for (size_t first = 0; first < nodes; first += lanes) {
        hn::Vec<D> rows[lanes];
#pragma GCC unroll 16
        for (size_t lane = 0; lane < lanes; ++lane)
            rows[lane] = lane < count ? hn::LoadU(d, soft + lane * nodes + first) : hn::Zero(d);
        simd::HWY_NAMESPACE::transpose(d, rows);
#pragma GCC unroll 16
        for (size_t at = 0; at < lanes; ++at) {
            const auto value = hn::IfThenZeroElse(hn::IsNaN(rows[at]), hn::Neg(rows[at]));
            // The order of sending is its own inverse.
            hn::Store(hn::Min(hn::Max(value, hn::Neg(limit)), limit), d,
                      layer + code.sent_at()[first + at] * lanes);
        }
    }
}

} // namespace gr::deeptrellis::polar::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
